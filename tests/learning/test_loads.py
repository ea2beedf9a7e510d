"""A load that is a formula, a function or values on a finer grid is integrated, and not only sampled."""

import numpy as np
import pytest
import torch
from expected_warnings import LARGE_ERROR, may_warn, warns
from meshes import box_file, zero_elsewhere

import pgvarmion as pg

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}
CENTRE = [[0.5]]


@pytest.fixture(scope="module", params=["uniform", "gauss"])
def rod(request):
    return pg.fit(pg.generate(ROD | {"sensors": {"rule": request.param}}, 200))


def green(x, source):
    return np.minimum.outer(x, source) * (1 - np.maximum.outer(x, source))


@pytest.mark.parametrize("half", [0.004, 0.015, 0.05])
def test_a_heater_between_the_sensors(rod, half):
    x, true = (np.arange(2000) + 0.5) / 2000, 2 * half * 0.2 * 0.5
    for f, f_grid in (
        (f"abs(x - 0.5) < {half}", None),
        (lambda x: abs(x - 0.5) < half, None),
        (1.0 * (abs(x - 0.5) < half), [x]),
    ):
        assert rod.predict(f, f_grid=f_grid, points=[[0.2]], check=False) == pytest.approx(true, rel=0.015)


@pytest.mark.parametrize("on_file", [False, True])
def test_a_heater_on_a_plate_has_the_value_of_its_series(tmp_path, on_file):
    where = {"mesh": box_file(tmp_path / "square.msh", 2, 16)} if on_file else {"domain": {"x": [0, 1], "y": [0, 1]}}
    keys = where | {"diffusion": 1}
    model, n = pg.fit(pg.generate(zero_elsewhere(keys) if on_file else keys, 500)), np.pi * np.arange(1, 999, 2)
    terms = 4 * np.sin(0.05 * n) / n
    u = model.predict("abs(x - 0.5) < 0.05 and abs(y - 0.5) < 0.05", points=[[0.5, 0.5]])
    assert u == pytest.approx(np.sum(np.outer(terms, terms) / np.add.outer(n**2, n**2)), rel=0.02)


@pytest.mark.parametrize("width", [0.02, 0.005, 0.002])
def test_the_estimate_for_values_on_a_finer_grid_is_near_the_error(rod, width):
    fine, nodes = np.linspace(0, 1, 1001), rod.layout.nodes
    f = np.exp(-(((fine - 0.5) / width) ** 2))
    true = green(rod.u_grid[0], fine) @ f / 1000
    error = np.sqrt((rod.predict(f, f_grid=[fine]) - true) ** 2 @ nodes.volumes / (true**2 @ nodes.volumes))
    assert 1 / 3 < rod.estimate_error(f, f_grid=[fine]) / error < 3


def test_the_derivative_by_values_on_a_finer_grid_is_greens_function(rod):
    fine, zeros = np.linspace(0, 1, 1001), torch.zeros(1001, dtype=torch.float64)
    found = 1000 * torch.func.jacrev(lambda f: rod.predict(f, f_grid=[fine], points=CENTRE))(zeros)[0].numpy()
    true = green(0.5, fine)
    assert np.linalg.norm(found - true) < 0.02 * np.linalg.norm(true)


def test_a_function_in_torch_stays_differentiable(rod):
    """A narrow load of the total √π w at c < 1/2 gives u(1/2) = √π w c / 2."""

    def value(centre):
        return rod.predict(lambda x: torch.exp(-(((torch.as_tensor(x) - centre) / 0.05) ** 2)), points=CENTRE)[0]

    centre = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    value(centre).backward()
    for slope in (centre.grad, torch.func.grad(value)(centre.detach())):
        assert float(slope) == pytest.approx(np.sqrt(np.pi) * 0.05 / 2, rel=0.03)


def test_a_function_that_takes_only_tensors(rod):
    assert rod.predict(lambda x: torch.sin(np.pi * x), points=CENTRE) == pytest.approx(np.pi**-2, rel=1e-5)


def test_what_the_sensors_cannot_hold_is_warned_of(rod):
    with warns(LARGE_ERROR):
        rod.predict("sin(90*pi*x)")


def test_values_on_a_linspace_are_right_by_default():
    model, x = pg.fit(pg.generate(ROD, 200)), np.linspace(0, 1, 40)
    bump = np.exp(-(((x - 0.2) / 0.07) ** 2))
    assert model.f_grid[0] == pytest.approx(x)
    assert model.predict(bump, points=CENTRE) == pytest.approx(np.sqrt(np.pi) * 0.07 * 0.2 / 2, rel=2e-3)


@pytest.mark.parametrize("name", ["diffusion-1d", "advection-1d", "vortex-2d"])
def test_the_papers_problems_keep_their_gauss_sensors(name):
    x = pg.Problem.from_file(name).sensor_grid.axes[0]
    assert 2 * x - 1 == pytest.approx(np.polynomial.legendre.leggauss(len(x))[0])


def test_a_subclass_of_tensor_is_a_tensor(rod):
    class Labelled(torch.Tensor):
        pass

    assert float(rod.predict(torch.ones(40).as_subclass(Labelled), points=CENTRE)) == pytest.approx(0.125, rel=1e-4)


@pytest.fixture(scope="module")
def learned_form():
    return pg.fit(pg.generate(ROD | {"neumann": ["right"], "forcing": {"kind": "grf"}}, 40), model="learned-form")


def error_for_a_wave(model, half_waves):
    k, x = half_waves * np.pi, np.linspace(0, 1, 101)
    true = (np.sin(k * x + 0.75) - np.sin(0.75)) / k**2 - x * np.cos(k + 0.75) / k
    return np.linalg.norm(model.predict(f"sin({k}*x + 0.75)", points=x[:, None]) - true) / np.linalg.norm(true)


def test_a_learned_form_keeps_the_integral_of_a_short_wave(learned_form):
    assert error_for_a_wave(learned_form, 30) < 0.02


@pytest.mark.parametrize("half_waves", [41, 60])
def test_a_learned_form_sees_waves_that_are_too_short_for_its_sensors(learned_form, half_waves):
    with may_warn(LARGE_ERROR):
        error = error_for_a_wave(learned_form, half_waves)
    assert learned_form.estimate_error(f"sin({half_waves}*pi*x + 0.75)") > error / 3
