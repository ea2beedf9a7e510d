"""Problems on meshes from files: their names, their faults, and other people's solutions."""

import math
import re
import warnings

import meshio
import numpy as np
import pytest
import treelog
from expected_warnings import COARSE_MESH, may_warn, warns
from meshes import as_it_is, box_file, holed_plate, unit_mesh, write_gmsh, zero_elsewhere
from nutils import function, mesh
from support import outside_file

import pgvarmion as pg
from pgvarmion.geometry.elements.simplex import tetrahedron_rule
from pgvarmion.io.meshes.solver_mesh import read_mesh_file
from pgvarmion.solvers.stored_data_checks import largest_deviation

INSULATED = {"transfer": 0}
POINTS = np.array([[0.1, 0.2], [0.8, 0.5], [0.5, 0.9]])


def test_the_solution_is_that_of_nutils_own_gmsh_reader_and_element_loop(tmp_path):
    keys = holed_plate(tmp_path, 6, velocity=["y", 1], neumann="hole", robin={"top": {"transfer": 2, "ambient": "x"}})
    with treelog.set(treelog.NullLog()):
        from nutils.solver import System

        topology, x = mesh.gmsh(keys["mesh"]["file"])
        u, v = (topology.field(name, btype="std", degree=2) for name in "uv")
        du, dv, measure = function.grad(u, x), function.grad(v, x), function.J(x)
        form = topology.integral((x[1] * du[0] + du[1] - x[0]) * v * measure, degree=6)
        form += sum(topology[name].integral(k * du @ dv * measure, degree=4) for name, k in keys["diffusion"].items())
        form += topology.boundary["top"].integral(2 * (u - x[0]) * v * measure, degree=4)
        form -= topology.boundary["hole"].integral(5 * v * measure, degree=4)
        held = System(topology.boundary["left,right,bottom"].integral(u**2 * measure, degree=4), trial="u")
        solved = System(form, trial="u", test="v").solve(constrain=held.solve_constraints(droptol=1e-15))
        true = topology.locate(x, POINTS, eps=1e-10).eval(u, arguments=solved)
    assert pg.solve(zero_elsewhere(keys), "x", POINTS, flux={"hole": 5}) == pytest.approx(true, rel=1e-9)


def test_conditions_on_the_coordinates_name_the_parts_of_a_plain_mesh(tmp_path):
    square = unit_mesh(2, 6, hole=True)
    meshio.vtu.write(
        tmp_path / "plain.vtu",
        meshio.Mesh(np.c_[square.vertices, 0 * square.vertices[:, 0]], [("triangle", square.cells)]),
    )
    named = holed_plate(tmp_path, 6, dirichlet={"left": 1}, robin={"hole": INSULATED})
    picks = {
        "boundaries": {"hot": "x < 1e-9", "in": "max(abs(x - 0.5), abs(y - 0.5)) < 0.2"},
        "regions": {"a": "x < 0.5"},
    }
    plain = {"mesh": {"file": tmp_path / "plain.vtu", "degree": 2, **picks}, "diffusion": {"a": 1, "rest": 3}}
    plain |= {"dirichlet": {"hot": 1, "rest": 0}, "robin": {"in": INSULATED}}
    assert pg.solve(plain, 1, POINTS) == pytest.approx(pg.solve(zero_elsewhere(named), 1, POINTS))


def test_a_boundary_that_is_forgotten_beside_convection_is_named(tmp_path):
    convection = {face: {"transfer": 0.1, "ambient": 20} for face in ("left", "right", "bottom", "top")}
    keys = holed_plate(tmp_path, 24, diffusion=1, robin=convection)
    with pytest.raises(pg.InputError, match="no boundary condition for hole"):
        pg.solve(keys, 0, POINTS)
    assert pg.solve(keys | {"robin": convection | {"hole": INSULATED}}, 0, POINTS) == pytest.approx(20)


def test_a_mesh_file_is_found_beside_its_problem_file_and_stored_with_the_data(tmp_path):
    (tmp_path / "a–b").mkdir()
    file = box_file(tmp_path / "a–b" / "c–d.msh", 2, 12)
    (tmp_path / "a–b" / "p.yaml").write_text("mesh: {file: c–d.msh}\ndiffusion: 1\n", "utf-8")
    pg.generate(tmp_path / "a–b" / "p.yaml", 3).save(tmp_path / "data.h5")
    (tmp_path / file).unlink()
    assert largest_deviation(pg.Dataset.from_file(tmp_path / "data.h5")) < 1e-12


def test_a_cell_or_facet_in_two_groups_counts_once(tmp_path):
    square = unit_mesh(2, 6)
    left = square.exterior[square.vertices[square.exterior].max(axis=1)[:, 0] == 0]
    groups = [("wall", "line", square.exterior), ("left", "line", left), ("all", "triangle", square.cells)]
    file = write_gmsh(
        tmp_path / "twice.msh", square.vertices, [*groups, ("", "triangle", square.cells[:9])], binary=True
    )
    keys = {"diffusion": 1, "neumann": "left"}
    true = pg.solve(zero_elsewhere(keys | {"mesh": box_file(tmp_path / "once.msh", 2, 6)}), 1, POINTS)
    assert pg.solve(keys | {"mesh": file, "dirichlet": {"wall": 0}}, 1, POINTS) == pytest.approx(true)
    mesh = {"file": file, "boundaries": {"low": "y < 0.5"}}
    with pytest.raises(pg.InputError, match="'left' and 'low' overlap"):
        pg.Problem.from_dict(keys | {"mesh": mesh, "dirichlet": {"wall": 1, "low": 0}})
    with pytest.raises(pg.InputError, match="'all' and '4' overlap"):
        pg.Problem.from_dict({"mesh": file, "diffusion": {"all": 1, 4: 2}})


@pytest.mark.parametrize("degree", [1, 2])
def test_an_unresolved_layer_warns(tmp_path, degree):
    keys = {"mesh": {"file": box_file(tmp_path / "square.msh", 2, 14), "degree": degree}, "velocity": [1, 0]}
    with pytest.warns(pg.AccuracyWarning, match=r"does not resolve u.* Péclet number 2e\+02.* leave out mesh.degree"):
        pg.solve(keys | {"diffusion": 0.005}, 1, POINTS)
    with warnings.catch_warnings(action="error"):
        pg.solve(keys | {"diffusion": 1}, 1, POINTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"neumann": "inlet"}, "no boundary 'inlet'. Its boundaries are left, right, bottom, top, hole"),
        ({"diffusion": {"steel": 1}}, "no region 'steel'. Its regions are low, high"),
        ({"diffusion": {"low": 1}}, "Give one for high"),
        ({"diffusion": {"low": 1, "high": [[1, 2], [2, 1]]}}, "not positive definite"),
        ({"domain": {"x": [0, 1]}}, "the mesh file already gives the domain"),
        ({"periodic": "x"}, "only the axes of a box"),
        ({"sensors": 20}, "sampled at its own nodes"),
        ({"mesh": {"file": "none.msh"}}, "none.msh: no such file"),
        ({"mesh": {"file": __file__}}, "is no mesh file"),
    ],
)
def test_bad_keys_name_their_cause(tmp_path, changes, message):
    with pytest.raises(pg.InputError, match=re.escape(message)):
        pg.Problem.from_dict(holed_plate(tmp_path, 6) | changes)


CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("points", "kind", "cells", "message"),
    [
        ([[0, 0], [2, 0], [0, 1], [1, 1]], "quad", [[0, 1, 2, 3]], "too distorted to be split"),
        (np.indices((2, 5)).reshape(2, -1).T, "triangle10", [range(10)], "triangle with 10 nodes"),
        (CORNERS, "line", [[0, 1]], "has no cells with an area or a volume"),
        ([*CORNERS, [2, 2]], "triangle", [[0, 1, 2], [0, 2, 4]], "a cell is flat"),
        ([*CORNERS, [0.9, 0.1]], "triangle", [[0, 1, 2], [0, 2, 4]], "turned inside out"),
        ([*CORNERS, [0, 0], [1, 1]], "triangle", [[0, 1, 2], [4, 5, 3]], "two nodes coincide"),
        ([*CORNERS, [0.5, 0.5]], "triangle", [[0, 1, 2], [0, 4, 3], [4, 2, 3]], "without sharing their nodes"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], "triangle", [[0, 1, 2]], "do not lie in a plane"),
        ([[0, 0], [1, 0], [0, np.nan]], "triangle", [[0, 1, 2]], "a node is NaN"),
        ([[0, 0], [1, 0], [0, 1], [0.5, 0.8], [0.5, 0.5], [0, 0.5]], "triangle6", [range(6)], "folds over itself"),
    ],
)
def test_broken_meshes_name_their_cause(tmp_path, points, kind, cells, message):
    file = write_gmsh(tmp_path / "bad.msh", np.array(points, float), [("all", kind, np.array(cells))])
    with pytest.raises(pg.InputError, match=message):
        pg.Problem.from_dict({"mesh": file, "diffusion": 1})


@pytest.mark.parametrize("share", [0.02, 0.3, 0.7, 0.99])
def test_a_file_that_is_cut_short_is_refused(tmp_path, share):
    file = tmp_path / box_file(tmp_path / "cut.msh", 2, 4)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(pg.InputError, match="cut short"):
        pg.Problem.from_dict({"mesh": file, "diffusion": 1})


def test_a_part_that_nothing_holds_is_singular(tmp_path):
    square = unit_mesh(2, 3)
    points, cells = np.vstack([square.vertices, square.vertices + 2]), np.vstack([square.cells, square.cells + 16])
    groups = [("near", "line", square.exterior), ("far", "line", square.exterior + 16), ("all", "triangle", cells)]
    keys = {"mesh": write_gmsh(tmp_path / "two.msh", points, groups), "diffusion": 1, "neumann": "far"}
    with pytest.raises(pg.InputError, match="singular"):
        pg.solve(keys | {"dirichlet": {"near": 0}}, 1, POINTS)


def test_ezyrbs_snapshots_are_matched_on_their_mesh(tmp_path):
    points, cells, mu, true = (
        np.load(outside_file(f"tut1_{name}.npy")) for name in ("coord", "triangles", "mu", "snapshots")
    )
    file = write_gmsh(tmp_path / "tut1.msh", points.T, [("", "triangle", cells.astype(int))])
    names = {"boundaries": {"base": "y < -0.999", "lid": "y > 0.999"}, "regions": {"disc": "x^2 + y^2 < 0.25"}}
    keys = {"mesh": {"file": file, "degree": 1, **names}, "diffusion": {"disc": "k", "rest": 1}}
    keys |= {"neumann": ["base", "rest"], "dirichlet": {"lid": 0}, "parameters": {"k": {"range": [0.1, 10]}}}
    found = [pg.solve(keys, 0, points.T, flux={"base": flux}, parameters={"k": k}) for k, flux in mu]
    assert np.abs(found - true).max() < 1e-12


def test_comsols_plate_with_four_holes_is_matched(tmp_path):
    from scipy.spatial import Delaunay

    table, angles = (
        np.loadtxt(outside_file("poisson1_cg_data.dat"), comments="%", encoding="utf-8"),
        np.arange(48) * np.pi / 24,
    )
    centres, lattice = (
        0.3 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]),
        np.indices((41, 41)).reshape(2, -1).T / 40 - 0.5,
    )

    def from_holes(points):
        return np.linalg.norm(points[:, None] - centres, axis=2).min(axis=1)

    circles = (centres[:, None] + 0.1 * np.c_[np.cos(angles), np.sin(angles)]).reshape(-1, 2)
    points = np.vstack([lattice[from_holes(lattice) > 0.112], circles])
    cells = Delaunay(points).simplices
    file = write_gmsh(
        tmp_path / "holes.msh", points, [("", "triangle", cells[from_holes(points[cells].mean(axis=1)) > 0.1])]
    )
    keys = {"mesh": {"file": file, "boundaries": {"outer": "max(abs(x), abs(y)) > 0.499"}}, "diffusion": 1}
    u = pg.solve(keys | {"dirichlet": {"outer": 1, "rest": 0}}, 0, table[:, :2])
    assert np.linalg.norm(u - table[:, 2]) / np.linalg.norm(table[:, 2]) < 0.005


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("name", ["annulus", "beams", "ex28", "mixedtriquad", "quadratic_tri"])
def test_scikit_fems_meshes_hold_a_quadratic_solution(name):
    keys = {"mesh": str(outside_file(f"{name}.msh")), "diffusion": 1}
    problem = pg.Problem.from_dict(keys)
    points = problem.geometry.mesh.vertices[problem.geometry.mesh.cells].mean(axis=1)
    u = pg.solve(keys | {"dirichlet": dict.fromkeys(problem.geometry.faces, "x^2 + y")}, -2, points)
    # Curved cells hold linear functions exactly, and others to their order.
    assert u == pytest.approx(points[:, 0] ** 2 + points[:, 1], abs=1e-4 if name == "quadratic_tri" else 1e-10)


def test_superposed_samples_are_those_that_are_solved_one_by_one(tmp_path):
    keys = holed_plate(tmp_path, neumann="hole", dirichlet={"left": "input", "top": 2}, velocity=[1, "x"])
    many, few = (pg.generate(zero_elsewhere(keys), samples) for samples in (60, 5))  # its loads have 36 modes
    for name, values in few.arrays.items():
        assert many.arrays[name][:5] == pytest.approx(values, rel=0, abs=1e-12 * np.abs(values).max())


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_mesh_file_may_be_saved_by_any_editor(tmp_path, encoding, newline):
    file = tmp_path / box_file(tmp_path / "a.msh", 2, 4)
    (tmp_path / "b.msh").write_text(file.read_text(), encoding, newline=newline)
    assert read_mesh_file(tmp_path / "b.msh") == read_mesh_file(file)


def test_a_reversed_curve_stays_in_its_group(tmp_path):
    file = tmp_path / box_file(tmp_path / "a.msh", 2, 4)
    (tmp_path / "b.msh").write_text(re.sub(r"(?m)^(\d+ 1 2) 2 ", r"\1 -2 ", file.read_text(), count=2))
    assert (tmp_path / "b.msh").read_text() != file.read_text()
    assert read_mesh_file(tmp_path / "b.msh") == read_mesh_file(file)


def test_a_named_boundary_is_not_part_of_the_rest(tmp_path):
    square = unit_mesh(2, 6)
    file = write_gmsh(
        tmp_path / "a.msh", square.vertices, [("lid", "line", square.exterior[:2]), ("", "triangle", square.cells)]
    )
    with pytest.raises(pg.InputError, match="no boundary condition for lid"):
        pg.solve({"mesh": file, "diffusion": 1, "robin": {"rest": INSULATED}}, 1, POINTS)


@warns(COARSE_MESH)
def test_a_reaction_near_an_eigenvalue_warns(tmp_path):
    with pytest.warns(pg.AccuracyWarning, match="of an eigenvalue"):
        pg.solve(
            {"mesh": as_it_is(box_file(tmp_path / "a.msh", 2, 8)), "diffusion": 1, "reaction": "-2*pi^2"}, 1, POINTS
        )


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("comparison", ["<", "<="])
def test_a_formula_that_jumps_between_tetrahedra_is_read_inside_each(degree, comparison, tmp_path):
    keys = {
        "mesh": {
            "file": box_file(tmp_path / "cube.msh", 3, 6, lambda moved: np.round(6 * moved) / 6),
            "degree": degree,
        },
        "dirichlet": {"left": 1, "right": 0},
    }
    keys["robin"] = {face: {"transfer": 0} for face in ("top", "bottom", "front", "back")}
    keys |= {"diffusion": f"1 if x {comparison} 0.5 else 3", "outputs": {"loss": {"flux": "right"}}}
    assert pg.outputs(keys, 0)["loss"] == pytest.approx(1 / (0.5 + 0.5 / 3), rel=1e-10)


def test_the_rule_on_a_tetrahedron_is_exact_to_the_degree_5():
    barycentric, weights = tetrahedron_rule()
    for powers in (each for each in np.ndindex(6, 6, 6, 6) if sum(each) == 5):
        exact = math.prod(map(math.factorial, powers)) / math.factorial(8)
        assert weights @ (barycentric**powers).prod(axis=1) == pytest.approx(exact, rel=1e-13)
