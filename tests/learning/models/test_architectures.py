"""The networks, against the paper's formulas and sizes."""

import numpy as np
import pytest
import torch

import pgvarmion as pg
from pgvarmion.data.bases import fixed_basis
from pgvarmion.data.layout import Layout
from pgvarmion.learning.layers.hat_network import hat
from pgvarmion.learning.models.bnet import BNet
from pgvarmion.learning.models.deeponet import LDeepONet
from pgvarmion.learning.models.fno import FNO
from pgvarmion.learning.models.pg_varmion import PGVarMiON
from pgvarmion.learning.models.scaled_varmion import ScaledVarMiON
from pgvarmion.learning.registry import FNORecipe, HatRecipe
from pgvarmion.workflow.study.plan import Plan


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
        model: cls(layout, basis, case.recipes[model]).parameter_count
        for model, cls in {"pg-varmion": ScaledVarMiON, "l-deeponet": LDeepONet, "bnet": BNet, "fno": FNO}.items()
    }
    assert (found["pg-varmion"], found["l-deeponet"], found["bnet"]) == counts
    assert fno is None or found["fno"] == pytest.approx(fno, rel=0.05)


def test_the_papers_class_follows_its_equations_and_the_scaled_model_agrees():
    plate = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "neumann": ["top"], "sensors": 5, "nodes": 8}
    layout = Layout.of(pg.Problem.from_dict(plate))
    basis = fixed_basis("sines-3", layout)
    paper, scaled = (cls(layout, basis, HatRecipe()).double() for cls in (PGVarMiON, ScaledVarMiON))
    scaled.network = paper.network
    generator = np.random.default_rng(0)
    f, flux, points = generator.normal(size=(5, 5)), generator.normal(size=5), generator.random((4, 2))

    interior, top = layout.load_grids()
    a, a_boundary = (paper.network_at(grid.points, None).detach().numpy().T for grid in (interior, top))
    beta = a @ (interior.volumes * f).ravel() + a_boundary @ (top.volumes.ravel() * flux)  # (3.7)
    for model in (paper, scaled):
        assert model.predict(f, {"top": flux}, points=points) == pytest.approx(beta @ basis.at(points))  # (3.8)
        assert model.weighting_functions(interior.points) == pytest.approx(basis.gram() @ a, abs=1e-12)  # (3.6)


def test_hat_and_its_gradient_are_those_of_three_relus():
    z = torch.linspace(-1.01, 3.02, 50, requires_grad=True)
    printed = z.relu() - (2 * z - 2).relu() + (z - 2).relu()
    torch.testing.assert_close(hat(z), printed)
    torch.testing.assert_close(torch.autograd.grad(hat(z).sum(), z), torch.autograd.grad(printed.sum(), z))


def test_a_fourier_layer_is_a_truncated_fft(line_data):
    torch.manual_seed(0)
    model = FNO(line_data.layout, None, FNORecipe(width=3, modes=5)).double()
    layer, hidden = model.layers[0], torch.randn(3, 2, 200, dtype=torch.float64)
    mixed = torch.einsum("koi,isk->osk", torch.complex(*layer.kernel), torch.fft.rfft(hidden)[..., :5])
    expected = layer.local(hidden.flatten(1)) + torch.fft.irfft(mixed, 200).flatten(1)
    torch.testing.assert_close(layer(hidden.flatten(1), model.analysis, model.synthesis), expected)
