"""The public parts of the method, and forcings and bases that are Python functions."""

import numpy as np
import pytest
import torch
import xarray as xr
from meshes import box_file

import pgvarmion as pg

ROD = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "sensors": [14, 13], "nodes": [15, 16]}
SQUARE |= {"forcing": {"terms": 2}, "mesh": {"elements": 10}}
FACES = "left", "right", "bottom", "top"
SOLID = {"elasticity": {"young": 1, "poisson": 0.2, "plane": "stress"}, "diffusion": None}
SOLID |= {"dirichlet": dict.fromkeys(FACES, 0)}
X = np.linspace(0, 1, 51)


def green(model):
    phi, psi = model.trial_functions(X[:, None]), model.weighting_functions(X[:, None])
    return phi.T @ np.linalg.solve(model.mass_matrix, psi)


@pytest.mark.parametrize(
    ("name", "basis"), [("exact-psi", "sines-30"), (None, "splines-25"), ("pg-varmion", "sines-20")]
)
def test_greens_function_of_a_rod(name, basis):
    data = ROD if name == "exact-psi" else pg.generate(ROD, 300, dataset="test-grf-0.03")
    true = np.minimum.outer(X, X) * (1 - np.maximum.outer(X, X))
    limit = 0.02 if name == "pg-varmion" else 0.01  # The network is seen only at the sensors.
    assert np.linalg.norm(green(pg.fit(data, basis, name)) - true) < limit * np.linalg.norm(true)


@pytest.mark.parametrize("keys", [{}, SOLID])
def test_the_parts_give_the_prediction(keys):
    data = pg.generate(SQUARE | {"sensors": {"count": [14, 13], "rule": "gauss"}} | keys, 30)
    model, (f, *_) = pg.fit(data, "pod-6"), data.f
    sensors, nodes = (
        np.stack(np.meshgrid(*grid, indexing="ij"), -1).reshape(-1, 2) for grid in (data.f_grid, data.u_grid)
    )
    moments = model.weighting_functions(sensors).reshape(6, -1) @ (f.T * model.f_weights.T).T.ravel()
    phi = model.trial_functions(nodes).reshape(6, -1)
    assert np.linalg.solve(model.mass_matrix, moments) @ phi == pytest.approx(model(f).numpy().ravel(), abs=1e-10)
    assert np.array_equal(model.u_weights, data.u_weights) and model.u_weights.shape == (15, 16)
    assert np.array_equal(model.f_weights, data.f_weights) and model.f_weights.shape == (14, 13)


@pytest.mark.parametrize("name", ["fno", "l-deeponet"])
def test_a_model_without_a_trial_basis_says_so(line_data, name):
    with pytest.raises(pg.InputError, match="no fixed trial basis"):
        pg.fit(line_data, model=name, settings={"epochs": 1}).trial_functions([[0.5]])


def test_exact_psi_needs_no_samples_and_gives_the_projection(tmp_path):
    pg.fit(pg.Problem.from_dict(ROD.definition | {"dirichlet": {"left": 2}}), "sines-10", "exact-psi").save(
        tmp_path / "m.h5"
    )
    model, k = pg.load(tmp_path / "m.h5"), np.pi * np.arange(1, 11, 2)
    assert model.record["train_samples"] == 0
    assert model.predict(1, points=X[:, None]) == pytest.approx(
        2 - 2 * X + np.sin(np.outer(X, k)) @ (4 / k**3), abs=1e-8
    )
    assert 1e-4 < model.estimate_error(1) < 1e-3


def test_exact_psi_takes_a_basis_from_data_but_needs_the_pde():
    data = pg.generate(ROD, 40)
    assert pg.fit(data, "pod-20", "exact-psi").predict(data.f) == pytest.approx(data.u, abs=1e-6)
    with pytest.raises(pg.InputError, match="needs the PDE"):
        pg.fit(pg.Dataset.from_arrays(data.f, data.u, data.f_grid, data.u_grid), "sines-3", "exact-psi")


def bubbles(x):
    return [x * (1 - x), 1e6 * x**2 * (1 - x)]


@pytest.mark.parametrize("name", [None, "pg-varmion", "exact-psi"])
def test_a_basis_of_the_user_holds_its_solutions_and_needs_no_code_to_load(name, tmp_path):
    pg.fit(pg.generate(ROD, 100), bubbles, name).save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    assert model.trial_functions(X[:, None]) == pytest.approx(np.array(bubbles(X)), abs=1e-7)
    assert model.predict("6*x", points=X[:, None], check=False) == pytest.approx(
        X - X**3, abs=0.02 if name == "pg-varmion" else 1e-3
    )


def test_the_true_psi_of_a_basis_of_the_user():
    assert pg.weighting_functions(ROD, lambda x: [1], X[:, None])[0] == pytest.approx(X * (1 - X) / 2, abs=1e-9)


@pytest.mark.parametrize("on_file", [False, True])
def test_a_basis_of_the_user_in_two_dimensions(tmp_path, on_file):
    keys = (
        {"mesh": box_file(tmp_path / "square.msh", 2, 8), "dirichlet": dict.fromkeys(FACES, 0), "diffusion": 1}
        if on_file
        else SQUARE
    )
    model = pg.fit(
        pg.Problem.from_dict(keys), lambda x, y: [x * (1 - x) * y * (1 - y) * each for each in (1, y)], "exact-psi"
    )
    assert model.predict("32 * (x*(1-x) + y*(1-y))", points=[[0.5, 0.5]]) == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (lambda x: [x, 1 - x, np.sin(x), 3], "number 4 of 4 is zero or all but a combination"),
        (lambda x: [x, 0 * x], "number 2 of 2"),
        (lambda x: [x, np.where(x > 0.5, np.nan, 1)], "function 2 is NaN"),
        (lambda x: x * (1 - x), "a list of one or more arrays"),
        (lambda x: [], "a list of one or more arrays"),
        (lambda x, y: [x], "must take the arrays x,"),
        (lambda x: [x[:3]], "must take the arrays x,"),
        (lambda x: [1j * x], "complex"),
    ],
)
def test_a_faulty_basis_is_refused(line_data, basis, message):
    with pytest.raises(pg.InputError, match=f"basis: .*{message}"):
        pg.fit(line_data, basis, "pg-varmion")


def step(rng):
    place = rng.uniform(0.2, 0.8)
    return lambda x: np.where(x < place, place, 0.0)


def test_a_forcing_of_the_user_is_integrated_and_repeats(tmp_path):
    data = pg.generate(ROD, 6, forcing=step)
    (sensors,), (x,), a = data.f_grid, data.u_grid, data.f[:, :1]
    assert np.array_equal(data.f, np.where(sensors < a, a, 0)) and len(np.unique(a)) == 6
    assert data.u == pytest.approx(a * (x * a * (1 - a / 2) - x**2 / 2 + np.maximum(x - a, 0) ** 2 / 2), abs=1e-5)
    assert np.array_equal(pg.generate(ROD, 3, forcing=step).f, data.f[:3])
    for other in ({"seed": 1}, {"dataset": "test-sines"}):
        assert not np.isin(pg.generate(ROD, 6, forcing=step, **other).f[:, 0], a).any()
    data.save(tmp_path / "data.h5")
    assert pg.Dataset.from_file(tmp_path / "data.h5").origin["forcing"] == "step"


@pytest.mark.parametrize("kind", ["flux", "nonlinear", "solid", "mesh"])
def test_the_solutions_belong_to_the_forcings_of_the_user(kind, tmp_path):
    keys = {
        "flux": SQUARE | {"neumann": ["top"], "diffusion": "k", "parameters": {"k": {"range": [1, 2]}}},
        "nonlinear": SQUARE | {"reaction": "100 * u^2"},
        "solid": SQUARE | SOLID,
        "mesh": {"mesh": box_file(tmp_path / "square.msh", 2, 8), "dirichlet": dict.fromkeys(FACES, 0), "diffusion": 1},
    }[kind]

    def plane(rng):
        a, b = rng.normal(size=2)
        return (lambda x, y: [a * x, b * y]) if kind == "solid" else f"{a} * x + {b} * y"

    data = pg.generate(keys, 3, forcing=plane)
    solved = pg.solve(data.problem, data.f, flux=data.flux, parameters=data.parameters)
    assert solved == pytest.approx(data.u, abs=2e-3 * np.abs(data.u).max())


@pytest.mark.parametrize(
    "forcing", ["sines", lambda rng: rng.random(40), lambda rng: None, lambda rng: lambda x: x[:2], lambda rng: "q"]
)
def test_a_faulty_forcing_is_refused(forcing):
    with pytest.raises(pg.InputError, match="forcing: "):
        pg.generate(ROD, 2, forcing=forcing)


@pytest.mark.parametrize("form", ["array", "tensor", "list", "xarray", "falling"])
def test_solve_takes_a_batch_of_arrays(form):
    x, k = np.linspace(0, 1, 70), np.pi * np.arange(1, 4)[:, None]
    x = x[::-1] if form == "falling" else x
    f, f_grid = np.sin(k * x), None if form == "xarray" else [x]
    f = {"tensor": torch.tensor(f), "list": f.tolist(), "xarray": xr.DataArray(f, {"x": x}, ["sample", "x"])}.get(
        form, f
    )
    assert pg.solve(ROD, f, X[:, None], f_grid=f_grid) == pytest.approx(np.sin(k * X) / k**2, abs=1e-7)
    assert pg.solve(ROD, f[0], X[:, None], f_grid=f_grid) == pytest.approx(np.sin(np.pi * X) / np.pi**2, abs=1e-7)


def test_solve_and_outputs_repeat_a_data_set_with_every_kind_of_input():
    keys = {"neumann": ["top", "bottom"], "dirichlet": {"left": "input"}, "sources": {"heater": {"region": "x < 0.5"}}}
    keys |= {"fields": {"k": {"range": [1, 2], "length": 1}}, "parameters": {"c": {"range": [0, 5]}}}
    keys |= {"diffusion": "k", "reaction": "c", "outputs": {"level": {"mean": "domain"}}}
    data = pg.generate(SQUARE | keys, 3)
    inputs = {name: getattr(data, name) for name in ("f", "flux", "dirichlet", "sources", "fields", "parameters")}
    assert pg.solve(data.problem, **inputs) == pytest.approx(data.u, abs=1e-3 * np.abs(data.u).max())
    assert pg.outputs(data.problem, **inputs)["level"] == pytest.approx(data.outputs["level"], rel=1e-3)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"f": np.ones(41)}, r"not that of the sensors, \(40,\).*give f_grid"),
        ({"f": np.ones(40), "f_grid": [X]}, r"Give \(51,\)"),
        ({"f": np.full(40, np.nan)}, "NaN"),
        ({"f": np.ones((2, 40)), "flux": {"right": [1, 2, 3]}}, "f has 2, and flux on right has 3"),
        ({"f": np.ones((0, 40))}, "at least 1"),
    ],
)
def test_solve_refuses_arrays_that_do_not_fit(inputs, message):
    with pytest.raises(pg.InputError, match=message):
        pg.solve(pg.Problem.from_dict(ROD.definition | {"neumann": ["right"]}), **inputs)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_data_loader_gives_the_arguments_of_predict(plate_data, tmp_path, is_stored):
    plate_data.save(tmp_path / "data.h5")
    data = pg.Dataset.from_file(tmp_path / "data.h5") if is_stored else plate_data
    batch, model = next(iter(torch.utils.data.DataLoader(data, batch_size=5))), pg.fit(data)
    assert np.array_equal(batch.pop("u"), data.u[:5])
    assert torch.equal(model(**batch), model(data.f[:5], data[:5].flux))
    assert len(list(data[:7])) == 7
    assert np.array_equal(data[-1]["f"], data.f[-1]) and np.array_equal(data[np.int64(2)]["u"], data.u[2])


@pytest.mark.parametrize(
    "rows", [[7, 2, 2, -1], np.arange(80) % 9 == 1, slice(None, None, -3), torch.tensor([5, 1]), range(4)]
)
def test_a_selection_is_a_data_set_that_keeps_the_numbers_of_its_samples(line_data, tmp_path, rows):
    line_data[rows].save(tmp_path / "some.h5")
    some = pg.Dataset.from_file(tmp_path / "some.h5")
    assert np.array_equal(some.u, line_data.u[rows]) and np.array_equal(some.f, line_data.f[rows])
    assert np.array_equal(some.indices, np.arange(80)[rows])
    assert np.array_equal(some[[1, 0]].u, some.u[[1, 0]])


@pytest.mark.parametrize(
    ("rows", "error"),
    [(80, IndexError), ([0, -81], IndexError), ("u", TypeError), ([True], TypeError), (0.5, TypeError)],
)
def test_a_faulty_index_is_refused(line_data, rows, error):
    with pytest.raises(error):
        line_data[rows]
