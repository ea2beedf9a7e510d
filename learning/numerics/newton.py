"""Roots of residual(β, given) for a batch, with a row of β, of `given` and of the `start` for each sample.

Each method gives β, and whether it converged. The residual's Jacobian is the identity plus a bounded rest.
"""

from collections.abc import Callable

import torch
from torch import Tensor

Function = Callable[[Tensor, Tensor], Tensor]
_MEMORY, _MOST_ITERATIONS, _MOST_STEPS = 12, 60, 50


def _tolerance(values: Tensor) -> float:
    return max(1e-7, 100 * torch.finfo(values.dtype).eps)


def anderson(residual: Function, given: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
    """Each iterate mixes the last ones so that their residuals cancel. Samples leave the batch as they converge."""
    solution, converged = start.clone(), given.new_zeros(len(given), dtype=torch.bool)
    rows, beta = torch.arange(len(given), device=given.device), start
    r = residual(beta, given)
    # The linear part may be far too soft, so its step is scaled by the stiffness that a short one meets.
    stiffness = (r - residual(beta - 0.3 * r, given)).norm(dim=1) / (0.3 * r.norm(dim=1))
    mixing = (1 / stiffness.nan_to_num(1)).clamp(0.02, 1)[:, None] * 0.7
    steps, changes = beta.new_zeros(2, len(beta), 0, beta.shape[1])
    for _ in range(_MOST_ITERATIONS):
        gram = changes @ changes.mT
        gram = gram + torch.diag_embed(_tolerance(r) ** 1.5 * gram.diagonal(dim1=1, dim2=2) + torch.finfo(r.dtype).tiny)
        weights = torch.linalg.solve_ex(gram, changes @ r[:, :, None])[0].mT
        step = (weights @ (mixing[:, None] * changes - steps))[:, 0] - mixing * r
        beta, previous = beta + step, r
        r = residual(beta, given)
        steps, changes = (
            torch.cat([old[:, 1 - _MEMORY :], new[:, None]], dim=1)
            for old, new in ((steps, step), (changes, r - previous))
        )
        solution[rows], converged[rows] = beta, r.norm(dim=1) <= _tolerance(r) * beta.norm(dim=1)
        if not (left := ~converged[rows] & r.isfinite().all(dim=1)).any():
            break
        rows, beta, r, given, mixing, steps, changes = (
            each[left] for each in (rows, beta, r, given, mixing, steps, changes)
        )
    return solution, converged


def newton(residual: Function, jacobian: Function, given: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
    """A step is halved until it lowers the residual."""
    beta = start
    r = residual(beta, given)
    for _ in range(_MOST_STEPS):
        step = torch.linalg.solve_ex(jacobian(beta, given), -r)[0]
        converged = step.norm(dim=1) <= _tolerance(r) * beta.norm(dim=1)
        pending = ~converged
        for _ in range(20):
            trial = residual(beta + step, given)
            gains = (pending & (trial.norm(dim=1) < r.norm(dim=1)))[:, None]
            beta, r, pending = (
                torch.where(gains, beta + step, beta),
                torch.where(gains, trial, r),
                pending & ~gains[:, 0],
            )
            if not pending.any():
                break
            step = step / 2
        if (converged | pending).all():
            break
    return beta, converged
