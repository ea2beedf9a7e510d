"""How samples and grid axes are arranged in an array that a user brings."""

from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.kronecker import unflatten
from pgvarmion.io.arrays import read_array

Shape = tuple[int, ...]
SIDES = ("rows", "columns")


@dataclass(frozen=True)
class NamedArray:
    """An array, and what messages call it: the argument, or the file and variable that it came from."""

    values: np.ndarray
    label: str
    from_file: bool = False

    @classmethod
    def of(cls, source: Any, name: str, usual: tuple[str, ...] = ()) -> "NamedArray":
        """From an array or a FILE[:VARIABLE], as finite floats."""
        if isinstance(source, str | Path):
            source = cls(read_array(source, usual), str(source), from_file=True)
        given = source if isinstance(source, NamedArray) else cls(source, name)
        try:
            values = np.asarray(given.values.detach().cpu() if hasattr(given.values, "detach") else given.values)
        except ValueError:
            raise InputError(f"{given.label}: its rows differ in length; give every sample all its values") from None
        if values.dtype.kind not in "biuf" or not values.size:
            raise InputError(f"{given.label}: holds {values.size} values of type {values.dtype}; give real numbers")
        if not (finite := np.isfinite(values)).all():
            where = [int(index) for index in np.unravel_index(finite.argmin(), values.shape)]
            raise InputError(f"{given.label}: NaN or infinite at index {where}; correct it, or remove the sample")
        return cls(values.astype(float), given.label, given.from_file)

    def counts(self, grid: Shape) -> dict[str, int]:
        """The number of samples for each side on which they could lie."""
        shape, fitting = self.values.shape, (grid, (prod(grid),))
        if shape in fitting:
            return dict.fromkeys(SIDES, 1)
        options = {"rows": (shape[1:], shape[:1]), "columns": (shape[:-1], shape[-1:])}
        return {side: count[0] for side, (rest, count) in options.items() if count and rest in fitting}

    def samples_first(self, grid: Shape, side: str) -> np.ndarray:
        if self.values.shape in (grid, (prod(grid),)):
            return self.values[None]
        return self.values if side == "rows" else np.moveaxis(self.values, -1, 0)


def sample_sides(arrays: list[tuple[NamedArray, Shape]], samples: str | None) -> tuple[str, ...]:
    """For each array and its grid's shape, whether its samples are rows or columns."""
    if samples not in (None, *SIDES):
        raise InputError(f"samples must be rows or columns, not {samples!r}")
    counts = [given.counts(grid) for given, grid in arrays]
    for (given, grid), found in zip(arrays, counts, strict=True):
        if not found or (samples and samples not in found):
            raise InputError(
                f"{given.label}: has shape {given.values.shape}, which does not fit a grid of {grid} with samples "
                f"as {samples or 'rows or columns'}; check the grid, the order of its axes, and --samples"
            )
    choices = [
        sides
        for sides in product(*([samples] if samples else found for found in counts))
        if len({found[side] for found, side in zip(counts, sides, strict=True)}) == 1
    ]
    choices = [sides for sides in choices if len(set(sides)) == 1] or choices
    if not choices:
        told = ", ".join(
            f"{g.label} has {found[samples or next(iter(found))]}" for (g, _), found in zip(arrays, counts, strict=True)
        )
        raise InputError(f"the numbers of samples differ: {told}; give one of each for every sample")
    # Arrays in Python have their samples first by convention. Files have no convention.
    if len(choices) > 1 and any(given.from_file for given, _ in arrays) and set(counts[0].values()) != {1}:
        raise InputError(
            f"{arrays[0][0].label}: with shape {arrays[0][0].values.shape} the samples could be rows or columns; "
            'say which with --samples (samples="rows" or "columns" in Python)'
        )
    return choices[0]


def flattening_order(fields: list[tuple[np.ndarray, Shape]], order: str | None) -> str | None:
    """C or F if any of the samples-first fields is flattened. The wrong one tears a field, unless it is square."""
    if order not in (None, "C", "F"):
        raise InputError(f"order must be C or F, not {order!r}")
    flattened = [(values[:50], grid) for values, grid in fields if values.shape[1:] != grid]
    if order or not flattened:
        return order if flattened else None

    def roughness(values: np.ndarray, grid: Shape, order: str) -> float:
        shaped = unflatten(values, grid, order)
        return sum(float((np.diff(shaped, axis=axis) ** 2).sum()) for axis in range(1, shaped.ndim))

    for values, grid in flattened:
        rough = {order: roughness(values, grid, order) for order in "CF"}
        if max(rough.values()) > 2 * min(rough.values()):
            return min(rough, key=lambda order: rough[order])
    warn(
        "the flattened fields are read with the last axis running fastest; "
        'settle this with --order C, or --order F if x runs fastest (order="C" or "F" in Python)'
    )
    return "C"


def on_grid(values: np.ndarray, grid: Shape, order: str | None) -> np.ndarray:
    """(samples, size) or (samples, *grid) -> (samples, *grid)"""
    return np.ascontiguousarray(values if values.shape[1:] == grid else unflatten(values, grid, order or "C"))
