"""Following a known solution of F(x; given) = 0 to other data, without jumping to another branch of solutions."""

from dataclasses import replace

import torch
from torch import Tensor

from pgvarmion.learning.numerics.root_finding import DenseSystem, anderson

_CHECKED_FRACTIONS = (0.35, 0.7, 0.98)  # of the way from the known solution to the new one
_NEGLIGIBLE_CHANGE = 1e-3  # A solution that is this close to the known one, relatively, is on its branch.
_STAGES = (1, 4, 16)  # the numbers of stages in which the data is changed, until one number succeeds
_STEPS_PER_STAGE = 25


def follow(system: DenseSystem, known: Tensor, known_given: Tensor) -> tuple[Tensor, Tensor]:
    """Solve the system on the branch of the `known` solutions, which belong to the data `known_given`.

    Returns x, and whether each sample has reached a solution on its branch. Anderson's iteration is tried first,
    because it needs no Jacobian. Where its result is in doubt, the data is changed in stages, each solved by Newton's
    method.
    """
    x, is_done = anderson(system, known)
    is_done &= _is_first_root(system, known, x)
    for stages in _STAGES:
        rows = (~is_done & system.given.isfinite().all(dim=1)).nonzero()[:, 0]
        if len(rows):
            staged, is_done[rows] = _in_stages(system.subset(rows), known[rows], known_given[rows], stages)
            x[rows] = torch.where((is_done[rows] | ~x[rows].isfinite().all(dim=1))[:, None], staged, x[rows])
    return x, is_done


def _is_first_root(system: DenseSystem, start: Tensor, root: Tensor) -> Tensor:
    """Whether the residual, in the direction from `start` to `root`, rises steadily to 0 on the line between them.

    If another root lay on the way, or if this one were unstable, the residual would fall somewhere.
    """
    change = root - start
    along = [(system.residual(start + fraction * change) * change).sum(dim=1) for fraction in _CHECKED_FRACTIONS]
    rises = torch.stack([*along, 0 * along[0]]).diff(dim=0) > 0
    return rises.all(dim=0) | (change.norm(dim=1) <= _NEGLIGIBLE_CHANGE * start.norm(dim=1))


def _in_stages(system: DenseSystem, known: Tensor, known_given: Tensor, stages: int) -> tuple[Tensor, Tensor]:
    """Move the data from `known_given` to that of the system in equal stages, and solve after each.

    The determinant of the Jacobian changes its sign between two branches that meet at a fold. So a sample drops out
    when that happens, or when Newton's method fails.
    """
    x, is_on_branch = known.clone(), known.new_ones(len(known), dtype=torch.bool)
    signs = replace(system, given=known_given).determinant_signs(known)
    for stage in range(1, stages + 1):
        rows = is_on_branch.nonzero()[:, 0]
        if not len(rows):
            break
        part = replace(system, given=known_given.lerp(system.given, stage / stages)[rows])
        x[rows], _, converged = part.newton(x[rows], _STEPS_PER_STAGE)
        is_on_branch[rows] = converged & (part.determinant_signs(x[rows]) == signs[rows])
    return x, is_on_branch
