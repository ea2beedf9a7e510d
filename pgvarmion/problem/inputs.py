"""Forcings and fluxes given as a number, an expression or a callable, sampled on a grid."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, suggest
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.problem.expressions import parse

Source = float | str | Callable[..., Any]


def sample(source: Source, grid: Grid, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """The values in the grid's shape. A callable gets one flat array per coordinate."""
    points = grid.points
    if callable(source):
        values = np.asarray(source(*points.T.copy()), dtype=float)
    elif isinstance(source, str) or np.ndim(source) == 0:
        variables = dict(zip(AXES, points.T, strict=False)) | dict(parameters or {})
        values = parse(source, variables)(variables)
    else:
        raise InputError("must be a number, an expression or a callable that takes one array per coordinate")
    if values.size not in (1, grid.size):
        raise InputError(f"returned {values.size} values for {grid.size} points; return one for each")
    values = np.broadcast_to(values.ravel(), grid.size)
    if not np.isfinite(values).all():
        where = points[~np.isfinite(values)][0].round(6).tolist()
        raise InputError(f"is NaN or infinite at {where}; check divisions, roots and logarithms")
    return values.reshape(grid.shape).copy()


def checked_faces(flux: Mapping[str, Any] | None, neumann: tuple[str, ...]) -> Mapping[str, Any]:
    """`flux`, if it names only Neumann faces."""
    flux = {} if flux is None else flux
    if not isinstance(flux, Mapping):
        raise InputError(f"flux must be a dict from faces to values; the Neumann faces are {list(neumann)}")
    for face in flux:
        if face not in neumann:
            raise InputError(f"flux: {face!r} is not a Neumann face; {suggest(face, neumann)}")
    return flux
