"""The discrete equations of a learned form. They take one linear solve, or Newton's method if they depend on u."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.numerics.root_finding import Damping, LinearSolver, NonlinearSystem
from pgvarmion.learning.predictors.form.scheme import GridInputs, Slot, discretised
from pgvarmion.learning.predictors.form.stencil import BlockLU, Stencil
from pgvarmion.learning.predictors.form.terms import LearnedTerm, coefficients

MOST_STEPS = 40
_MOST_WARM_STEPS = 8  # Training starts Newton's method from the data's own u, and rejects weights that need more.
_LONGEST_STEP = 0.2  # as a fraction of the range of u in training; far outside it, the polynomials have false roots


class Equations(NonlinearSystem):
    """The finite-volume equations A(u) u = b(u) for given weights and inputs. u has the shape (samples, *grid).

    `trained_gaps` are the `GridInputs.gaps` of the grid on which the weights were fitted.
    """

    def __init__(self, weights: Mapping[LearnedTerm, Tensor], inputs: GridInputs, trained_gaps: np.ndarray) -> None:
        self.inputs, self.trained_gaps = inputs, trained_gaps
        self.nonlinear = {term: each for term, each in weights.items() if term.is_nonlinear}
        self.fixed = coefficients({term: each for term, each in weights.items() if not term.is_nonlinear}, inputs)
        self.u_span = inputs.u_range[1] - inputs.u_range[0]
        self.damping = Damping(8, _LONGEST_STEP * self.u_span, natural_test=True, accepts_failure=True)

    def coefficients(self, u: Tensor) -> dict[Slot, Tensor]:
        """The scheme's coefficients at u: the fixed ones plus those of the terms that depend on u."""
        varying = coefficients(self.nonlinear, replace(self.inputs, u=u))
        return self.fixed | {slot: values + self.fixed.get(slot, 0) for slot, values in varying.items()}

    def residual(self, x: Tensor) -> Tensor:
        stencil, load = discretised(self.inputs, self.coefficients(x), self.trained_gaps)
        return stencil(x) - load

    def linearised(self, x: Tensor) -> tuple[Tensor, LinearSolver]:
        """The residual at x, and the LU factors of its Jacobian.

        The nodes get 2d + 1 colours, such that all nodes of a stencil differ in colour. One backward pass then gives
        the Jacobian's rows for all nodes of one colour.
        """
        shape, count = x.shape[1:], 2 * x.ndim - 1
        colours = torch.from_numpy(np.tensordot(np.arange(1, x.ndim), np.indices(shape), 1) % count).to(x.device)
        residual, backward, *_ = torch.func.vjp(self.residual, x)
        rows = torch.stack([backward((colours == colour).to(x).expand_as(x))[0] for colour in range(count)])

        def entries(axis: int, shift: int) -> Tensor:
            """The derivative of each node's residual with respect to u at the node `shift` further along the axis."""
            neighbours = np.arange(shape[axis]) + shift
            inside = self.inputs.along(axis, (neighbours >= 0) & (neighbours < shape[axis]))
            return rows.roll(-shift, 2 + axis).gather(0, colours.expand(1, *x.shape))[0] * inside

        lower, upper = ([-entries(axis, shift) for axis in range(len(shape))] for shift in (-1, 1))
        return residual, BlockLU(Stencil(entries(0, 0), lower, upper)).solve

    def has_converged(self, x: Tensor, step: Tensor) -> Tensor:
        return step.flatten(1).abs().amax(dim=1) <= max(1e-6, 300 * torch.finfo(x.dtype).eps) * self.u_span

    def solve(
        self, start: Tensor | None = None, most_steps: int = _MOST_WARM_STEPS
    ) -> tuple[Tensor, LinearSolver, Tensor]:
        """Return u, a solver for the Jacobian there, and whether each sample converged.

        Without a `start`, Newton's method starts from the solution with the coefficients frozen at the middle of the
        range of u in training. That guess has the right values on the Dirichlet faces.
        """
        if self.nonlinear and start is not None:
            return self.newton(start, most_steps)
        inputs = self.inputs
        middle = inputs.log_scaled.new_full((len(inputs), *inputs.shape), sum(inputs.u_range) / 2)
        stencil, load = discretised(inputs, self.coefficients(middle), self.trained_gaps)
        solve = BlockLU(stencil).solve
        if self.nonlinear:
            return self.newton(solve(load).detach().clamp(*inputs.u_range), MOST_STEPS)
        return solve(load), solve, load.new_ones(len(load), dtype=torch.bool)
