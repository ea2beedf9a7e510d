"""What an input deck states besides its cells: thicknesses, axisymmetry, supports, and what cannot be applied."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import pgvarmion as pg
from pgvarmion.io.meshes.solver_mesh import read_mesh_file

BRICK = [f"{i + 1},{x},{y},{z}" for i, (z, (x, y)) in enumerate(product((0, 1), [(0, 0), (1, 0), (1, 1), (0, 1)]))]
BRICK = ["*NODE", *BRICK, "*ELEMENT,TYPE=C3D8,ELSET=E", "1,1,2,3,4,5,6,7,8"]
HEATED = {"diffusion": 1, "dirichlet": {"R": 0}, "sources": {"q": {"face": "L"}}, "robin": {"rest": {"transfer": 0}}}
HEATED |= {"outputs": {"T": {"max": "domain"}, "out": {"flux": "R"}}}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def deck(*lines, name="a.inp"):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def strip(kind, thicknesses, *more):
    """From x = 1 to 2, and 0.2 high, in two halves."""
    lines = ["*NODE", *(f"{11 * j + i + 1}, {1 + i / 10}, {0.2 * j}" for j in (0, 1) for i in range(11))]
    for name, first, thickness in zip("AB", (1, 6), thicknesses, strict=True):
        lines += [f"*ELEMENT, TYPE={kind}, ELSET={name}"]
        lines += [f"{i}, {i}, {i + 1}, {i + 12}, {i + 11}" for i in range(first, first + 5)]
        lines += [] if thickness is None else [f"*SOLID SECTION, ELSET={name}, MATERIAL=M", f"{thickness},"]
    return deck(*lines, "*NSET, NSET=L", "1, 12", "*NSET, NSET=R", "11, 22", *more)


@pytest.mark.parametrize(
    ("kind", "thicknesses", "keys", "resistance"),
    [
        ("DC2D4", (0.002, 0.002), {}, 1 / (0.2 * 0.002)),
        ("DC2D4", (0.01, 0.002), {}, 0.5 / (0.2 * 0.01) + 0.5 / (0.2 * 0.002)),
        ("DC2D4", (0.01, None), {"thickness": 0.5}, 1 / (0.2 * 0.5)),
        ("DC2D4", (None, None), {}, 1 / 0.2),
        ("DCAX4", ("", 7), {}, np.log(2) / (2 * np.pi * 0.2)),
    ],
)
def test_the_thickness_and_the_axisymmetry_give_the_thermal_resistance(kind, thicknesses, keys, resistance):
    problem = pg.Problem.from_dict(HEATED | {"mesh": {"file": strip(kind, thicknesses), **keys}})
    expected = pytest.approx({"T": resistance, "out": 1}, rel=1e-4)
    assert pg.outputs(problem, sources={"q": 1}) == expected
    pg.generate(problem, 20).save("data.h5")
    pg.fit(pg.Dataset.from_file("data.h5")).save("model.h5")
    assert pg.load("model.h5").outputs(sources={"q": 1}) == expected


def test_a_stepped_plate_has_the_stress_of_its_force_over_its_section():
    keys = {
        "elasticity": {"young": 1000, "poisson": 0, "plane": "stress"},
        "dirichlet": {"L": {"x": 0}, "PIN": {"y": 0}},
    }
    keys |= {
        "mesh": strip("CPS4", (0.01, 0.002), "*NSET, NSET=PIN", "1"),
        "sources": {"F": {"face": "R", "direction": [1, 0]}},
    }
    stress = pg.solve(
        pg.Problem.from_dict(keys), points=[[1.22, 0.1], [1.82, 0.1]], sources={"F": 1}, quantity="stress"
    )
    assert np.abs(stress).reshape(2, -1).max(axis=1) == pytest.approx([1 / (0.2 * 0.01), 1 / (0.2 * 0.002)])


def test_a_nastran_shell_has_its_thickness():
    grids = [f"GRID,{i + 1},,{x}.,{y}.,0." for i, (x, y) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)])]
    assert read_mesh_file(
        deck(*grids, "CQUAD4,1,3,1,2,3,4", "PSHELL,3,1,2.5-3", name="a.bdf")
    ).thickness == pytest.approx(0.0025)


def test_a_missing_thickness_is_refused():
    with pytest.raises(pg.InputError, match="others have none"):
        pg.Problem.from_dict(HEATED | {"mesh": strip("DC2D4", (0.01, None))})


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (["*Tie, name=T", "a, b"], r"\*TIE"),
        (["*EQUATION", "2", "1,1,1.,2,1,-1."], r"\*EQUATION"),
        (["*ELEMENT,TYPE=S4,ELSET=Skin", "2,1,2,3,4", "*SHELL SECTION,ELSET=Skin", "0.1"], "sections of shells"),
    ],
)
def test_what_cannot_be_applied_is_refused_by_name(lines, name):
    with pytest.raises(pg.InputError, match=name):
        read_mesh_file(deck(*BRICK, *lines))
    assert len(read_mesh_file("a.inp", check=False).vertices) == 8


def test_a_ring_is_held_at_one_node_but_a_temperature_is_not():
    nodes = ["*NODE", "1,1,0", "2,1.1,0", "3,1.1,0.1", "4,1,0.1"]
    keys = {"mesh": deck(*nodes, "*ELEMENT,TYPE=CAX4", "1,1,2,3,4", "*NSET,NSET=PIN", "1")}
    problem = pg.Problem.from_dict(
        keys | {"elasticity": {"young": 1000, "poisson": 0.3}, "dirichlet": {"PIN": {"y": 0}}}
    )
    spinning_disc = (3.3 * 1.1**2 + 0.7) / 4 / 1000
    assert pg.solve(problem, ["x", 0], [[1, 0.05]])[0, 0] == pytest.approx(spinning_disc, rel=1e-3)
    with pytest.raises(pg.InputError, match="only nodes or edges"):
        pg.Problem.from_dict(keys | {"diffusion": 1, "dirichlet": {"PIN": 0}})


def le10_deck(around, across, through):
    """A quarter of NAFEMS' thick elliptic plate, in bricks of 20 nodes that are finer at the point D."""
    labels, lines = {}, ["*ELEMENT,TYPE=C3D20"]
    corners = np.array([(x, y, z) for z in (0, 2) for x, y in [(0, 0), (2, 0), (2, 2), (0, 2)]])
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
    offsets = np.vstack([corners, corners[edges].sum(axis=1) // 2])
    for number, cell in enumerate(product(range(across), range(around), range(2 * through)), 1):
        nodes = [labels.setdefault(tuple(place), len(labels) + 1) for place in (2 * np.array(cell) + offsets).tolist()]
        lines.append(",".join(map(str, [number, *nodes])))
    i, j, k = np.array(list(labels)).T

    def graded(index, count):
        return np.interp(index / 2, range(count + 1), np.linspace(0, 1, count + 1) ** 1.5)

    s, angle = graded(i, across), graded(j, around) * np.pi / 2
    points = np.c_[(2 + 1.25 * s) * np.cos(angle), (1 + 1.75 * s) * np.sin(angle), 0.3 * (k / (2 * through) - 1)]
    lines += ["*NODE", *(f"{label},{x!r},{y!r},{z!r}" for label, (x, y, z) in enumerate(points.tolist(), 1))]
    sets = {"DC": j == 0, "AB": j == 2 * around, "BC": i == 2 * across, "upper": k == 4 * through}
    for name, inside in (sets | {"EE": sets["BC"] & (k == 2 * through)}).items():
        lines += [f"*NSET,NSET={name}", *map(str, 1 + np.flatnonzero(inside))]
    return deck(*lines)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(12, 6, 2), (6, 4, 1)])
def test_nafems_le10_is_held_along_an_edge(cells):
    keys = {"mesh": le10_deck(*cells), "elasticity": {"young": 210e9, "poisson": 0.3}}
    keys |= {"dirichlet": {"DC": {"y": 0}, "AB": {"x": 0}, "BC": {"x": 0, "y": 0}, "EE": {"z": 0}}}
    keys |= {"sources": {"p": {"pressure": "upper"}}}
    stress = pg.solve(pg.Problem.from_dict(keys), points=[[2, 0, 0.3]], sources={"p": 1e6}, quantity="stress")
    assert stress[0, 1, 1] == pytest.approx(-5.38e6, rel=0.02)


def test_sets_of_one_name_in_a_part_and_the_assembly_stay_apart():
    nodes = [f"{5 * j + i + 1}, {i}., {j}." for j in range(2) for i in range(5)]
    part = ["*Node", *nodes, "*Element, type=DC2D4", *(f"{i}, {i}, {i + 1}, {i + 6}, {i + 5}" for i in range(1, 5))]
    part += ["*Nset, nset=Set-1", "1, 2, 3, 6, 7, 8", "*Elset, elset=Set-1", "1, 2", "*Elset, elset=Set-2", "3"]
    assembly = ["*Instance, name=I, part=P", "*End Instance", "*Elset, elset=Set-2, instance=I", "4"]
    assembly += ["*Nset, nset=Set-1, instance=I", "5, 10", "*Elset, elset=Set-1, instance=I", "4,"]
    mesh = read_mesh_file(deck("*Part, name=P", *part, "*End Part", *assembly))
    assert {name: len(cells) for name, cells in mesh.regions.items()} == {"Set-1": 4, "Set-2": 2, "assembly.Set-2": 2}
    assert mesh.vertices[mesh.boundaries["Set-1"], 0].tolist() == [[4, 4]]


@pytest.mark.parametrize("comment", ["", "*" * 70 + "\n"])
@pytest.mark.parametrize(("old", "new"), [("1,0,0,0\n2,1,0,0", "1\n2,1"), ("6,7,8", "6,7,8,1,2,"), ("4,5,", "4,\n5,")])
def test_decks_that_their_solvers_accept_are_read(comment, old, new):
    mesh = read_mesh_file(deck(comment + "*MATERIAL,NAME=A", "\n".join(BRICK).replace(old, new)))
    assert mesh.sizes(mesh.cells).sum() == pytest.approx(1)


def test_a_nastran_deck_is_known_by_its_bulk_data_after_a_ruled_comment():
    grids = [
        f"GRID,{i + 1},,{x}.,{y}.,{z}." for i, (x, y, z) in enumerate([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)])
    ]
    head = ["$" * 70, "NASTRAN SYSTEM(316)=19", "SOL 101", "CEND", "BEGIN BULK"]
    assert len(read_mesh_file(deck(*head, *grids, "CTETRA,1,1,1,2,3,4", "ENDDATA", name="a.dat")).cells) == 1
    with pytest.raises(pg.InputError, match="has RBE2"):
        read_mesh_file(deck(*head, *grids, "CTETRA,1,1,1,2,3,4", "RBE2,2,1,123,2", "ENDDATA", name="a.dat"))


@pytest.mark.parametrize("condition", ["z < 1e-6 or z > 0.999", "abs(z - 0.5) > 0.499"])
def test_a_condition_for_both_faces_of_a_thin_plate_leaves_out_its_rim(condition):
    keys = {"mesh": {"file": deck(*BRICK), "boundaries": {"flat": condition}}, "diffusion": 1}
    mesh = pg.Problem.from_dict(keys).geometry.mesh
    assert mesh.sizes(mesh.boundaries["flat"]).sum() == pytest.approx(2)
