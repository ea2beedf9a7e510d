"""Commands that describe a mesh file, start a problem on it, and write results on its own cells."""

import json
from pathlib import Path

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn
from mesh_writers import WRITERS, meshio
from meshes import box_file, unit_mesh, write_gmsh
from support import workflow
from tagged_meshes import tagged_mesh
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import pgvarmion as pg


@pytest.mark.parametrize(("kind", "measures"), [("mixed-2d", ("area", "length")), ("mixed-3d", ("volume", "area"))])
def test_inspect_lists_the_parts_with_their_sizes_and_draws_them(command, kind, measures):
    tagged = tagged_mesh(np.random.default_rng(0), kind, 1)
    path = WRITERS["exodus"](Path(), tagged)["file"]
    summary = json.loads(command("inspect", path, "--json", "--plot", "parts.svg", "--vtu", "parts.vtu")[1])
    sizes = [
        summary[key][str(tag)][measure]
        for key, measure, tags in zip(("regions", "boundaries"), measures, ((1, 2), (3, 4)), strict=True)
        for tag in tags
    ]
    assert sizes == pytest.approx(list(tagged.sizes.values()))
    assert sum(summary["cells"].values()) == len(tagged.cells)
    assert f"{measures[0]} {tagged.sizes[2]:.6g}" in command("inspect", path)[1]
    assert "<!-- rest -->" in Path("parts.svg").read_text("utf-8")
    assert meshio.read("parts.vtu").point_data["on 3"].max() == pytest.approx(1)


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("name", ["gmsh 4.1", "xdmf", "abaqus"])
def test_init_writes_a_problem_with_the_names_of_a_mesh(command, name):
    keys = WRITERS[name](Path(), tagged_mesh(np.random.default_rng(0), "hexahedron", 1))
    options = ["--facets", keys["facets"]] if "facets" in keys else []
    assert command("init", "project", "--mesh", keys["file"], *options)[0] == 0
    problem = pg.Problem.from_file("project/problem.yaml")
    assert (set(problem.diffusion), set(problem.dirichlet)) == ({"1", "2"}, {"3", "4", "rest"})
    assert command("solve", "project/problem.yaml", "--f", "{1: max(x, 1), rest: 0}", "-o", "u.vtu")[0] == 0


def test_init_quotes_names_and_leaves_out_those_that_overlap(command):
    square = unit_mesh(2, 4)
    groups = [("no", "line", square.exterior[:3]), ("a: b # c", "line", square.exterior)]
    write_gmsh(
        "my part.msh",
        square.vertices,
        [*groups, ("Cu & Al", "triangle", square.cells[:9]), ("", "triangle", square.cells)],
    )
    assert command("init", "--mesh", "my part.msh")[0] == 0
    problem = pg.Problem.from_file("problem.yaml")
    assert (list(problem.diffusion), list(problem.dirichlet)) == (["Cu & Al", "rest"], ["no", "a: b # c"])


@pytest.mark.parametrize("order", [1, "edges", "full"])
@pytest.mark.parametrize("kind", ["mixed-2d", "mixed-3d"])
def test_results_are_written_on_the_files_own_cells(command, kind, order):
    tagged = tagged_mesh(np.random.default_rng(0), kind, order)
    tagged.points[:, 0] *= -1  # This turns every cell inside out.
    keys = {"mesh": str(WRITERS["medit"](Path(), tagged)["file"]), "diffusion": 1}
    Path("p.yaml").write_text(json.dumps(keys | {"dirichlet": dict.fromkeys(["3", "4", "rest"], "x^2 + y")}))
    assert command("solve", "p.yaml", "--f", -2, "-o", "u.h5")[0] == 0
    Path(keys["mesh"]).unlink()
    assert command("inspect", "u.h5", "--vtu", "u.vtu")[0] == 0
    stored = meshio.read("u.vtu")
    assert sorted(len(nodes) for block in stored.cells for nodes in block.data) == sorted(
        len(cell[1]) for cell in tagged.cells
    )
    assert stored.point_data["u"] == pytest.approx(stored.points[:, 0] ** 2 + stored.points[:, 1], abs=1e-9)
    measured = vtkCellSizeFilter()(vtkXMLUnstructuredGridReader(file_name="u.vtu")()).GetCellData()
    sizes, inside = (np.array(measured.GetArray(name)) for name in ("Area" if kind == "mixed-2d" else "Volume", "in 2"))
    assert sizes.min() > 0
    assert sizes @ inside == pytest.approx(tagged.sizes[2], rel=0.02)  # VTK splits the warped faces in its own way.


@pytest.mark.parametrize("normal", [0, 1])
def test_a_flat_mesh_in_another_plane_is_solved_in_x_and_y_and_written_in_its_plane(command, normal):
    square = unit_mesh(2, 4)
    points = np.insert(square.vertices * [1, 2], normal, 7, axis=1)
    meshio.write_points_cells("a.vtu", points, {"triangle": square.cells})
    Path("p.yaml").write_text("mesh: a.vtu\ndiffusion: 1\ndirichlet: {rest: x + 10 * y}")
    assert "y from 0 to 2 (the file's z)" in command("inspect", "a.vtu")[1]
    assert command("solve", "p.yaml", "--f", 0, "-o", "u.vtu")[0] == 0
    stored = meshio.read("u.vtu")
    assert stored.points == pytest.approx(points)
    assert stored.point_data["u"] == pytest.approx(points[:, 1 - normal] + 10 * points[:, 2])


@pytest.mark.parametrize("gap", [0, 5e-5])
def test_a_thin_gap_is_accepted_and_a_crack_only_on_request(tmp_path, gap):
    """The gap runs across the square, so with u = 0 on its sides each half is a rectangle of its own."""
    half = meshio.read(box_file(tmp_path / "half.msh", 2, 6, lambda unit: unit * [1, 0.5]), "gmsh")
    points, cells = half.points, half.cells_dict["triangle"]
    both = np.vstack([points, points + np.array([0, 0.5 + gap, 0])])
    meshio.write_points_cells(tmp_path / "a.vtu", both, {"triangle": np.vstack([cells, cells + len(points)])})
    keys = {"mesh": {"file": tmp_path / "a.vtu"}, "diffusion": 1}
    if not gap:
        with pytest.raises(pg.InputError, match=r"set `mesh: \{check: false\}`"):
            pg.Problem.from_dict(keys)
        keys["mesh"]["check"] = False
    true = pg.solve({"domain": {"x": [0, 1], "y": [0, 0.5]}, "diffusion": 1}, 1, [[0.5, 0.25]])
    assert pg.solve(keys, 1, [[0.5, 0.75 + gap]]) == pytest.approx(true, rel=2e-3)


@pytest.mark.slow
def test_the_workflow_runs_on_a_problem_that_init_wrote_for_hexahedra(command, tmp_path):
    path = WRITERS["abaqus"](Path(), tagged_mesh(np.random.default_rng(0), "hexahedron", 1))["file"]
    assert command("init", "--mesh", path)[0] == 0
    config = Path("config.yaml").read_text("utf-8").replace("1000", "40").replace("samples: 200", "samples: 5")
    Path("config.yaml").write_text(config, "utf-8")
    assert "pg-varmion-direct" in workflow(tmp_path)


@pytest.mark.parametrize("arguments", [("inspect",), ("init", "--mesh")])
@pytest.mark.parametrize("name", ["part.geo", "PART.STEP"])
def test_a_geometry_in_place_of_a_mesh_is_sent_to_the_mesher(arguments, name, command, tmp_path):
    (tmp_path / name).write_text('SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\n')
    assert "Mesh it first" in command(*arguments, name)[0]
