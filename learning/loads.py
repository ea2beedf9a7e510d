"""Bringing a load to a model's sensors. A formula, a function or values on finer points are integrated.

The model gets their L2 projection on what the sensors can represent. The size of the rest, the *detail*, goes into
the error estimate.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.integration.projections import Projection, projection_on
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.numerics.tensors import (
    LinearMap,
    as_array,
    as_tensor,
    is_differentiated,
    is_transformed,
    resample,
)
from pgvarmion.problem.given_functions import Piecewise, values_for_rule, values_on

Converter = Callable[[Any], Tensor]
_MOST_SENSORS_PER_AXIS = 1000  # With more sensors, loads are not projected, as the quadrature would be no finer.
_CHANGE_IF_RESOLVED = 0.1


class UserFunction:
    """A user's function of the coordinates, in NumPy or in torch. A call gives NumPy's values, without derivatives."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.is_differentiated = function, False

    def evaluate(self, *coordinates: np.ndarray) -> Any:
        try:
            values = self.function(*coordinates)
        except (TypeError, AttributeError):  # torch's functions take no arrays.
            values = self.function(*map(torch.from_numpy, coordinates))
        self.is_differentiated |= isinstance(values, Tensor) and is_differentiated(values)
        return values

    def __call__(self, *coordinates: np.ndarray) -> Any:
        values = self.evaluate(*coordinates)
        if not isinstance(values, Tensor):
            return values
        if is_transformed(values):  # A transform of torch.func hides the values. `derivatives` then supplies them.
            return 0.0
        return as_array(values)

    def derivatives(self, points: np.ndarray, convert: Converter) -> Tensor:
        """The (1, n) values at (n, d) points, less those of a call. Adding them gives a result its derivatives."""
        values = convert(self.evaluate(*points.T.copy())).flatten().expand(1, len(points))
        return values if is_transformed(values) else values - values.detach()


def as_formula(source: Any) -> Any:
    """An expression as it is, a callable as a `UserFunction` unless it is ours, and None for any other input."""
    if isinstance(source, str | Piecewise):
        return source
    return UserFunction(source) if callable(source) else None


def sampled(formula: Any, points: PointSet, convert: Converter) -> Tensor:
    """The flat values of a number or a formula at the points."""
    values = convert(values_on(formula, points).ravel())
    if isinstance(formula, UserFunction) and formula.is_differentiated:
        return values + formula.derivatives(points.points, convert)[0]
    return values


def integrated(
    formula: Any, sensors: PointSet, face: str | None, box: Box, convert: Converter, prefers_samples: bool
) -> tuple[Tensor, float]:
    """The flat projection of a formula at the sensors of the domain or of a face, and the norm of its detail."""
    if _can_project(sensors):
        projection = projection_on(sensors, face, box)
        with suppress(InputError):  # A function may be defined only at the sensors. A real fault shows there too.
            values, detail = (_kept if isinstance(formula, str) else _projected)(formula, projection)
            result = convert(values.copy())
            if isinstance(formula, UserFunction) and formula.is_differentiated:
                at_cells = formula.derivatives(projection.cells.points, convert)
                result = result + LinearMap.apply(at_cells, projection.from_cells)[0]
            if prefers_samples:
                result = _samples_if_resolved(result, sampled(formula, projection.sensors, convert))
            return result, detail
    return sampled(formula, sensors.face(face, box) if face else sensors, convert), 0.0


def _samples_if_resolved(projected: Tensor, samples: Tensor) -> Tensor:
    """A model of imported data has seen only values at the sensors, and may magnify the least departure from those."""
    changes, sizes = (each.abs().amax(dim=-1, keepdim=True) for each in (projected - samples, samples))
    return torch.where(changes < _CHANGE_IF_RESOLVED * sizes, samples, projected)


def _can_project(sensors: PointSet) -> bool:
    return max(map(len, sensors.axes), default=0) <= _MOST_SENSORS_PER_AXIS


def _projected(formula: Any, projection: Projection) -> tuple[np.ndarray, float]:
    at_cells = values_for_rule(formula, projection.cells)[0]
    values = projection.from_cells @ at_cells
    return values, float(_norms(projection.from_cells @ np.abs(at_cells - projection.to_cells @ values), projection))


_kept = lru_cache(maxsize=32)(_projected)


def _norms(values: np.ndarray, projection: Projection) -> np.ndarray:
    """The L2 norms of flat values at the sensors.

    A detail is measured by the projection of its absolute value. Its own norm would grow without limit as a spot gets
    narrower, whereas its effect on u does not.
    """
    return np.sqrt(values**2 @ projection.sensors.volumes.ravel())


@lru_cache(maxsize=8)
def _from_points(given: PointSet, sensors: PointSet, face: str | None, box: Box) -> LinearOperator | None:
    if given is sensors or not _can_project(sensors):
        return None
    return projection_on(sensors, face, box).from_points(given.face(face, box) if face else given)


def moved(
    values: Tensor, given: PointSet, sensors: PointSet, face: str | None, box: Box, prefers_samples: bool
) -> Tensor:
    """(samples, …) values on other points, at the sensors: projected if those points are finer, else interpolated."""
    old, new = (each.face(face, box) if face else each for each in (given, sensors))
    if (operator := _from_points(given, sensors, face, box)) is None:
        return resample(values, old, new).flatten(1)
    projected = LinearMap.apply(values.flatten(1), operator)
    return _samples_if_resolved(projected, resample(values, old, new).flatten(1)) if prefers_samples else projected


def detail_of_values(
    values: Tensor, at_sensors: Tensor, given: PointSet, sensors: PointSet, face: str | None, box: Box
) -> np.ndarray:
    """The (samples,) norms of what `moved` has lost."""
    if (operator := _from_points(given, sensors, face, box)) is None or not len(values):
        return np.zeros(len(values))
    projection, points = projection_on(sensors, face, box), given.face(face, box) if face else given
    lost = values - resample(at_sensors, projection.sensors, points, box)
    return _norms(as_array(LinearMap.apply(lost.abs().flatten(1), operator)), projection)


def stand_in(details: np.ndarray, sensors: PointSet, face: str | None, box: Box) -> Tensor:
    """The finest wave that the sensors hold, with these (samples,) norms. It changes u about as such a detail would."""
    projection = projection_on(sensors, face, box)
    wave = projection.finest_wave
    return as_tensor(np.outer(details, wave / (_norms(wave, projection) or 1)))
