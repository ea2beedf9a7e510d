"""Output nodes that follow the interfaces between materials."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pgvarmion as pg
from pgvarmion.data.layout import Layout
from pgvarmion.solvers.stored_data_checks import largest_deviation

INSULATED = {face: {"transfer": 0} for face in ("top", "bottom")}
STACK = {  # copper, 0.1 mm of paste, and silicon
    "domain": {"x": [0, 0.003], "y": [0, 0.02]},
    "diffusion": "where(x < 0.001, 400, where(x < 0.0011, 2, 150))",
    "neumann": ["right"],
    "robin": {"left": {"transfer": 1e4, "ambient": 300}, **INSULATED},
    "mesh": {"elements": [12, 8]},
    "sensors": 12,
    "nodes": [20, 16],
    "forcing": {"terms": 2},
}


@pytest.mark.parametrize(
    ("norm", "tolerance"), [("L2", 0.2), ("H1", 1.5)]
)  # The H1 norm gives the level of u little weight.
def test_a_thin_layer_has_its_temperature_drop_in_a_stored_model(norm, tolerance, tmp_path):
    pg.generate(STACK | {"norm": norm}, 80).save(tmp_path / "data.h5")
    data = pg.Dataset.from_file(tmp_path / "data.h5")
    pg.fit(data).save(tmp_path / "model.h5")
    x, q = np.linspace(0, 0.003, 301), 1e6
    resistance = 1e-4 + np.minimum(x, 1e-3) / 400 + np.clip(x - 1e-3, 0, 1e-4) / 2 + np.clip(x - 11e-4, 0, 1) / 150
    u = pg.load(tmp_path / "model.h5").predict(0, {"right": q}, points=np.c_[x, 0 * x + 0.007])
    assert u == pytest.approx(300 + q * resistance, abs=tolerance)
    assert data.u.shape == (80, 20, 16)
    assert largest_deviation(data) < 1e-9


def test_a_stated_rule_keeps_its_nodes():
    """Files of earlier releases state the rule, so their problems are restored with the nodes of their data."""
    problem = pg.Problem.from_dict(STACK | {"nodes": {"count": 20, "rule": "gauss"}})
    expected = 0.0015 * (1 + np.polynomial.legendre.leggauss(20)[0])
    assert pg.Problem.restored(problem.definition).node_grid.coordinates[0] == pytest.approx(expected)


@given(places=st.sets(st.integers(1, 999), min_size=1, max_size=6), count=st.integers(22, 60))
def test_a_function_that_is_cubic_in_each_layer_is_interpolated_and_integrated_exactly(places, count):
    kinks = np.array(sorted(places)) / 1000
    diffusion = " + ".join(["1", *(f"(x > {place})" for place in kinks)])
    layout = Layout.of(pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": diffusion, "nodes": count}))

    def function(x):
        return x**3 + np.abs(x[:, None] - kinks).sum(axis=1)

    values, x = function(layout.nodes.points[:, 0]), np.linspace(0, 1, 500)
    assert len(values) == count
    assert layout.interpolant(values[None]).at(x[:, None])[0] == pytest.approx(function(x))
    assert layout.nodes.interpolation_at(x[:, None]).matrices[0] @ values == pytest.approx(function(x))
    assert layout.nodes.volumes @ values == pytest.approx(0.25 + np.sum(kinks**2 + (1 - kinks) ** 2) / 2)
