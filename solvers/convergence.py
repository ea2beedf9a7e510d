"""What the changes in a series of meshes say about the error on the last one."""

import numpy as np

from pgvarmion.solvers.questions import Change

Singularities = dict[tuple[str, bytes], np.ndarray]  # for each `Change.key`, which of its values are infinite

_SLOWEST_RATIO = 0.9
_STAGNATION = 0.85  # A change that keeps this share of its size over two rounds does not fall.


class History:
    """The changes of each round of one search. It adds the values that turn out infinite to the `singularities`."""

    def __init__(self, singularities: Singularities) -> None:
        self.singularities, self.rounds = singularities, list[list[Change]]()

    def __len__(self) -> int:
        return len(self.rounds)

    def infinite(self, change: Change) -> np.ndarray:
        return self.singularities.get(change.key, np.zeros(len(change.amounts), dtype=bool))

    def failing_after(self, changes: list[Change]) -> list[Change]:
        """Add a round. Return the errors that are above their aim, apart from those of infinite values."""
        self.rounds.append(changes)
        # Before u itself is resolved, nothing else can be expected to converge.
        is_settled = len(self) > 3 and all(u.errors.max() <= u.limit for u, *_ in self.rounds[-3:])
        errors = []
        for *earlier, last in zip(*self.rounds, strict=True):
            if is_settled and last.may_be_infinite and not last.is_widespread:
                self.singularities[last.key] = self.infinite(last) | _does_not_converge(earlier[-2], earlier[-1], last)
            errors.append(last.times(~self.infinite(last) * (_error_over_change(earlier[-1], last) if earlier else 1)))
        return [each for each in errors if each.errors.max() > each.aim]


def _error_over_change(before: Change, last: Change) -> float:
    """An error that falls by the factor ρ in each round is ρ / (1 − ρ) times its change.

    Near a strong singularity, as in a checkerboard, that is many times more than the change.
    """
    if last.is_derivative or before.errors.max() <= last.aim / 4:  # The mesh was not refined for these values.
        return 1.0
    ratio = min((last.errors.max() / last.share) / (before.errors.max() / before.share), _SLOWEST_RATIO)
    return max(1.0, ratio / (1 - ratio))


def _does_not_converge(first: Change, second: Change, third: Change) -> np.ndarray:
    """Whether each value has changed by as much in the last of three rounds as in the first."""
    is_large = np.minimum(second.amounts, third.amounts) > third.aim / 2 * third.scales
    return is_large & (third.amounts > _STAGNATION * first.amounts)
