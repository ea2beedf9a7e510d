"""Formulas as trees of allowed operations, which can be evaluated on NumPy arrays and on torch tensors."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

Array = Any  # a NumPy array or a torch tensor
Products = list[tuple["Expression", "Expression"]]  # the pairs of factors in a sum of products

MAX_PRODUCTS = 64
# The functions that a formula may call, with their numbers of arguments.
FUNCTIONS = dict.fromkeys(["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs"], 1)
FUNCTIONS |= {"asin": 1, "acos": 1, "atan": 1, "sign": 1, "floor": 1, "atan2": 2, "min": 2, "max": 2, "where": 3}
# For each operation, the name that NumPy and torch both give to its function.
COMPARISONS = {"Lt": "less", "LtE": "less_equal", "Gt": "greater", "GtE": "greater_equal"}
OPERATIONS = {name: name for name in FUNCTIONS} | {"min": "minimum", "max": "maximum"} | COMPARISONS
OPERATIONS |= {"Add": "add", "Sub": "subtract", "Mult": "multiply", "Div": "divide", "Pow": "pow"}
OPERATIONS |= {"USub": "negative", "UAdd": "positive", "Not": "logical_not"}
OPERATIONS |= {"And": "logical_and", "BitAnd": "logical_and", "Or": "logical_or", "BitOr": "logical_or"}
_DOUBLE = np.zeros(())


def library_of(array: Array) -> Any:
    """The module that an array belongs to, `numpy` or `torch`. It is looked up, so that torch is never imported.

    A subclass from another package belongs to the library of its base. The symbolic tensors of an export name theirs.
    """
    packages = (base.__module__.partition(".")[0] for base in type(array).__mro__)
    return getattr(array, "library", None) or sys.modules["torch" if "torch" in packages else "numpy"]


@dataclass(frozen=True)
class Expression:
    """A node of a formula's tree. `head` is an operation on the `arguments`, or else a number or a variable's name."""

    head: str | float
    arguments: tuple["Expression", ...] = ()

    def __call__(self, values: Mapping[str, Any], like: Array = _DOUBLE) -> Array:
        """Evaluate the formula with broadcasting, for the `values` of its variables.

        The result has the library, precision and device of the array `like`. True and false are 1 and 0. Undefined
        values come out as NaN or infinity, for the caller to report.
        """
        with np.errstate(all="ignore"):
            return self._evaluate(values, library_of(like), like)

    def _evaluate(self, values: Mapping[str, Any], library: Any, like: Array) -> Array:
        if self.arguments:
            arguments = [argument._evaluate(values, library, like) for argument in self.arguments]
            if self.head == "where":
                arguments[0] = library.not_equal(arguments[0], 0)
            if self.head == "Pow" and not self.arguments[1].names:  # torch is many times faster with a plain number
                arguments[1] = float(self.arguments[1]({}))
            result = getattr(library, OPERATIONS[str(self.head)])(*arguments)
        else:
            result = values[self.head] if isinstance(self.head, str) else self.head
        if isinstance(result, type(like)) and result.dtype == like.dtype:
            return result  # torch.asarray would drop its gradient
        return library.asarray(result, dtype=like.dtype, device=like.device)

    def denominators(self, name: str) -> list["Expression"]:
        """Those that depend on a variable. One that is the variable itself, or is behind a condition, is no pole."""
        if self.head == "where":
            return []
        own = [each for each in self.arguments[1:] if self.head == "Div" and each.arguments and name in each.names]
        return own + [found for each in self.arguments for found in each.denominators(name)]

    def with_parts(self, parts: Mapping["Expression", "Expression"]) -> "Expression":
        """The formula with each of these parts replaced."""
        return parts.get(self) or Expression(self.head, tuple(each.with_parts(parts) for each in self.arguments))

    def with_numbers(self, values: Mapping[str, float]) -> "Expression":
        """The formula with these numbers in place of their variables."""
        return self.with_formulas({name: Expression(float(value)) for name, value in values.items()})

    def with_formulas(self, formulas: Mapping[str, "Expression"]) -> "Expression":
        """The formula with these formulas in place of their variables."""
        if not self.arguments:
            return formulas.get(self.head, self) if isinstance(self.head, str) else self
        return Expression(self.head, tuple(argument.with_formulas(formulas) for argument in self.arguments))

    def as_lists(self) -> list[Any]:
        """The tree as nested lists for JSON: the head, then each argument in the same form."""
        return [self.head, *(argument.as_lists() for argument in self.arguments)]

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Expression":
        return cls(lists[0], tuple(cls.from_lists(argument) for argument in lists[1:]))

    def walk(self) -> Iterator["Expression"]:
        """Yield every node of the tree."""
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += node.arguments

    @cached_property
    def names(self) -> set[str]:
        """The names of the variables that the formula uses."""
        return {node.head for node in self.walk() if not node.arguments and isinstance(node.head, str)}

    def jumps(self, name: str, low: float, high: float) -> list[float]:
        """The values of the variable `name` in (low, high) at which a condition on that variable alone switches."""
        found, margin = list[float](), 1e-9 * (high - low)
        for node in self.walk():
            if node.arguments and node.head in (*COMPARISONS, "sign", "floor") and node.names == {name}:
                found += _switches(node, name, low, high)
        return [point for point in found if low + margin < point < high - margin]

    def separate(self, parameters: set[str]) -> Products | None:
        """Write the formula as Σ θ(parameters) g(other variables). Return the pairs (θ, g), or None if that fails."""
        if not self.names & parameters:
            return [(ONE, self)]
        if self.names <= parameters:
            return [(self, ONE)]
        operands = self.arguments[1:] if self.head == "where" else self.arguments
        sums = [operand.separate(parameters) or [] for operand in operands]
        products = self._apply_to_sums(sums[0], sums[-1], parameters) if all(sums) else []
        return products if 0 < len(products) <= MAX_PRODUCTS else None

    def _apply_to_sums(self, first: Products, last: Products, parameters: set[str]) -> Products:
        """Apply this node's operation to operands of the form Σ θ g. The list is empty if that form is lost."""
        negated = [(Expression("USub", (weight,)), g) for weight, g in last]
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


def chained(operation: str, operands: Sequence[Expression]) -> Expression:
    """Join one or more operands by a binary operation, from left to right, as in (a + b) + c."""
    return reduce(lambda left, right: Expression(operation, (left, right)), operands)


def times(first: Expression, second: Expression) -> Expression:
    """The product of two formulas, without a factor of 1."""
    return chained("Mult", [each for each in (first, second) if each != ONE] or [ONE])


@lru_cache(maxsize=1024)  # Each mesh of a problem asks again.
def _switches(condition: Expression, name: str, low: float, high: float) -> tuple[float, ...]:
    """Where a function of one variable changes its value. That is bracketed on a uniform grid, and then bisected."""
    grid = np.linspace(low, high, 4097)
    (cells,) = np.nonzero(np.diff(condition({name: grid})))
    left, right = grid[cells], grid[cells + 1]
    for _ in range(45):
        middle = (left + right) / 2
        same = condition({name: middle}) == condition({name: left})
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return tuple(right)
