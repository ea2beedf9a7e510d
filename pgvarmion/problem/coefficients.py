"""The coefficients as a problem file gives them: formulas, vectors or matrices, for the whole domain or by region."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import ZERO, Expression, chained
from pgvarmion.geometry.domain import indicator
from pgvarmion.schema import as_list

Parser = Callable[[str], Expression]


def _formula(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | complex | np.number):
        raise ValueError(f"expected a number or an expression, not {value!r:.60}")
    return str(value)


def _vector(value: Any) -> tuple[str, ...]:
    return tuple(map(_formula, as_list(value)))


def _formula_or_matrix(value: Any) -> Any:
    if not isinstance(value, list | tuple) and not np.ndim(value):
        return _formula(value)
    return tuple(map(_vector, value))


def _maybe_by_region(convert: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, Mapping) and value:
        return {str(region): convert(each) for region, each in value.items()}
    return convert(value)


def _fixed_value(value: Any) -> Any:
    """One formula, or for a vector a list of them or a dict by component."""
    return _vector(value) if isinstance(value, list | tuple) else _maybe_by_region(_formula, value)


FixedValue = Annotated[str | tuple[str, ...] | dict[str, str], BeforeValidator(_fixed_value)]
Formula = Annotated[str, BeforeValidator(_formula)]
_Vector = tuple[str, ...]
_Tensor = str | tuple[_Vector, ...]
Reaction = Annotated[str | dict[str, str], BeforeValidator(partial(_maybe_by_region, _formula))]
Velocity = Annotated[_Vector | dict[str, _Vector], BeforeValidator(partial(_maybe_by_region, _vector))]
Diffusion = Annotated[_Tensor | dict[str, _Tensor], BeforeValidator(partial(_maybe_by_region, _formula_or_matrix))]


def parse_scalar(key: str, given: Any, parse: Parser, entry: Callable[[Any], str] = str) -> Expression:
    """One expression for the whole domain, from the value `given` under `key`, which may be a dict by region.

    `entry` picks the formula out of a vector or a matrix.
    """
    with located(key):
        if not isinstance(given, dict):
            return parse(entry(given))
        pieces = []
        for region, value in given.items():
            with located(region):
                pieces.append(in_region(region, parse(entry(value))))
        return chained("Add", pieces)


def in_region(region: str, formula: Expression) -> Expression:
    """The formula in a region, and 0 elsewhere."""
    return Expression("where", (Expression(indicator(region)), formula, ZERO))


def parse_diffusion(diffusion: Diffusion, dimension: int, parse: Parser) -> Expression | list[list[Expression]]:
    """The diffusion as one expression, or as a matrix of them if it is a matrix in any region."""
    matrices = [value for value in _in_each_region(diffusion) if not isinstance(value, str)]
    if not matrices:
        return parse_scalar("diffusion", diffusion, parse)
    if any([len(row) for row in matrix] != [dimension] * dimension for matrix in matrices):
        raise InputError(f"diffusion: the shape is wrong. Give one value, or a {dimension} × {dimension} matrix.")
    axes = range(dimension)
    return [[parse_scalar(f"diffusion.{i}.{j}", diffusion, parse, partial(_entry, i, j)) for j in axes] for i in axes]


def parse_velocity(velocity: Velocity, dimension: int, parse: Parser) -> list[Expression]:
    """The components of the velocity, or an empty list if the problem has no velocity."""
    if not velocity:
        return []
    for vector in _in_each_region(velocity):
        if len(vector) != dimension:
            raise InputError(
                f"velocity: the vector has {len(vector)} component(s). Give {dimension}, one for each axis. Write "
                "decimal points, and put quotes around an expression that contains a comma."
            )
    return [parse_scalar(f"velocity.{axis}", velocity, parse, itemgetter(axis)) for axis in range(dimension)]


def formulas_in(given: Any) -> list[str]:
    """The formulas in coefficients of any kind, at any depth of their lists and dicts."""
    if isinstance(given, str):
        return [given]
    return [formula for each in (given.values() if isinstance(given, dict) else given) for formula in formulas_in(each)]


def _in_each_region(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, dict) else [given]


def _entry(row: int, column: int, matrix: Any) -> str:
    """The formula of one entry of a matrix. A single formula stands for that multiple of the identity."""
    if isinstance(matrix, str):
        return matrix if row == column else "0"
    return matrix[row][column]
