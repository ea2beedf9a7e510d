"""The coefficients of the operator as a problem file gives them: expressions, vectors, matrices, or these by region."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from math import isqrt
from operator import itemgetter
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pgvarmion.errors import InputError, located
from pgvarmion.problem.expressions import ZERO, Expression
from pgvarmion.schema import as_list

# D_0 u is the value of u, and D_1, D_2 and D_3 are its derivatives along x, y and z.
VALUE = 0
Pair = tuple[int, int]  # (a, b) for the product D_a w · D_b u in a weak form
Parser = Callable[[str], Expression]


def _formula(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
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


Formula = Annotated[str, BeforeValidator(_formula)]
_Vector = tuple[str, ...]
_Tensor = str | tuple[_Vector, ...]
Reaction = Annotated[str | dict[str, str], BeforeValidator(partial(_maybe_by_region, _formula))]
Velocity = Annotated[_Vector | dict[str, _Vector], BeforeValidator(partial(_maybe_by_region, _vector))]
Diffusion = Annotated[_Tensor | dict[str, _Tensor], BeforeValidator(partial(_maybe_by_region, _formula_or_matrix))]


def indicator(region: str) -> str:
    """The variable that is 1 in a region and 0 elsewhere. No expression can spell it."""
    return f"in {region}"


def _joined(given: Any, entry: Callable[[Any], str], parse: Parser) -> Expression:
    """One `entry` of a coefficient, as an expression that holds in all regions."""
    if not isinstance(given, dict):
        return parse(entry(given))
    pieces = []
    for region, value in given.items():
        with located(region):
            pieces.append(Expression("where", (Expression(indicator(region)), parse(entry(value)), ZERO)))
    return reduce(lambda first, second: Expression("Add", (first, second)), pieces)


def _pieces(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, dict) else [given]


def scalar_coefficients(
    diffusion: Diffusion, velocity: Velocity, reaction: Reaction, dimension: int, parse: Parser
) -> dict[str, Expression]:
    """By the keys diffusion or diffusion.<row>.<column>, velocity.<axis> and reaction."""
    matrices = [piece for piece in _pieces(diffusion) if not isinstance(piece, str)]
    if any([len(row) for row in matrix] != [dimension] * dimension for matrix in matrices):
        raise InputError(f"diffusion: give one expression, or a matrix of {dimension} rows with {dimension} in each")
    for vector in _pieces(velocity) if velocity else ():
        if len(vector) != dimension:
            raise InputError(
                f"velocity: has {len(vector)} component(s); give {dimension}, one for each axis, "
                "with decimal points, and put quotes around an expression that holds a comma"
            )
    entries: dict[str, tuple[Any, Callable[[Any], str]]] = {} if matrices else {"diffusion": (diffusion, str)}
    for row, column in np.ndindex(dimension, dimension) if matrices else ():
        entries[f"diffusion.{row}.{column}"] = diffusion, partial(_matrix_entry, row, column)
    for axis in range(dimension) if velocity else ():
        entries[f"velocity.{axis}"] = velocity, itemgetter(axis)
    coefficients = {}
    for key, (given, entry) in (entries | {"reaction": (reaction, str)}).items():
        with located(key):
            coefficients[key] = _joined(given, entry, parse)
    return coefficients


def _matrix_entry(row: int, column: int, value: Any) -> str:
    if isinstance(value, str):
        return value if row == column else "0"
    return value[row][column]


def require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError("is NaN or infinite in the domain; check divisions, roots and logarithms")


def check_coefficients(values: Mapping[str, np.ndarray], where: str = "") -> None:
    """`values` are those of each coefficient at some points. `where` follows its key in a message."""
    for key, each in values.items():
        with located(key + where):
            require_finite(each)
            if key == "diffusion" and each.min() <= 0:
                raise InputError(f"reaches {each.min():g}; make it positive in the whole domain")
            if key.startswith("robin.") and each.min() < 0:
                raise InputError(
                    f"reaches {each.min():g}; make it 0 or more, as diffusion ∇u·n = transfer (ambient − u)"
                )
    if entries := [each for key, each in values.items() if key.startswith("diffusion.")]:
        with located("diffusion" + where):
            _require_positive_definite(np.stack(np.broadcast_arrays(*entries), axis=-1))


def _require_positive_definite(entries: np.ndarray) -> None:
    size = isqrt(entries.shape[-1])
    matrices = entries.reshape(-1, size, size)
    scales = np.abs(matrices).max(axis=(1, 2))
    if (skew := np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-9 * scales).any():
        raise InputError(f"the matrix {matrices[skew.argmax()].tolist()} is not symmetric; write kxy in both places")
    lowest = np.linalg.eigvalsh(matrices)[:, 0]
    if (failing := lowest <= 1e-14 * scales).any():
        raise InputError(
            f"the matrix {matrices[failing.argmax()].tolist()} is not positive definite, as it has the eigenvalue "
            f"{lowest[failing.argmax()]:.3g}; it needs a positive diagonal, and kxy² < kxx kyy"
        )
