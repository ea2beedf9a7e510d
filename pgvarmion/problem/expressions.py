"""The values of functions and constants that users give as numbers, expressions or callables."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pgvarmion.errors import InputError, located
from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.points import PointSet
from pgvarmion.schema import Number

Source = float | str | Callable[..., Any]


def values_on(source: Source, grid: PointSet, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """Evaluate a number, an expression or a callable on a point set. The result has the shape of that set."""
    return values_at(source, grid.points, parameters).reshape(grid.shape)


def values_at(source: Source, points: np.ndarray, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """The (n,) values of a number, an expression or a callable at (n, d) points. A callable gets x, y, z as arrays."""
    if callable(source):
        values = np.asarray(source(*points.T.copy()), dtype=float)
    elif isinstance(source, Mapping):
        raise InputError("only coefficients can be given by region. Use a condition, as in `1 if y < 0.5 else 0`.")
    elif isinstance(source, str) or np.ndim(source) == 0:
        variables = dict(zip(AXES, points.T, strict=False)) | dict(parameters or {})
        values = parse(source, variables)(variables)
    else:
        raise InputError("arrays are not accepted here. Give a number, an expression or a callable of x, y and z.")
    if values.size not in (1, len(points)):
        raise InputError(f"the function returned {values.size} values for {len(points)} points. Return one for each.")
    values = np.broadcast_to(values.ravel(), len(points))
    if not np.isfinite(values).all():
        where = points[~np.isfinite(values)][0].round(6).tolist()
        raise InputError(f"the value is NaN or infinite at {where}. Check divisions, roots and logarithms.")
    return values.copy()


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
