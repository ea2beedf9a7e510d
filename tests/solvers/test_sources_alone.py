"""Parts without f, and the greedy search for their basis."""

import numpy as np
import onnxruntime
import pytest

import pgvarmion as pg
from pgvarmion.learning.analysis.scores import score
from pgvarmion.solvers import linear

ROD = {"domain": {"x": [0, 1]}, "forcing": "none", "mesh": {"elements": 40}}
PLATE = {"domain": {"x": [0, 1], "y": [0, 1]}, "forcing": "none", "mesh": {"elements": 12}}
WIDE = {"range": [0.1, 10], "scale": "log"}
CHIPS = {"a": {"region": "abs(x - 0.25) < 0.125 and abs(y - 0.25) < 0.125"}, "b": {"face": "top"}}
FIN = ROD | {
    "diffusion": "k",
    "reaction": "h",
    "parameters": {"k": WIDE, "h": WIDE},
    "sources": {"heater": {"face": "left"}},
    "outputs": {"hot": {"max": "domain"}, "loss": {"flux": "right"}},
}
CASES = {
    "a fin": FIN,
    "two sources and two materials": PLATE
    | {"diffusion": "1 + k * (x > 0.5)", "reaction": "h", "parameters": {"k": WIDE, "h": WIDE}, "sources": CHIPS},
    "boundary values alone": ROD
    | {"diffusion": 1, "velocity": ["c"], "dirichlet": {"left": 300, "right": "t"}}
    | {"parameters": {"c": {"range": [-8, 8]}, "t": {"range": [310, 400]}}},
    "a sweep through resonances": ROD
    | {"diffusion": 1, "reaction": "-w^2", "robin": {"right": {"transfer": "-0.1j * w"}}}
    | {"parameters": {"w": {"range": [1, 15]}}, "sources": {"piston": {"face": "left"}}},
    "a beam": PLATE
    | {"elasticity": {"young": "1 + s * x", "poisson": 0.3, "plane": "stress"}, "dirichlet": {"left": 0}}
    | {"parameters": {"s": WIDE}, "sources": {"load": {"pressure": "top"}}},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("tolerance", [3e-2, 3e-3])
@pytest.mark.filterwarnings("ignore:.*is measured against the finite element solution")
def test_unseen_samples_meet_the_tolerance_of_a_greedy_search(case, tolerance):
    problem = pg.Problem.from_dict(CASES[case])
    model = pg.fit(problem, tolerance=tolerance)
    assert model.record["basis"] == f"greedy-{len(model.basis)}" and len(model.basis) < 30
    assert score(model, pg.generate(problem, 100, seed=5)).model.max() / 100 < tolerance


def test_a_fin_matches_its_closed_form_from_a_file_and_as_onnx(tmp_path):
    pg.fit(pg.Problem.from_dict(FIN), tolerance=1e-3).save(tmp_path / "fin.h5")
    model, k, h = pg.load(tmp_path / "fin.h5"), np.array([0.1, 2.0, 10.0]), np.array([10.0, 0.7, 0.1])
    m, x = np.sqrt(h / k)[:, None], model.u_grid[0]
    exact = 3 * np.sinh(m * (1 - x)) / (k[:, None] * m * np.cosh(m))
    inputs = {"sources": {"heater": 3}, "parameters": {"k": k, "h": h}}
    assert (np.abs(model.predict(**inputs) - exact).max(axis=1) < 3e-3 * exact.max(axis=1)).all()
    assert model.outputs(**inputs)["loss"] == pytest.approx(3 / np.cosh(m[:, 0]), abs=1e-5)
    model.export(tmp_path / "fin.onnx")
    (hot,) = onnxruntime.InferenceSession(tmp_path / "fin.onnx").run(
        ["output_hot"], {"heater": 3 + 0 * k, "k": k, "h": h}
    )
    assert hot == pytest.approx(3 * np.tanh(m[:, 0]) / (k * m[:, 0]), rel=1e-3)


def test_the_flux_of_a_part_without_any_load_matches_its_closed_form():
    keys = {key: FIN[key] for key in ("domain", "forcing", "diffusion", "reaction", "parameters")}
    keys |= {"dirichlet": {"left": 1, "right": 0}, "outputs": {"loss": {"flux": "right"}}}
    model = pg.fit(pg.Problem.from_dict(keys), tolerance=1e-2)
    assert model.outputs(parameters={"k": 1, "h": 4})["loss"] == pytest.approx(2 / np.sinh(2), rel=1e-4)


@pytest.mark.parametrize(("kind", "expected"), [("max", 3 / 2), ("mean", 3 / 4)])
def test_a_model_with_one_mode_and_one_output_is_exported(kind, expected, tmp_path):
    keys = ROD | {"diffusion": "k", "parameters": {"k": WIDE}, "sources": FIN["sources"]}
    model = pg.fit(pg.Problem.from_dict(keys | {"outputs": {"hot": {kind: "domain"}}}), tolerance=1e-2)
    assert len(model.basis) == 1
    model.export(tmp_path / "rod.html")
    model.export(tmp_path / "rod.onnx", estimate=True)
    feed = {"heater": np.array([3.0]), "k": np.array([2.0])}
    (hot,) = onnxruntime.InferenceSession(tmp_path / "rod.onnx").run(["output_hot"], feed)
    assert hot == pytest.approx([expected], rel=1e-6)  # u = 3 (1 − x) / 2


def test_the_search_solves_far_less_often_than_samples_would(monkeypatch):
    solves, solve = [], linear.BandSolver.solve
    monkeypatch.setattr(linear.BandSolver, "solve", lambda *given: solves.append(1) or solve(*given))
    pg.fit(pg.Problem.from_dict(CASES["two sources and two materials"] | {"name": "counted"}), tolerance=0.03)
    assert 10 < len(solves) < 70


def test_without_parameters_the_responses_to_the_sources_are_the_basis():
    problem = pg.Problem.from_dict(PLATE | {"diffusion": 1, "sources": CHIPS, "dirichlet": {"left": 5, "right": 5}})
    model, totals = pg.fit(pg.generate(problem, 10)), {"a": 2.0, "b": -1.0}
    assert len(model.basis) == 2
    assert model.predict(sources=totals) == pytest.approx(pg.solve(problem, sources=totals), abs=1e-6)


@pytest.mark.parametrize("keys", [{"neumann": ["left"]}, {"dirichlet": {"left": "input"}}])
def test_inputs_on_faces_need_no_f(keys):
    problem = pg.Problem.from_dict(ROD | {"diffusion": 2} | keys)
    model = pg.fit(pg.generate(problem, 30))
    given = {"flux": {"left": 2.0}} if "neumann" in keys else {"dirichlet": {"left": 1.0}}
    assert model.predict(points=[[0.25]], **given) == pytest.approx([0.75], abs=1e-6)


def test_a_nonlinear_part_without_f_is_fitted_from_samples():
    problem = pg.Problem.from_dict(ROD | {"diffusion": "1 + u", "sources": {"q": {"face": "left", "range": [0, 4]}}})
    model = pg.fit(problem, tolerance=1e-2)
    assert model.predict(sources={"q": 3}, points=[[0.5]]) == pytest.approx([1.0], rel=1e-2)  # u + u²/2 = q (1 − x)


def test_a_field_may_be_the_only_input():
    keys = {"diffusion": "c", "fields": {"c": {"range": [1, 2]}}, "dirichlet": {"left": 1, "right": 0}}
    model = pg.fit(pg.generate(pg.Problem.from_dict(ROD | keys), 20))
    exact = 1 - np.log(1.5) / np.log(2)  # The flux (1 + x) u′ is constant.
    assert model.predict(fields={"c": "1 + x"}, points=[[0.5]]) == pytest.approx([exact], rel=1e-3)


def test_a_problem_without_inputs_is_solved_but_not_learned():
    problem = pg.Problem.from_dict(ROD | {"diffusion": 1, "dirichlet": {"left": 4}} | {"mesh": {}})
    assert pg.solve(problem, points=[[0.25]]) == pytest.approx([3])
    assert pg.solve(problem).shape == (200,)
    with pytest.raises(pg.InputError, match="has no inputs"):
        pg.fit(problem)


def test_f_is_refused_with_the_cause():
    problem = pg.Problem.from_dict(FIN)
    with pytest.raises(pg.InputError, match=r"f: is no input.*`forcing` is none"):
        pg.solve(problem, "x", parameters={"k": 1, "h": 1})
    with pytest.raises(pg.InputError, match="no f to draw"):
        pg.generate(problem, 3, forcing=lambda rng: "x")
    with pytest.raises(pg.InputError, match="f has to balance"):
        pg.Problem.from_dict(ROD | {"diffusion": 1, "mean": 0})
    with pytest.raises(pg.InputError, match="'sines', 'grf' or 'none'"):
        pg.Problem.from_dict(ROD | {"diffusion": 1, "forcing": "zero"})
