"""Newton's method and Anderson acceleration for a batch of nonlinear systems F(x) = 0.

The first axis of every tensor counts the samples, and each sample is a system of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.tensors import is_recording

LinearSolver = Callable[[Tensor], Tensor]  # maps a residual r to J⁻¹ r, where J is the Jacobian
Function = Callable[[Tensor, Tensor], Tensor]  # It takes the unknowns x, and data that is fixed for each sample.
_ANDERSON_MEMORY, _MOST_ITERATIONS = 12, 60


class Damping(NamedTuple):
    """The line search of Newton's method, which halves a step until the residual F falls.

    A step is first scaled down so that no entry exceeds `longest_step`, and then halved up to `most_halvings` times.
    With `natural_test`, the residual is measured as |J⁻¹F| with the last Jacobian J (Deuflhard's natural monotonicity
    test), so that the scaling of the equations does not matter. If no halving helps, the sample stops iterating,
    unless `accepts_failure` lets it take the shortest step and go on.
    """

    most_halvings: int = 20
    longest_step: float = torch.inf
    natural_test: bool = False
    accepts_failure: bool = False


class NonlinearSystem(ABC):
    """A batch of equations F(x) = 0. A subclass gives F and solves with its Jacobian, and this class finds x."""

    damping = Damping()

    @abstractmethod
    def residual(self, x: Tensor) -> Tensor:
        """F(x), with the shape of x."""

    @abstractmethod
    def linearised(self, x: Tensor) -> tuple[Tensor, LinearSolver]:
        """F(x), and a differentiable solver for the Jacobian of F at x."""

    @abstractmethod
    def has_converged(self, x: Tensor, step: Tensor) -> Tensor:
        """Whether the full Newton step from x is within the tolerance: (samples,)."""

    def newton(self, start: Tensor, most_steps: int = 50) -> tuple[Tensor, LinearSolver, Tensor]:
        """Solve by damped Newton steps from `start`.

        Returns x, the solver for the last Jacobian, and whether each sample converged. The iteration carries no
        derivatives; `with_derivatives` adds them afterwards.
        """
        _refuse_recording()
        x, stalled = start, start.new_zeros(len(start), dtype=torch.bool)
        for _ in range(most_steps):
            residual, solve = self.linearised(x)
            step = -solve(residual).detach()
            is_finite = step.flatten(1).isfinite().all(dim=1)
            converged = self.has_converged(x, step) & is_finite
            if (converged | stalled | ~is_finite).all():
                return torch.where(_by_sample(converged, x), x + step, x), solve, converged
            step, is_accepted = self._line_search(x, step, residual, solve, converged)
            stalled = ~(is_accepted | self.damping.accepts_failure)
            x = torch.where(_by_sample(stalled, x), x, x + step)
        return x, solve, converged

    def _line_search(
        self, x: Tensor, step: Tensor, residual: Tensor, solve: LinearSolver, converged: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Shorten each sample's Newton step as `damping` prescribes. Also returns whether the step passed the test."""
        damping = self.damping
        size = _norms(step if damping.natural_test else residual)
        excess = step.flatten(1).abs().amax(dim=1) / damping.longest_step
        step = step / _by_sample(excess.clamp(min=1), x)
        for _ in range(damping.most_halvings):
            trial = self.residual(x + step)
            is_accepted = converged | (_norms(solve(trial) if damping.natural_test else trial) < size)
            if is_accepted.all():
                break
            step = torch.where(_by_sample(is_accepted, x), step, step / 2)
        return step, is_accepted

    def with_derivatives(self, solution: Tensor) -> Tensor:
        """Make a converged solution differentiable with respect to the data that F depends on.

        A Newton step leaves the solution's value as it is, but automatic differentiation of that step gives the
        derivative of the implicit function. After two steps, the derivatives are exact up to the third order.
        """
        for _ in range(2):
            residual, solve = self.linearised(solution)
            solution = solution - solve(residual)
        return solution


@dataclass(frozen=True)
class DenseSystem(NonlinearSystem):
    """The equations function(x, given) = 0 for x of shape (samples, n), with a dense (samples, n, n) `jacobian`.

    The tolerance is relative to |x|, or to `least_size` if that is larger, so that the solution x = 0 can be reached.
    """

    function: Function
    jacobian: Function
    given: Tensor
    least_size: float = 0.0

    def subset(self, rows: Tensor) -> "DenseSystem":
        return replace(self, given=self.given[rows])

    def determinant_signs(self, x: Tensor) -> Tensor:
        """The sign of the determinant of each Jacobian. Each has its own call, as torch's batched LU is unreliable."""
        return torch.stack([torch.linalg.slogdet(matrix).sign for matrix in self.jacobian(x, self.given)])

    def residual(self, x: Tensor) -> Tensor:
        return self.function(x, self.given)

    def linearised(self, x: Tensor) -> tuple[Tensor, LinearSolver]:
        matrix = self.jacobian(x, self.given)
        return self.residual(x), lambda right: solve_rows(matrix.mT, right[:, None])[:, 0]

    def has_converged(self, x: Tensor, step: Tensor) -> Tensor:
        return _norms(step) <= _tolerance(x) * _norms(x).clamp(min=self.least_size)


def anderson(system: DenseSystem, start: Tensor) -> tuple[Tensor, Tensor]:
    """Solve the system by Anderson acceleration. Returns x, and whether each sample converged.

    It needs no Jacobian, but assumes that the Jacobian is the identity plus a bounded operator. Each iterate combines
    the previous ones so that their residuals cancel as far as possible. Samples leave the batch as they converge.
    """
    _refuse_recording()
    residual, given = system.function, system.given
    solution, converged = start.clone(), given.new_zeros(len(given), dtype=torch.bool)
    rows = torch.arange(len(given), device=given.device)
    x, r = start, residual(start, given)
    # The Jacobian may be far larger than the identity, so a trial step measures its size to set the relaxation.
    stiffness = _norms(r - residual(x - 0.3 * r, given)) / (0.3 * _norms(r))
    relaxation = (1 / stiffness.nan_to_num(1)).clamp(0.02, 1)[:, None] * 0.7
    steps = changes = x.new_zeros(len(x), 0, x.shape[1])  # the latest differences of x and of r
    for _ in range(_MOST_ITERATIONS):
        gram = changes @ changes.mT
        ridge = _tolerance(r) ** 1.5 * gram.diagonal(dim1=1, dim2=2) + torch.finfo(r.dtype).tiny
        weights = torch.linalg.solve_ex(gram + torch.diag_embed(ridge), changes @ r[:, :, None])[0].mT
        step = (weights @ (relaxation[:, None] * changes - steps))[:, 0] - relaxation * r
        x, previous = x + step, r
        r = residual(x, given)
        steps = torch.cat([steps[:, 1 - _ANDERSON_MEMORY :], step[:, None]], dim=1)
        changes = torch.cat([changes[:, 1 - _ANDERSON_MEMORY :], (r - previous)[:, None]], dim=1)
        solution[rows], converged[rows] = x, system.has_converged(x, r)
        unfinished = ~converged[rows] & r.isfinite().all(dim=1)
        if not unfinished.any():
            break
        state = rows, x, r, given, relaxation, steps, changes
        rows, x, r, given, relaxation, steps, changes = (each[unfinished] for each in state)
    return solution, converged


def _refuse_recording() -> None:
    """A record would repeat the steps of its example input, and so be wrong for any input that needs more of them."""
    if is_recording():
        raise InputError(
            "This model cannot be traced or exported, because it iterates until each input has converged. "
            "Call the model itself from Python."
        )


def _tolerance(values: Tensor) -> float:
    """The relative tolerance that the floating-point type of `values` allows."""
    return max(1e-7, 100 * torch.finfo(values.dtype).eps)


def _norms(values: Tensor) -> Tensor:
    """The Euclidean norm of each sample, without derivatives: (samples, ...) -> (samples,)."""
    return values.detach().flatten(1).norm(dim=1)


def _by_sample(values: Tensor, like: Tensor) -> Tensor:
    """Reshape (samples,) values so that they broadcast against the tensor `like`."""
    return values.view(-1, *[1] * (like.ndim - 1))
