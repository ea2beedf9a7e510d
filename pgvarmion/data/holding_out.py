"""Which samples are kept back to measure an error. They are the last ones, so sorted data must be reordered first."""

from dataclasses import replace

import numpy as np

from pgvarmion.data.dataset import Dataset

_MOST_VALUES = 250_000_000  # Reordering needs the data in memory.


def with_interior_last(data: Dataset, count: int) -> Dataset:
    """The data itself, unless it is sorted by a parameter. Then it is shuffled, with `count` interior samples last.

    The end of a sweep lies outside the range of the rest, so its error says nothing about predictions inside.
    """
    columns = [np.asarray(values) for values in data.parameters.values()]
    is_too_large = len(data) * (data.layout.sensors.size + data.layout.nodes.size) > _MOST_VALUES
    if is_too_large or not any(map(_is_sorted, columns)):
        return data
    extremes = np.sum([(values == values.min()) | (values == values.max()) for values in columns], axis=0)
    shuffled = np.random.default_rng(0).permutation(len(data))
    last = shuffled[np.argsort(extremes[shuffled], kind="stable")[:count]]
    order = np.r_[shuffled[~np.isin(shuffled, last)], last]
    return replace(data, arrays={name: np.asarray(values)[order] for name, values in data.arrays.items()})


def _is_sorted(values: np.ndarray) -> bool:
    """Whether the values rise or fall with the sample's number, by more than chance could make them."""
    ranks = np.searchsorted(np.sort(values), values)
    if len(values) < 4 or not ranks.any():
        return False
    return bool(abs(np.corrcoef(ranks, np.arange(len(values)))[0, 1]) > np.clip(4 / np.sqrt(len(values)), 0.5, 0.9))
