"""A problem that leaves a condition to be guessed is refused, and the line in the message completes it."""

import re

import pytest
import yaml
from meshes import TYPES, box_file, unit_mesh, write_gmsh

import pgvarmion as pg

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}


def lines_in_refusal(keys):
    with pytest.raises(pg.InputError) as refusal:
        pg.Problem.from_dict(keys)
    return [yaml.safe_load(line) for line in re.findall(r"`(\w+: \{.*?)`", str(refusal.value))]


def test_a_mesh_needs_a_condition_on_every_boundary_or_on_none(tmp_path):
    keys = {"mesh": box_file(tmp_path / "square.msh", 2, 4), "diffusion": 1}
    assert pg.solve(keys, 1, [[0.5, 0.5]]) == pytest.approx(0.07367, rel=0.01)
    keys |= {"dirichlet": {"left": 1, "right": 0}}
    insulated, fixed = lines_in_refusal(keys)
    assert pg.solve(keys | insulated, 0, [[0.5, 0.5]]) == pytest.approx(0.5)
    held = keys | {"dirichlet": keys["dirichlet"] | fixed["dirichlet"]}
    assert pg.solve(held, 0, [[0.5, 0.5]]) == pytest.approx(0.25, rel=0.01)


def test_the_unnamed_boundary_needs_a_condition_too(tmp_path):
    mesh = unit_mesh(2, 3)
    file = write_gmsh(tmp_path / "plain.msh", mesh.vertices, [("all", TYPES[2, 1], mesh.cells)])
    keys = {"mesh": {"file": file, "boundaries": {"hot": "x < 1e-9"}}, "diffusion": 1, "dirichlet": {"hot": 20}}
    assert pg.solve(keys | lines_in_refusal(keys)[0], 0, [[0.9, 0.5]]) == pytest.approx(20)


@pytest.mark.parametrize(
    "condition", [{"robin": {"joint": {"transfer": 5}}}, {"dirichlet": {"joint": 0}}, {"neumann": ["joint"]}]
)
def test_a_condition_on_an_inner_face_is_refused(tmp_path, condition):
    mesh = unit_mesh(2, 4)
    groups = [("joint", TYPES[1, 1], [[10 + i, 11 + i] for i in range(4)]), ("all", TYPES[2, 1], mesh.cells)]
    keys = {"mesh": write_gmsh(tmp_path / "two.msh", mesh.vertices, groups), "diffusion": 1}
    (source,) = lines_in_refusal(keys | condition)
    assert pg.solve(keys | source, points=[[0.5, 0.5]], sources={"joint": 1}) > 0.1


@pytest.mark.parametrize(
    "other",
    [{"dirichlet": {"left": 80}}, {"dirichlet": {"left": 0.5}}, {"robin": {"left": {"transfer": 1, "ambient": 3}}}],
)
def test_convection_needs_an_ambient_value_beside_any_other_that_is_not_zero(other):
    keys = ROD | other | {"robin": other.get("robin", {}) | {"right": {"transfer": 10}}}
    (line,) = lines_in_refusal(keys)
    assert pg.Problem.from_dict(keys | {"robin": keys["robin"] | line}).robin["right"].transfer == "10"


def test_an_ambient_value_goes_without_saying_if_all_are_zero_or_the_face_is_insulated():
    assert pg.solve(ROD | {"robin": {"right": {"transfer": 1}}}, 4, [[1]]) == pytest.approx(1)
    assert pg.solve(ROD | {"robin": {"right": {"transfer": 0}}, "dirichlet": {"left": 7}}, 0, [[1]]) == pytest.approx(7)


def test_an_insulated_body_refuses_loads_that_do_not_balance():
    keys = ROD | {"mean": 20, "sources": {"heater": {"face": "left"}}}
    model = pg.fit(pg.generate(keys, 60))
    for solve in (lambda *f, **inputs: pg.solve(keys, *f, **inputs), model.predict):
        with pytest.raises(pg.InputError, match=r"no steady solution\. Add -10 to f"):
            solve(0, sources={"heater": 10})
        assert solve(-10, points=[[0]], sources={"heater": 10}) == pytest.approx(20 + 10 / 3, rel=1e-3)


def test_a_stored_problem_keeps_the_conditions_that_it_was_solved_with(tmp_path):
    keys = {"mesh": box_file(tmp_path / "square.msh", 2, 4), "diffusion": 1}
    whole = pg.Problem.from_dict(keys | {"dirichlet": {"left": 1, "right": 0, "top": 0, "bottom": 0}})
    stored = pg.Problem.restored(whole.definition | {"dirichlet": {"left": "1"}}, *whole.geometry.meshes)
    assert pg.solve(stored, 0, [[0.5, 0.5]]) == pytest.approx(0.25, rel=0.01)
