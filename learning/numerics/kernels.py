"""Radial kernels k(r), for regression on the parameters μ and for smoothness priors. Each has k(0) = 1."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from pgvarmion.learning.numerics.tensors import Symbolic, is_differentiated

SAME_PLACE = 1e-6
_MATERN_POLYNOMIALS: dict[float, list[Any]] = {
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
        smoothing = 0 if isinstance(mu, Symbolic) else 1e-16
        return (((mu[:, None] - centres) * scale).square().sum(dim=2) + smoothing).sqrt()
    # The fast mode of cdist loses digits by cancellation, and ill-conditioned weights would magnify that error.
    return torch.cdist(mu * scale, centres * scale, compute_mode="donot_use_mm_for_euclid_dist")


def distance_from_zeros(mu: Tensor, zeros: Tensor, centres: Tensor) -> Tensor:
    """The distance to the nearest of the `zeros`, divided by that to the nearest of the `centres`: (samples,)."""
    to_zero, to_centre = (distances(mu, each, centres.new_ones(1)).amin(dim=1) for each in (zeros, centres))
    return to_zero / to_centre.clamp(min=SAME_PLACE**2)


def matern(r: Tensor, smoothness: float) -> Tensor:
    """The Matérn correlation p(r) e^(−r) for the smoothness ν = 3/2, 5/2 or 7/2, at r = √(2ν) · distance / length."""
    *lower, polynomial = _MATERN_POLYNOMIALS[smoothness]
    for coefficient in reversed(lower):
        polynomial = polynomial * r
        polynomial += coefficient
    return polynomial * torch.exp(-r)


def inverse_multiquadric(r: Tensor) -> Tensor:
    """The kernel 1 / √(1 + r²/5). It suits solutions that are analytic in the parameters."""
    return (1 + r**2 / 5) ** -0.5


def gaussian(r: Tensor) -> Tensor:
    """The kernel e^(−r²/10). It suits solutions that are very smooth in the parameters."""
    return torch.exp(-(r**2) / 10)


# The kernels of the snapshot model. Model files store a kernel's index here, so the order must not change.
KERNELS = (partial(matern, smoothness=2.5), inverse_multiquadric, partial(matern, smoothness=1.5), gaussian)
