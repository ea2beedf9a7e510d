"""The values of functions and constants that users give as numbers, expressions or callables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pgvarmion.errors import InputError, located
from pgvarmion.forms.bounds import bounds, intervals
from pgvarmion.forms.parsing import NOT_COMPLEX, parse
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.elements.partitions import Partition
from pgvarmion.geometry.integration.adaptive import Cells, Integrand
from pgvarmion.geometry.points import PointSet
from pgvarmion.schema import Number
from pgvarmion.spaces.functions import Functions

Source = float | str | Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function that may jump between the cells of a partition. It is a `Source`, as it can be called like one.

    In the cell with the number i it has the formula formulas[i] if there is one, and else the value constants[i].
    """

    partition: Partition
    constants: np.ndarray
    formulas: Mapping[int, Source] = field(default_factory=dict)
    parameters: Mapping[str, Any] | None = None

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        return self.in_elements(np.stack(coordinates, axis=1)[:, None])[:, 0]

    def _numbers(self, points: np.ndarray) -> np.ndarray:
        return self.partition.numbers_at(points[:, points.shape[1] // 2])

    def in_elements(self, points: np.ndarray) -> np.ndarray:
        """The values at (elements, q, d) points. The points of each element must all lie in one cell."""
        numbers = self._numbers(points)
        values = self.constants[numbers, None].repeat(points.shape[1], axis=1)
        for number, formula in self.formulas.items():
            inside = points[numbers == number]
            if inside.size:
                found = values_at(formula, inside.reshape(-1, points.shape[2]), self.parameters)
                values[numbers == number] = found.reshape(inside.shape[:2])
        return values

    def for_rule(self, cells: Cells) -> tuple[np.ndarray, float]:
        """The result of `values_for_rule`. Only formulas need its refinement, each in its own cells."""
        points, values, unresolved = cells.points[cells.numbers], np.empty(len(cells.points)), 0.0
        values[cells.numbers] = self.in_elements(points)
        for number, formula in self.formulas.items():
            if not isinstance(formula, Real):
                inside = np.flatnonzero(self._numbers(points) == number)
                with np.errstate(all="ignore"):
                    values, left = cells.corrected(values, integrand(formula, points.shape[2], self.parameters), inside)
                unresolved = max(unresolved, left)
        return values, unresolved


@dataclass(frozen=True, eq=False)
class Formulas(Functions):
    """Loads that are combinations of numbers, expressions or callables."""

    sources: Sequence[Source]

    def on(self, points: PointSet) -> np.ndarray:
        return self.at(points.points).reshape(len(self), *points.shape)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.coefficients @ np.array([values_at(each, points) for each in self.sources])

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError("A load may jump, and is never differentiated.")

    def gram(self, gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        raise NotImplementedError("A formula has no domain of its own to be integrated over.")


def values_on(source: Source, grid: PointSet, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """Evaluate a number, an expression or a callable on a point set. The result has the shape of that set."""
    return values_at(source, grid.points, parameters).reshape(grid.shape)


def values_at(source: Source, points: np.ndarray, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """The (n,) values of a number, an expression or a callable at (n, d) points. A callable gets x, y, z as arrays."""
    values = integrand(source, points.shape[1], parameters).values(points)
    if not np.isfinite(values).all():
        where = points[~np.isfinite(values)][0].round(6).tolist()
        raise InputError(f"the value is NaN or infinite at {where}. Check divisions, roots and logarithms.")
    return values.copy()


def values_for_rule(
    source: Source, cells: Cells, parameters: Mapping[str, Any] | None = None
) -> tuple[np.ndarray, float]:
    """Values at `cells.points` with which the cells' rule integrates a source, even one with narrow peaks or jumps.

    The second result is the relative error that may be left in the integral.
    """
    if isinstance(source, Piecewise) and cells.fit(source.partition.planes):
        return source.for_rule(cells)
    values = values_at(source, cells.points, parameters)
    if isinstance(source, int | float):
        return values, 0.0
    with np.errstate(all="ignore"):
        return cells.corrected(values, integrand(source, cells.points.shape[1], parameters))


def integrand(source: Source, dimension: int, parameters: Mapping[str, Any] | None = None) -> Integrand:
    """A number, an expression or a callable as a function of points. A callable has no bounds."""
    if callable(source):
        return Integrand(lambda points: _one_for_each(real_array(source(*points.T.copy())), points))
    if isinstance(source, Mapping):
        raise InputError("a boundary has no regions. Use a condition, as in `1 if y < 0.5 else 0`.")
    if np.ndim(source):
        raise InputError("arrays are not accepted here. Give a number, an expression or a callable of x, y and z.")
    axes, numbers = AXES[:dimension], dict(parameters or {})
    formula = parse(source, [*axes, *numbers])

    def values(points: np.ndarray) -> np.ndarray:
        return _one_for_each(formula(dict(zip(axes, points.T, strict=True)) | numbers), points)

    def bound(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        constants = {name: (value, value) for name, value in numbers.items()}
        low, high = bounds(formula, intervals(lows, highs) | constants, cancel_zeros=True)
        return np.maximum(-low, high)

    return Integrand(values, bound)


def real_array(values: Any, dtype: type = float) -> np.ndarray:
    """The values as an array of real numbers. Complex ones are refused, because a cast would drop a part of them."""
    if np.iscomplexobj(array := np.asarray(values)):
        raise InputError(NOT_COMPLEX)
    return array.astype(dtype, copy=False)


def _one_for_each(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    if values.size not in (1, len(points)):
        raise InputError(f"the function returned {values.size} values for {len(points)} points. Return one for each.")
    return np.broadcast_to(values.ravel(), len(points))


def constant(text: str, place: str) -> float:
    """The value of an expression without variables, such as 2*pi. An error message begins with `place`."""
    with located(place):
        value = float(parse(text, ())({}))
        if not np.isfinite(value):
            raise InputError(f"{text!r:.60} is not a finite number. Check divisions, roots and logarithms.")
    return value


def _evaluated(value: Any) -> Any:
    return constant(value, repr(value)) if isinstance(value, str) else value


Constant = Annotated[Number, BeforeValidator(_evaluated)]  # a number, or an expression such as 2*pi
