"""The discrete equations of a learned form, and their solution: one solve, or Newton's method if u is in them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.form.scheme import GridInputs, Slot, discretised
from pgvarmion.learning.form.stencil import Factors, Stencil
from pgvarmion.learning.form.terms import Term, coefficients

_MOST_STEPS, _MOST_HALVINGS = 40, 8
_LONGEST_STEP = 0.2  # as a share of the trained range of u
_MOST_WARM_STEPS = 8  # from the data itself; weights that need more are no good


class Equations:
    """A(u) u = b(u) on a site. u is (samples, *grid)."""

    def __init__(self, weights: Mapping[Term, Tensor], site: GridInputs, trained_gaps: np.ndarray) -> None:
        self.site, self.trained_gaps = site, trained_gaps
        self.nonlinear = {term: each for term, each in weights.items() if term.is_nonlinear}
        self.fixed = coefficients({term: each for term, each in weights.items() if not term.is_nonlinear}, site)

    def coefficients(self, u: Tensor) -> dict[Slot, Tensor]:
        varying = coefficients(self.nonlinear, replace(self.site, u=u))
        return self.fixed | {slot: values + self.fixed.get(slot, 0) for slot, values in varying.items()}

    def residual(self, u: Tensor) -> Tensor:
        stencil, load = discretised(self.site, self.coefficients(u), self.trained_gaps)
        return stencil(u) - load

    def _linearised(self, u: Tensor) -> tuple[Tensor, Factors]:
        """The residual and its Jacobian. A backward pass serves all nodes of one of 2d + 1 colours."""
        shape, count = u.shape[1:], 2 * u.ndim - 1
        colours = torch.from_numpy(np.tensordot(np.arange(1, u.ndim), np.indices(shape), 1) % count).to(u.device)
        residual, pull, *_ = torch.func.vjp(self.residual, u)
        columns = torch.stack([pull((colours == colour).to(u).expand_as(u))[0] for colour in range(count)])

        def entries(axis: int, shift: int) -> Tensor:
            """∂ residual_i / ∂ u_(i + shift)"""
            places = np.arange(shape[axis]) + shift
            inside = self.site.along(axis, (places >= 0) & (places < shape[axis]))
            return columns.roll(-shift, 2 + axis).gather(0, colours.expand(1, *u.shape))[0] * inside

        lower, upper = ([-entries(axis, shift) for axis in range(len(shape))] for shift in (-1, 1))
        return residual, Factors(Stencil(entries(0, 0), lower, upper))

    def _first_guess(self) -> Tensor:
        """With the coefficients frozen at the middle of the trained range. This gets the fixed faces right."""
        site = self.site
        middle = site.scaled.new_full((len(site), *site.shape), sum(site.u_range) / 2)
        stencil, load = discretised(site, self.coefficients(middle), self.trained_gaps)
        return Factors(stencil).solve(load[:, None])[:, 0].detach().clamp(*site.u_range)

    def solve(self, start: Tensor | None = None) -> tuple[Tensor, Factors, Tensor]:
        """u, the factors of the Jacobian there, and whether each sample converged."""
        if not self.nonlinear:
            stencil, load = discretised(self.site, self.fixed, self.trained_gaps)
            factors = Factors(stencil)
            return factors.solve(load[:, None])[:, 0], factors, load.new_ones(len(load), dtype=torch.bool)
        site, u = self.site, self._first_guess() if start is None else start
        tolerance = max(1e-6, 300 * torch.finfo(u.dtype).eps) * (site.u_range[1] - site.u_range[0])
        for _ in range(_MOST_STEPS if start is None else _MOST_WARM_STEPS):
            residual, factors = self._linearised(u)
            step = -factors.solve(residual[:, None])[:, 0].detach()
            converged = step.flatten(1).abs().amax(dim=1) <= tolerance
            if (converged | ~step.flatten(1).isfinite().all(dim=1)).all():
                return u + step, factors, converged
            u = self._damped(u, step, factors, converged)
        return u, factors, converged

    def _damped(self, u: Tensor, step: Tensor, factors: Factors, converged: Tensor) -> Tensor:
        """A step is halved until the next one, with the same Jacobian, is shorter: Deuflhard's test."""
        size, per_sample = step.flatten(1).norm(dim=1), (-1, *[1] * (u.ndim - 1))
        # Far beyond the trained range the polynomials have false roots.
        longest = step.flatten(1).abs().amax(dim=1) / (self.site.u_range[1] - self.site.u_range[0])
        step = step / (longest / _LONGEST_STEP).clamp(min=1).view(per_sample)
        for _ in range(_MOST_HALVINGS):
            following = factors.solve(self.residual(u + step)[:, None]).detach().flatten(1).norm(dim=1)
            if (gains := converged | (following < size)).all():
                break
            step = torch.where(gains.view(per_sample), step, step / 2)
        return u + step

    def with_derivatives(self, u: Tensor) -> Tensor:
        """At the solution, Newton steps change nothing but carry the derivatives: two are exact up to the third."""
        for _ in range(2 if self.nonlinear else 0):
            residual, factors = self._linearised(u)
            u = u - factors.solve(residual[:, None])[:, 0]
        return u
