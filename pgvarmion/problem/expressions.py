"""Arithmetic typed by users. It is parsed into a tree of allowed operations and never run as Python."""

import ast
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.mesh_nodes import PointSet
from pgvarmion.io.text import plain
from pgvarmion.schema import Number

MAX_LENGTH = 10_000
MAX_DEPTH = 250
MAX_PARTS = 64

CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e}
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs")
    },
    **{name: (1, getattr(np, "arc" + name[1:])) for name in ("asin", "acos", "atan")},
    "sign": (1, np.sign),
    "floor": (1, np.floor),
    "atan2": (2, np.arctan2),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}
_COMPARISONS = {"Lt": np.less, "LtE": np.less_equal, "Gt": np.greater, "GtE": np.greater_equal}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
    "And": np.logical_and,
    "BitAnd": np.logical_and,
    "Or": np.logical_or,
    "BitOr": np.logical_or,
    "Not": np.logical_not,
    **_COMPARISONS,
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


@dataclass(frozen=True)
class Expression:
    """An operation on further expressions, or a leaf: a number or the name of a variable."""

    head: str | float
    arguments: tuple["Expression", ...] = ()

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """Evaluate with broadcasting. Undefined values come out as NaN or inf, for the caller to report."""
        if not self.arguments:
            return np.asarray(values[self.head] if isinstance(self.head, str) else self.head, dtype=float)
        arguments = [argument(values) for argument in self.arguments]
        with np.errstate(all="ignore"):
            return np.asarray(_OPERATIONS[str(self.head)](*arguments), dtype=float)

    def as_lists(self) -> list[Any]:
        """For JSON: the head, then each argument in the same form."""
        return [self.head, *(argument.as_lists() for argument in self.arguments)]

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Expression":
        return cls(lists[0], tuple(cls.from_lists(argument) for argument in lists[1:]))

    def walk(self) -> Iterator["Expression"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += node.arguments

    @property
    def names(self) -> set[str]:
        return {node.head for node in self.walk() if not node.arguments and isinstance(node.head, str)}

    def jumps(self, name: str, low: float, high: float) -> list[float]:
        """The values of the variable `name` in (low, high) at which a condition on it alone switches."""
        found: list[float] = []
        scan = np.linspace(low, high, 4097)
        for node in self.walk():
            if node.arguments and node.head in (*_COMPARISONS, "sign", "floor") and node.names == {name}:
                (cells,) = np.nonzero(np.diff(node({name: scan})))
                left, right = scan[cells], scan[cells + 1]
                for _ in range(45):
                    middle = (left + right) / 2
                    same = node({name: middle}) == node({name: left})
                    left, right = np.where(same, middle, left), np.where(same, right, middle)
                found += list(right)
        margin = 1e-9 * (high - low)
        return [point for point in found if low + margin < point < high - margin]

    def separate(self, parameters: set[str]) -> list[tuple["Expression", "Expression"]] | None:
        """Write the expression as Σ θ(parameters) g(coordinates): the pairs (θ, g), or None if it is not."""
        if not self.names & parameters:
            return [(ONE, self)]
        if self.names <= parameters:
            return [(self, ONE)]
        parts = []
        for argument in self.arguments[1:] if self.head == "where" else self.arguments:
            if (part := argument.separate(parameters)) is None:
                return None
            parts.append(part)
        pairs = self._combine(parts, parameters)
        return pairs if pairs and len(pairs) <= MAX_PARTS else None

    def _combine(self, parts: list[list[tuple[Any, Any]]], parameters: set[str]) -> list[tuple[Any, Any]]:
        first, last = parts[0], parts[-1]
        negated = [(Expression("USub", (weight,)), shape) for weight, shape in last]
        if self.head in ("Add", "Sub"):
            return first + (last if self.head == "Add" else negated)
        if self.head == "USub":
            return negated
        if self.head == "Mult" or (self.head == "Div" and len(last) == 1):
            return [(Expression(self.head, (a, b)), Expression(self.head, (g, h))) for a, g in first for b, h in last]
        condition = self.arguments[0]
        if self.head == "where" and not condition.names & parameters:
            inside = [(weight, Expression("where", (condition, g, ZERO))) for weight, g in first]
            return inside + [(weight, Expression("where", (condition, ZERO, g))) for weight, g in last]
        return []


ZERO, ONE = Expression(0.0), Expression(1.0)


def parse(source: str | float, variables: Iterable[str]) -> Expression:
    """Parse a number or a formula in the given variables. `^` is a power."""
    text = " ".join(plain(str(source)).split())
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters; shorten it to at most {MAX_LENGTH}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the expression {text!r:.80}; check its brackets (at most 200 deep), "
            "write products with *, and leave out units"
        ) from None
    if isinstance(tree, ast.Tuple) and re.search(r"\d,\d", text):
        raise InputError(f"{text!r:.80} has a decimal comma; write a decimal point")
    return _convert(tree, list(variables), 0)


def _convert(node: ast.expr, variables: list[str], depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise InputError(f"the expression nests more than {MAX_DEPTH} operations; simplify it")

    def apply(head: str, *children: ast.expr) -> Expression:
        return Expression(head, tuple([_convert(child, variables, depth + 1) for child in children]))

    def chain(head: str, links: list[Expression]) -> Expression:
        return reduce(lambda left, right: Expression(head, (left, right)), links)

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return Expression(float(value) if abs(value) < 1e308 else np.inf)
        case ast.Name(id=name) if name in variables:
            return Expression(name)
        case ast.Name(id=name) if name in CONSTANTS:
            return Expression(CONSTANTS[name])
        case ast.Name(id=name):
            raise InputError(f"unknown name {name!r:.40}; {suggest(name, [*variables, 'pi', 'e'])}")
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not all(
            isinstance(side, ast.Compare | ast.BinOp) for side in (node.left, node.right)
        ):
            raise InputError("& and | bind tighter than comparisons; write `and` and `or`")
        case ast.BinOp() if type(node.op).__name__ in _OPERATIONS:
            return apply(type(node.op).__name__, node.left, node.right)
        case ast.UnaryOp() if type(node.op).__name__ in _OPERATIONS:
            return apply(type(node.op).__name__, node.operand)
        case ast.IfExp():
            return apply("where", node.test, node.body, node.orelse)
        case ast.BoolOp():
            depth += len(node.values)
            return chain(type(node.op).__name__, [_convert(v, variables, depth) for v in node.values])
        case ast.Compare() if len(node.ops) <= 2 and all(type(o).__name__ in _COMPARISONS for o in node.ops):
            sides = [node.left, *node.comparators]
            if len(node.ops) == 2 and any(isinstance(inner, ast.Compare) for inner in ast.walk(sides[1])):
                raise InputError("a chained comparison holds another comparison; join them with `and`")
            return chain("And", [apply(type(op).__name__, *sides[i : i + 2]) for i, op in enumerate(node.ops)])
        case ast.Compare(ops=[ast.Eq() | ast.NotEq()]):
            raise InputError("== and != are not allowed, as round-off defeats them; write abs(x - 1) < 1e-9")
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f"unknown function {name!r:.40}; {suggest(name, FUNCTIONS)}")
            if len(node.args) != FUNCTIONS[name][0]:
                raise InputError(f"{name} takes {FUNCTIONS[name][0]} argument(s), not {len(node.args)}")
            return apply(name, *node.args)
    raise InputError(
        f"{type(node).__name__} is not allowed in an expression; use numbers, + - * / ^, < <= > >=, "
        f"and, or, and the functions {', '.join(FUNCTIONS)}"
    )


Source = float | str | Callable[..., Any]


def values_on(source: Source, grid: PointSet, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """The values in the grid's shape."""
    return values_at(source, grid.points, parameters).reshape(grid.shape)


def values_at(source: Source, points: np.ndarray, parameters: Mapping[str, Any] | None = None) -> np.ndarray:
    """(n, d) -> (n,). A callable gets one flat array per coordinate."""
    if callable(source):
        values = np.asarray(source(*points.T.copy()), dtype=float)
    elif isinstance(source, Mapping):
        raise InputError("only coefficients go by region; write a condition, such as `1e6 if y < 0.005 else 0`")
    elif isinstance(source, str) or np.ndim(source) == 0:
        variables = dict(zip(AXES, points.T, strict=False)) | dict(parameters or {})
        values = parse(source, variables)(variables)
    else:
        raise InputError("must be a number, an expression or a callable that takes one array per coordinate")
    if values.size not in (1, len(points)):
        raise InputError(f"returned {values.size} values for {len(points)} points; return one for each")
    values = np.broadcast_to(values.ravel(), len(points))
    if not np.isfinite(values).all():
        where = points[~np.isfinite(values)][0].round(6).tolist()
        raise InputError(f"is NaN or infinite at {where}; check divisions, roots and logarithms")
    return values.copy()


def constant(text: str, place: str) -> float:
    """The value of an expression without variables, such as 2*pi."""
    with located(place):
        if not np.isfinite(value := parse(text, ())({})):
            raise InputError(f"{text!r:.60} is not a finite number")
    return float(value)


def _evaluated(value: Any) -> Any:
    return constant(value, repr(value)) if isinstance(value, str) else value


Constant = Annotated[Number, BeforeValidator(_evaluated)]  # a number, or an expression such as 2*pi
