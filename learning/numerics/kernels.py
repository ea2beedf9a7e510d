"""Radial kernels k(r), for regression on the parameters μ and for smoothness priors. Each has k(0) = 1."""

from functools import partial

import torch
from torch import Tensor

from pgvarmion.learning.numerics.tensors import is_differentiated

_MATERN_POLYNOMIALS = {
    1.5: [1, 1],
    2.5: [1, 1, 1 / 3],
    3.5: [1, 1, 2 / 5, 1 / 15],
}  # smoothness: coefficients of 1, r, …


def distances(mu: Tensor, centres: Tensor, lengths: Tensor) -> Tensor:
    """The scaled distances r = √5 |(μ − centre) / lengths| between all pairs: (samples, centres).

    `mu` is (samples, parameters), `centres` is (centres, parameters), and each parameter has its own length scale.
    """
    scale = 5**0.5 / lengths
    if is_differentiated(mu):  # torch.cdist has no second derivative, and no first derivative at r = 0.
        return (((mu[:, None] - centres) * scale).square().sum(dim=2) + 1e-16).sqrt()
    # The fast mode of cdist loses digits by cancellation, and ill-conditioned weights would magnify that error.
    return torch.cdist(mu * scale, centres * scale, compute_mode="donot_use_mm_for_euclid_dist")


def matern(r: Tensor, smoothness: float) -> Tensor:
    """The Matérn correlation p(r) e^(−r) for the smoothness ν = 3/2, 5/2 or 7/2, at r = √(2ν) · distance / length."""
    *lower, polynomial = r.new_tensor(_MATERN_POLYNOMIALS[smoothness])
    for coefficient in reversed(lower):
        polynomial = torch.addcmul(coefficient, polynomial, r)
    return polynomial * torch.exp(-r)


def inverse_multiquadric(r: Tensor) -> Tensor:
    """The kernel 1 / √(1 + r²/5). It suits solutions that are analytic in the parameters."""
    return (1 + r**2 / 5).rsqrt()


def gaussian(r: Tensor) -> Tensor:
    """The kernel e^(−r²/10). It suits solutions that are very smooth in the parameters."""
    return torch.exp(-(r**2) / 10)


# The kernels of the snapshot model. Model files store a kernel's index here, so the order must not change.
KERNELS = (partial(matern, smoothness=2.5), inverse_multiquadric, partial(matern, smoothness=1.5), gaussian)
