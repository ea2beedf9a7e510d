"""The solver's checks of itself, and how data sets and models keep their warnings."""

import warnings

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, LARGE_ERROR, warns
from meshes import as_it_is, box_file

import pgvarmion as pg
from pgvarmion.data.dataset import merge_shards, write_blocks
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.solvers.solver import Solver

X = np.linspace(0, 1, 201)
ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}
WAVES = ROD | {"reaction": -(40**2), "mesh": {"elements": 14}}


def standing_wave(k):
    """The solution of −u″ − k²u = 1 with u = 0 at both ends."""
    return (np.cos(k * (X - 0.5)) / np.cos(k / 2) - 1) / k**2


def relative_error(u, true):
    return np.linalg.norm(u - true) / np.linalg.norm(true)


@pytest.mark.parametrize("k", [20, 30, 40, 50, 60])
@pytest.mark.parametrize("elements", [10, 14, 20, 30, 100])
def test_waves_are_right_or_the_mesh_is_named_as_the_cause(k, elements):
    with warnings.catch_warnings(record=True, action="always") as caught:
        u = pg.solve(ROD | {"reaction": -(k**2), "mesh": {"elements": elements}}, 1, X[:, None])
    error, messages = relative_error(u, standing_wave(k)), [str(each.message) for each in caught]
    if error > 0.05:
        (message,) = messages
        assert "waves across the domain" in message
    if error < 0.02:
        assert not messages


def test_the_advice_to_leave_out_the_mesh_resolves_the_waves():
    with pytest.warns(pg.AccuracyWarning, match=r"makes 6.37 waves.* leave out mesh.elements"):
        pg.solve(WAVES, 1, [[0.5]])
    assert relative_error(pg.solve(WAVES | {"mesh": {}}, 1, X[:, None]), standing_wave(40)) < 0.01


def test_waves_on_a_mesh_file_are_checked_with_another_degree(tmp_path):
    problem = {"mesh": as_it_is(box_file(tmp_path / "square.msh", 2, 8)), "diffusion": 1, "reaction": -(21**2)}
    with pytest.warns(pg.AccuracyWarning, match="a finer mesh changes it by .* waves across"):
        pg.solve(problem, 1, [[0.5, 0.5]])


def test_a_load_that_the_mesh_cannot_follow_gets_a_warning():
    with pytest.warns(pg.AccuracyWarning, match="The mesh does not resolve"):
        pg.solve(ROD | {"mesh": {"elements": 20}}, "sin(31*pi*x)", [[0.5]])


def test_a_family_is_checked_at_the_ends_of_its_range():
    family = WAVES | {"reaction": "-k^2", "parameters": {"k": {"range": [1, 40]}}, "forcing": {"terms": 2}}
    with pytest.warns(pg.AccuracyWarning, match="waves across the domain"):
        pg.generate(family, 1)


def test_output_nodes_that_miss_an_inner_layer_get_a_warning():
    layer = ROD | {"diffusion": 1e-4, "velocity": ["0.45 - x"], "reaction": 1, "nodes": 12}
    with pytest.warns(pg.AccuracyWarning, match="The output nodes do not resolve.*Leave out `nodes`"):
        pg.generate(layer, 3)


@warns(COARSE_MESH, LARGE_ERROR)
def test_a_model_repeats_the_warnings_of_its_data_and_includes_their_error(command):
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "The mesh does not resolve"
        )  # A filter must not keep the warning from being stored.
        pg.generate(WAVES, 60).save("data.h5")
        pg.fit(pg.Dataset.from_file("data.h5")[:50]).save("model.h5")
    model = pg.load("model.h5")
    with pytest.warns(pg.AccuracyWarning, match="made with a warning: The mesh does not resolve .* waves across"):
        error = relative_error(model.predict(1, points=X[:, None]), standing_wave(40))
    assert error / 3 < model.estimate_error(1) < 3 * error
    with warnings.catch_warnings(action="error"):
        model.predict(1, check=False)
    for words in (("inspect", "data.h5"), ("inspect", "model.h5"), ("predict", "model.h5", "--f", "1")):
        assert "waves across the domain" in command(*words)[1]


def test_merged_shards_keep_the_warnings_of_the_first(tmp_path):
    solver, shards = Solver(pg.Problem.from_dict(WAVES)), [tmp_path / "a.h5", tmp_path / "b.h5"]
    with pytest.warns(pg.AccuracyWarning) as caught:
        for path, indices in zip(shards, (range(4), range(4, 8)), strict=True):
            write_blocks(path, generate_blocks(solver, "train", 0, indices), indices)
    merge_shards(shards, tmp_path / "all.h5")
    assert pg.Dataset.from_file(tmp_path / "all.h5").origin["warnings"] == [str(each.message) for each in caught]


def test_a_model_repeats_the_warnings_of_its_fit(tmp_path):
    generator, x = np.random.default_rng(0), np.linspace(0, 1, 20)
    f = generator.standard_normal((60, 3)) @ np.sin(np.pi * np.outer([1, 2, 3], x))
    with pytest.warns(pg.AccuracyWarning, match="does not look linear"):
        pg.fit(pg.Dataset.from_arrays(f, f**3, [x])).save(tmp_path / "model.h5")
    with warns("This model was made with a warning: u does not look linear", LARGE_ERROR):
        pg.load(tmp_path / "model.h5").predict(f[0])


def test_the_estimate_includes_the_error_of_a_jump_of_u_at_a_corner():
    """With u = 1 on one side of a square and 0 on the others, u is a known series."""
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "dirichlet": {"right": "input"}}
    keys |= {"mesh": {"elements": 6}, "sensors": 6, "nodes": 20, "forcing": {"terms": 2}}
    model, points = pg.fit(pg.generate(keys, 100)), np.random.default_rng(0).random((4000, 2))
    x, y, k = *points.T, np.pi * np.arange(1, 2000, 2)[:, None]
    true = (4 / k * np.sin(k * y) * (np.exp(k * (x - 1)) - np.exp(-k * (x + 1))) / -np.expm1(-2 * k)).sum(axis=0)
    u = model.predict(0, dirichlet={"right": 1}, points=points, check=False)
    error = np.linalg.norm(u - true) / np.linalg.norm(true)
    assert error > 0.02
    assert 0.5 < model.estimate_error(0, dirichlet={"right": 1}) / error < 2.5
    assert model.estimate_error(0, dirichlet={"right": "sin(pi * y)"}) < 0.01
