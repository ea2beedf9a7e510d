"""Data with a row for each sample and point."""

import numpy as np

from pgvarmion.errors import InputError


def table_of_rows(samples: np.ndarray, points: np.ndarray, label: str) -> np.ndarray:
    """The (samples, points) numbers of the rows, from the (rows, k) marks of their samples and their (rows, d) points.

    Samples and points keep the order in which they first appear.
    """
    sample_numbers, point_numbers = _numbered(samples), _numbered(points)
    shape = sample_numbers.max() + 1, point_numbers.max() + 1
    places = np.ravel_multi_index((sample_numbers, point_numbers), shape)
    if len(np.unique(places)) != shape[0] * shape[1] or len(places) != shape[0] * shape[1]:
        raise InputError(
            f"{label} has {len(places)} rows, for {shape[0]} samples and {shape[1]} points. Give each sample one row "
            "at each of the same points, by interpolation if need be."
        )
    return np.argsort(places).reshape(shape)


def _numbered(rows: np.ndarray) -> np.ndarray:
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows.reshape(len(rows), -1)])
