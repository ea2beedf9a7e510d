"""Commands on meshes, and what they write for ParaView."""

import json
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn
from meshes import box_file, holed_plate

import pgvarmion as pg
from pgvarmion.data.layout import Layout
from pgvarmion.io.meshes.vtu import write_vtu


def volume(path):
    """By the signed volumes of the cells' corners, as ParaView integrates."""
    stored = meshio.read(path)
    (block,) = stored.cells
    corners = stored.points[block.data[:, : block.dim + 1], : block.dim]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / (2 if block.dim == 2 else 6)


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_solution_is_written_on_its_quadratic_cells(command, dimension):
    box_file("box.msh", dimension, 4)
    faces = pg.Problem.from_dict({"mesh": "box.msh", "diffusion": 1}).geometry.faces
    keys = {"diffusion": 1, "dirichlet": dict.fromkeys(faces, "x^2") | {"top": "input"}}
    Path("p.yaml").write_text(json.dumps(keys))
    for output in ("u.vtu", "u.h5", "u.png"):
        assert (
            command("solve", "p.yaml", "--mesh", "box.msh", "--f", -2, "--dirichlet", "top=x^2", "-o", output)[0] == 0
        )
    assert command("inspect", "u.h5", "--vtu", "again.vtu")[0] == 0
    for path in ("u.vtu", "again.vtu"):
        stored = meshio.read(path)
        assert stored.point_data["u"] == pytest.approx(stored.points[:, 0] ** 2, abs=1e-10)
        assert volume(path) == pytest.approx(1)
        nodes = stored.points[stored.cells[0].data]
        assert nodes[:, dimension + 2] == pytest.approx((nodes[:, 1] + nodes[:, 2]) / 2)  # VTK's second edge
        assert (stored.cell_data["in low"][0] + stored.cell_data["in high"][0] == 1).all()


def test_samples_bases_and_psi_are_written_and_drawn(command, tmp_path, plate_data):
    for data in (pg.generate(holed_plate(tmp_path), 40), plate_data):
        model, points = pg.fit(data, "pod-5"), data.layout.nodes.points
        for each, name, expected in ((data, "u1", data.u[1]), (model, "psi4", model.weighting_functions(points)[4])):
            each.save("a.h5", overwrite=True)
            assert command("inspect", "a.h5", "--vtu", "a.vtu", "--plot", "a.png", "--force")[0] == 0
            stored = meshio.read("a.vtu")
            assert stored.points[:, :2] == pytest.approx(points)
            assert stored.point_data[name] == pytest.approx(expected.ravel())


def test_names_stay_text_in_a_vtu_file(tmp_path):
    names = ["Cu & Al <1mm", 'the "Wärme" of Bob\'s 铜', "&amp;"]
    box_file(tmp_path / "box.msh", 2, 4)
    nodes = Layout.of(pg.Problem.from_dict({"mesh": str(tmp_path / "box.msh"), "diffusion": 1})).nodes
    nodes.mesh.regions.update({name: np.arange(3) for name in names})
    write_vtu(tmp_path / "u.vtu", nodes, dict.fromkeys(names, np.zeros(nodes.size)))
    ElementTree.parse(tmp_path / "u.vtu")
    stored = meshio.read(tmp_path / "u.vtu")
    assert list(stored.point_data) == names
    assert {f"in {name}" for name in names} <= set(stored.cell_data)


def test_a_dollar_in_a_name_is_no_formula_in_a_figure(command):
    data = pg.generate({"domain": {"x": [0, 1]}, "diffusion": 1}, 40)
    pg.fit(data[:30], basis="sines-4").save("model.h5")
    data[30:].save("a$_$b.h5")
    command("evaluate", "model.h5", "a$_$b.h5", "--plot", "errors.svg")
    assert "<!-- a$_$b.h5 -->" in Path("errors.svg").read_text("utf-8")  # matplotlib notes each text that it draws
