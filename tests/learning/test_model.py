"""What every model promises its caller."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from expected_warnings import LARGE_ERROR, warns
from support import assert_transforms_agree

import pgvarmion as pg
from pgvarmion.learning.registry import MODELS

TRAINED = [kind.name for kind in MODELS.values() if kind.is_trained]
WITH_PSI = [kind.name for kind in MODELS.values() if kind.learns_psi and kind.basis == "functions"]


@pytest.fixture(scope="module")
def models(plate_data):
    settings = {name: {"epochs": 2} if MODELS[name].by_gradient else {} for name in TRAINED}
    data = {name: plate_data[:10] if name == "learned-form" else plate_data for name in TRAINED}
    return {name: pg.fit(data[name], "splines-4", name, settings=settings[name]) for name in TRAINED}


@warns(LARGE_ERROR)
@pytest.mark.slow
def test_saved_models_predict_the_same_in_a_new_process(models, plate_data, tmp_path):
    plate_data.save(tmp_path / "data.h5")
    for name, model in models.items():
        model.save(tmp_path / f"{name}.h5")
    script = (
        "import numpy, pgvarmion as pg, sys; data = pg.Dataset.from_file('data.h5')\n"
        "numpy.savez('u', **{name: pg.load(name + '.h5').predict(data.f, data.flux) for name in sys.argv[1:]})\n"
        "assert 'nutils' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, *models], cwd=tmp_path, check=True)
    for name, model in models.items():
        assert np.load(tmp_path / "u.npz")[name] == pytest.approx(
            model.predict(plate_data.f, plate_data.flux), rel=1e-13
        )


@pytest.mark.parametrize("name", TRAINED)
@pytest.mark.slow
def test_gradients_pass_gradcheck(models, plate_data, name):
    f, flux = plate_data.f[:1], plate_data.flux["top"][:1]
    scales = np.abs(f).max(), np.abs(flux).max()
    inputs = [torch.tensor(values / scale, requires_grad=True) for values, scale in zip((f, flux), scales, strict=True)]

    def predict(f, flux):
        return models[name](f * scales[0], {"top": flux * scales[1]}, points=[[0.01, 0.015], [0.03, 0.02]])

    assert torch.autograd.gradcheck(predict, inputs)


@warns(LARGE_ERROR)
@pytest.mark.parametrize("name", TRAINED)
def test_points_at_the_nodes_give_the_nodal_values(models, plate_data, name):
    tests = plate_data[:3]
    at_points = models[name].predict(tests.f, tests.flux, points=tests.layout.nodes.points)
    assert at_points.reshape(3, 20, 16) == pytest.approx(models[name].predict(tests.f, tests.flux), abs=1e-8)


@warns(LARGE_ERROR)
@pytest.mark.parametrize("name", WITH_PSI)
def test_predictions_follow_from_the_weighting_functions(models, plate_data, name):
    model, layout = models[name], plate_data.layout
    loads = plate_data.loads * layout.load_weights @ model.weighting_functions(layout.load_points).T
    beta = np.linalg.solve(model.basis.gram(layout.gradient_weight), loads.T).T
    expected = plate_data.offset + np.tensordot(beta, model.basis.on(layout.nodes), 1)
    assert model.predict(plate_data.f, plate_data.flux) == pytest.approx(expected)


@warns(LARGE_ERROR)
def test_a_sine_basis_expands_axis_by_axis_to_the_same_values():
    data = pg.generate(
        {"domain": {"x": [0, 1], "y": [0, 2]}, "diffusion": 1, "mesh": {"elements": 20}, "sensors": 8}, 5
    )
    model = pg.fit(data, "sines-5")
    assert model.space.mixing is not None
    assert model.predict(data.f).reshape(5, -1) == pytest.approx(model.predict(data.f, points=data.layout.nodes.points))


@pytest.mark.parametrize("name", TRAINED)
def test_one_nan_is_found(models, plate_data, name):
    flux = plate_data.flux["top"].copy()
    flux[3, 0] = np.nan
    with pytest.raises(pg.InputError, match=r"flux on top: is NaN or infinite at index \[3, 0"):
        models[name].predict(plate_data.f, {"top": flux})


def test_single_samples_numbers_and_expressions(models, plate_data):
    model = models["pg-varmion-direct"]
    assert model.predict(0) == pytest.approx(plate_data.offset)
    x, y = np.meshgrid(*model.f_grid, indexing="ij")
    batch = model.predict(np.array([1e9 * x * y] * 2), {"top": np.full(14, 1e4)})
    assert batch[1] == pytest.approx(model.predict("1e9*x*y", {"top": 1e4}))
    assert model.predict(plate_data.f[:0]).shape == (0, 20, 16)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f": np.zeros((2, 12, 14))}, r"f: has shape \(2, 12, 14\), but the sensors need \(samples, 14, 12\)"),
        ({"f": np.full((2, 14, 12), np.nan)}, r"NaN or infinite at index \[0, 0, 0\]"),
        ({"flux": {"top": np.zeros((3, 14))}}, "f has 2 samples but flux on top has 3"),
        ({"flux": {"tpo": 1}}, "did you mean 'top'"),
        ({"points": [[0.05, 0.01]]}, "outside the domain"),
        ({"f_grid": [np.linspace(0, 0.01, 14), np.linspace(0, 0.02, 12)]}, "only a part"),
    ],
)
def test_bad_inputs_name_their_cause(models, arguments, message):
    with pytest.raises(pg.InputError, match=message):
        models["pg-varmion-direct"].predict(**({"f": np.zeros((2, 14, 12))} | arguments))


@warns(LARGE_ERROR)
@pytest.mark.parametrize("name", TRAINED)
def test_the_transforms_of_torch_func_work_on_a_large_batch(models, plate_data, name):
    f, direction = torch.tensor(plate_data.f[:70]), torch.tensor(plate_data.f[70:72])
    for points in (None, [[0.01, 0.015]]):
        assert_transforms_agree(
            lambda t, points=points: (
                models[name].predict(f + torch.tensordot(t, direction, 1), points=points).sum(0).ravel()[:30:7]
            ),
            torch.tensor([0.3, -0.2], dtype=torch.float64),
        )


@pytest.mark.parametrize("name", TRAINED)
def test_a_state_dict_is_copied_or_refused(models, plate_data, name):
    settings = {"epochs": 1} if MODELS[name].by_gradient else {}
    state, f = models[name].state_dict(), plate_data.f[:2]
    for basis in ("splines-4", "sines-4"):
        other = pg.fit(plate_data[:20], basis, name, settings=settings, seed=1)
        depends_on_samples = name in ("pg-varmion-direct", "pg-varmion-reduced", "learned-form")
        if depends_on_samples or (basis == "sines-4" and MODELS[name].basis == "functions"):
            with pytest.raises(pg.InputError, match="copy a model with `save`"):
                other.load_state_dict(state)
        else:
            other.load_state_dict(state)
            assert torch.equal(other(f), models[name](f))
