"""Newton's method and Anderson acceleration, against roots that are known in closed form."""

import pytest
import torch

from pgvarmion.learning.numerics.root_finding import Damping, DenseSystem, anderson


def arctangent(given):
    """arctan x = given. Newton's method diverges from |x| > 1.4 without damping, and there is no root beyond π/2."""
    return DenseSystem(lambda x, given: x.atan() - given, lambda x, _: torch.diag_embed(1 / (1 + x**2)), given)


@pytest.mark.parametrize("damping", [Damping(), Damping(8, 2.0, natural_test=True, accepts_failure=True)])
def test_damped_steps_converge_from_afar_whatever_the_other_samples_do(damping, monkeypatch):
    monkeypatch.setattr(DenseSystem, "damping", damping)
    given = torch.tensor([[0.3, -1.2], [1.0, 0.1], [2.0, 0.0], [torch.nan, 0.0]], dtype=torch.float64)
    x, _, converged = arctangent(given).newton(torch.full_like(given, 10))
    assert converged.tolist() == [True, True, False, False]
    torch.testing.assert_close(x[:2], given[:2].tan())


def test_the_root_has_exact_derivatives_up_to_the_third():
    given = torch.tensor([[0.7]], dtype=torch.float64, requires_grad=True)
    found, exact = arctangent(given).with_derivatives(given.detach().tan()), given.tan()
    for _ in range(3):
        found, exact = (torch.autograd.grad(each.sum(), given, create_graph=True)[0] for each in (found, exact))
        torch.testing.assert_close(found, exact)


def test_anderson_acceleration_solves_a_cubic():
    roots = torch.linspace(-1, 1, 12, dtype=torch.float64).view(3, 4)
    x, converged = anderson(DenseSystem(lambda x, given: x + x**3 - given, None, roots + roots**3), 0 * roots)
    assert converged.all()
    torch.testing.assert_close(x, roots, atol=1e-6, rtol=0)
