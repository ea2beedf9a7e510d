"""The networks, against the paper's formulas and sizes."""

import doctest
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import numpy as np
import pytest
import torch
from support import imported_names

import pgvarmion as pg
from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import fixed_basis
from pgvarmion.learning import predictors
from pgvarmion.learning.predictors import pg_varmion
from pgvarmion.learning.predictors.fno import FNO
from pgvarmion.learning.predictors.pg_varmion import Hat, PGVarMiON
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.recipes import FNORecipe, VarMiONRecipe
from pgvarmion.learning.registry import MODELS
from pgvarmion.workflow.study.plan import Plan


def untrained(name, layout, basis, recipe):
    return pg.Model(layout, *Setup(layout, basis, recipe).build(MODELS[name]))


@pytest.mark.parametrize(
    ("name", "counts", "fno"),
    [
        ("diffusion-1d", (1180, 1580, 400), 1154),
        ("advection-1d", (3805, 4405, 600), 3953),
        ("vortex-2d", (15250, 175250, 160000), None),
    ],
)
def test_parameter_counts_are_the_papers(name, counts, fno, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a config.yaml in the checkout would change the recipes
    case = Plan({}).cases[name]
    layout = Layout.of(case.problem)
    basis = fixed_basis("paper", layout, case.problem)
    found = {
        model: untrained(model, layout, basis, case.recipes[model]).parameter_count
        for model in ("pg-varmion", "l-deeponet", "bnet", "fno")
    }
    assert (found["pg-varmion"], found["l-deeponet"], found["bnet"]) == counts
    assert fno is None or found["fno"] == pytest.approx(fno, rel=0.05)


def test_the_papers_class_follows_its_equations_and_the_scaled_model_agrees():
    plate = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "neumann": ["top"], "sensors": 5, "nodes": 8}
    layout = Layout.of(pg.Problem.from_dict(plate))
    basis = fixed_basis("sines-3", layout)
    model, generator = untrained("pg-varmion", layout, basis, VarMiONRecipe(hidden=(10, 20))), np.random.default_rng(0)
    f, flux, points = generator.normal(size=(5, 5)), generator.normal(size=5), generator.random((4, 2))
    network, (interior, top) = model.predictor.inner.network, layout.load_grids()

    def cutoff(x):
        return layout.sensors.cutoff(x, ["left", "right", "bottom"], VarMiONRecipe().cutoff, layout.box)

    a, a_boundary = (network(torch.tensor(x)).detach().numpy().T * cutoff(x) for x in (interior.points, top.points))
    beta = a @ (interior.volumes * f).ravel() + a_boundary @ (top.volumes.ravel() * flux)  # (3.7)
    paper = PGVarMiON(
        network, *map(torch.tensor, (layout.load_points, layout.load_weights, cutoff(layout.load_points)))
    )
    assert paper(torch.tensor(np.r_[f.ravel(), flux])).detach().numpy() == pytest.approx(beta)
    assert model.predict(f, {"top": flux}, points=points) == pytest.approx(beta @ basis.at(points))  # (3.8)
    assert model.weighting_functions(interior.points) == pytest.approx(basis.gram() @ a, abs=1e-12)  # (3.6)


def test_the_papers_class_is_trained_with_torch_alone():
    assert not [name for name in imported_names(Path(pg_varmion.__file__)) if name.startswith("pgvarmion")]
    failed, attempted = doctest.testmod(pg_varmion)
    assert attempted
    assert not failed


def test_no_class_of_a_predictor_has_more_than_one_base_class_of_ours():
    modules = [import_module(each.name) for each in walk_packages(predictors.__path__, f"{predictors.__name__}.")]
    classes = {each for module in modules for each in vars(module).values() if isinstance(each, type)}
    ours = {each: [base for base in each.__mro__[1:] if base.__module__.startswith("pgvarmion")] for each in classes}
    assert PGVarMiON in ours
    assert not {each: bases for each, bases in ours.items() if issubclass(each, torch.nn.Module) and len(bases) > 1}


def test_hat_and_its_gradient_are_those_of_three_relus():
    z = torch.linspace(-1.01, 3.02, 50, requires_grad=True)
    printed = z.relu() - (2 * z - 2).relu() + (z - 2).relu()
    torch.testing.assert_close(Hat()(z), printed)
    torch.testing.assert_close(torch.autograd.grad(Hat()(z).sum(), z), torch.autograd.grad(printed.sum(), z))


def test_a_fourier_layer_is_a_truncated_fft(line_data):
    torch.manual_seed(0)
    model = FNO(Setup(line_data.layout, None, FNORecipe(width=3, modes=5))).double()
    layer, hidden = model.layers[0], torch.randn(3, 2, 200, dtype=torch.float64)
    mixed = torch.einsum("koi,isk->osk", torch.complex(*layer.kernel), torch.fft.rfft(hidden)[..., :5])
    expected = layer.local(hidden.flatten(1)) + torch.fft.irfft(mixed, 200).flatten(1)
    torch.testing.assert_close(layer(hidden.flatten(1), model.analysis, model.synthesis), expected)
