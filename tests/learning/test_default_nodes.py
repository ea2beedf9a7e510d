"""The default output nodes follow the solver's mesh, so that a model is as right between them as the solver is."""

import numpy as np
import pytest
from expected_warnings import may_warn, warns
from meshes import box_file, zero_elsewhere

import pgvarmion as pg
from benchmarks.default_models import RIGHT, answers
from pgvarmion.diagnostics import Kind
from pgvarmion.solvers.solver import solver_of_data

ROD = {"domain": {"x": [0, 1]}}
SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "forcing": {"terms": 2}}
FLOW = ROD | {"diffusion": 1e-5, "velocity": [1]}
IN_LAYER = np.array([[0.5], [0.999], [0.9999], [0.99999]])


@pytest.mark.parametrize("mesh", [{}, {"grading": {"right": 1000}}], ids=["found", "graded"])
def test_a_model_has_the_boundary_layer(tmp_path, mesh):
    pg.fit(pg.generate(FLOW | {"mesh": mesh}, 100)).save(tmp_path / "model.h5")
    x = IN_LAYER.ravel()
    assert pg.load(tmp_path / "model.h5").predict(1, points=IN_LAYER) == pytest.approx(
        x - np.exp((x - 1) / 1e-5), abs=3e-3
    )


def test_stated_nodes_stay_and_what_they_lose_is_warned_of():
    model = pg.fit(pg.generate(FLOW | {"nodes": 200}, 100))
    assert len(model.u_grid[0]) == 200
    with warns(Kind.NODES_ERROR):
        model.predict(1, points=IN_LAYER[-1:])
    assert model.estimate_error(1, points=IN_LAYER[-1:]) > 0.1


def test_a_smooth_problem_keeps_the_plain_nodes():
    assert pg.generate(SQUARE | {"diffusion": "1 + x"}, 2).u.shape == (2, 64, 64)


def test_solve_and_the_model_share_their_nodes():
    model = pg.fit(pg.generate(FLOW, 100))
    assert model.predict("1 + x") == pytest.approx(pg.solve(FLOW, "1 + x"), abs=0.01)


def test_a_model_has_the_peak_of_a_small_chip():
    """Near the centre, Green's function is ln(R / r) / 2π, where R is the square's conformal radius."""
    keys = SQUARE | {"diffusion": 1, "outputs": {"peak": {"max": "domain"}}}
    keys |= {"sources": {"chip": {"region": "abs(x - 0.5) < 0.005 and abs(y - 0.5) < 0.005"}}}
    mean_logarithm = np.log(0.005) + (np.log(2) - 3 + np.pi / 2) / 2  # of the distance from the centre, over the chip
    peak = (np.log(0.53935) - mean_logarithm) / (2 * np.pi)
    assert pg.fit(pg.generate(keys, 20)).outputs(sources={"chip": 1})["peak"] == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize("nodes", [{}, {"nodes": {"count": 101, "rule": "uniform"}}], ids=["default", "uniform"])
def test_the_flux_beside_an_interface(nodes):
    keys = ROD | {"diffusion": "200 if x < 0.3 else 0.1", "sources": {"heat": {"face": "left"}}} | nodes
    flux = pg.fit(pg.generate(keys, 40)).predict(sources={"heat": 1}, points=[[0.25], [0.295], [0.31]], quantity="flux")
    assert flux == pytest.approx(1, rel=1e-4)


@pytest.mark.slow
def test_a_slanted_film_on_a_mesh_file_survives_saving(tmp_path):
    """The resistance 1 / κ jumps across a film, and u is its integral along s = x + y / 2."""
    s = "(x + y / 2 - 0.7)"
    true = f"{s} + 99 * max(-0.002, min(0.002, {s}))"
    keys = {"mesh": box_file(tmp_path / "square.msh", 2, 10), "diffusion": f"0.01 if abs({s}) < 0.002 else 1"}
    keys |= {"dirichlet": dict.fromkeys(("left", "right", "top", "bottom"), true), "forcing": {"terms": 2}}
    pg.generate(keys, 30).save(tmp_path / "data.h5")
    data = pg.Dataset.from_file(tmp_path / "data.h5")
    assert data.layout.nodes.size > data.layout.sensors.size
    assert np.array_equal(solver_of_data(data).layout.nodes.points, data.layout.nodes.points)
    pg.fit(data).save(tmp_path / "model.h5")
    across = np.array([-0.01, -0.001, 0.0015, 0.01])
    u = pg.load(tmp_path / "model.h5").predict(0, points=np.c_[0.45 + across, np.full(4, 0.5)])
    assert u == pytest.approx(across + 99 * across.clip(-0.002, 0.002), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("index", [2, 4, 8])
def test_a_film_an_inclusion_and_the_end_of_a_fixed_part(index):
    for each in answers(1, index):
        assert each.at_worst_point < RIGHT


def test_nodes_file_keeps_the_nodes_of_a_mesh_file(tmp_path):
    keys = zero_elsewhere({"mesh": box_file(tmp_path / "square.msh", 2, 6), "diffusion": 1})
    assert len(pg.generate(keys, 2).u_grid[0]) > 13**2
    with may_warn(Kind.NODES_ERROR):
        pg.generate(keys | {"nodes": "file"}, 2).save(tmp_path / "data.h5")
    data = pg.Dataset.from_file(tmp_path / "data.h5")
    assert len(data.u_grid[0]) == 13**2
    assert not data.problem.nodes_may_follow
