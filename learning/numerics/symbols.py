"""Arithmetic that is recorded instead of carried out, so that another program can repeat it.

A `Symbol` stands for a (samples, size) array of doubles. Its operations are few, because each export format has to
translate all of them. Indices, and true and false, are doubles too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np


class _Library:
    """The functions that an `Expression` calls, under the names that NumPy gives them."""

    def asarray(self, values: Any, **_: Any) -> "Symbol":
        return constant(values)

    def __getattr__(self, name: str) -> Any:
        return partial(elementwise, name)


def _operator(name: str, is_reflected: bool = False) -> Any:
    def apply(self: "Symbol", other: Any) -> "Symbol":
        return elementwise(name, other, self) if is_reflected else elementwise(name, self, other)

    return apply


@dataclass(frozen=True, eq=False, repr=False)
class Symbol:
    """The result of an `operation` on the `operands`, with `size` numbers for each sample.

    A constant has the same `values` for all samples: a vector, or a matrix for `@` and `rows_of`. An input has no
    operands. In elementwise operations, a symbol of size 1 is repeated as often as needed.
    """

    operation: str
    operands: tuple["Symbol", ...]
    size: int
    name: str = ""
    values: Any = None
    block: int = 0  # the length of the blocks on which `@`, `sums` and `transposed` work

    library: ClassVar = _Library()
    dtype: ClassVar = None
    device: ClassVar = None
    __array_ufunc__: ClassVar = None  # This makes NumPy leave `array + symbol` to the symbol.

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __lt__, __gt__ = _operator("pow"), _operator("less"), _operator("greater")

    def __neg__(self) -> "Symbol":
        return elementwise("negative", self)

    def __abs__(self) -> "Symbol":
        return elementwise("abs", self)

    def __matmul__(self, matrix: Any) -> "Symbol":
        """The product with a constant (k, n) matrix. If the size is a multiple of k, each block of k is multiplied."""
        matrix = constant(matrix)
        rows, columns = matrix.values.shape
        assert self.size % rows == 0
        return Symbol("product", (self, matrix), self.size // rows * columns, block=rows)

    def __getitem__(self, indices: Any) -> "Symbol":
        """The entries at the indices, which are a number, a slice, an array or a symbol."""
        if not isinstance(indices, Symbol):
            indices = constant(np.arange(self.size)[indices].ravel(), "indices")
        return Symbol("take", (self, indices), indices.size)

    def named(self, name: str) -> "Symbol":
        """The same, with a name by which a reader of the exported formula recognises it."""
        return self if self.name else replace(self, name=name)

    def rows_of(self, table: Any) -> "Symbol":
        """The rows of a constant table at these indices, one after the other."""
        table = constant(table, "table")
        return Symbol("rows", (table, self), self.size * table.size)

    def sums(self, block: int = 0) -> "Symbol":
        """The sum of each block of this length, or by default of all entries."""
        return Symbol("sums", (self,), self.size // (block or self.size), block=block or self.size)

    def transposed(self, block: int) -> "Symbol":
        """Read the entries as a matrix with rows of this length, and list it by columns."""
        return Symbol("transposed", (self,), self.size, block=block)

    def largest(self) -> "Symbol":
        return Symbol("largest", (self,), 1)

    def places_of_least(self, count: int) -> "Symbol":
        """The indices of the `count` smallest entries. Of equal entries, the first ones are taken."""
        return Symbol("least", (self,), min(count, self.size))

    def squared_norm(self) -> "Symbol":
        return (self * self).sums()


def input_symbol(name: str, size: int) -> Symbol:
    return Symbol("input", (), size, name)


def constant(values: Any, name: str = "constant") -> Symbol:
    """The symbol of a number, an array or a tensor. A symbol stays as it is."""
    if isinstance(values, Symbol):
        return values
    array = np.atleast_1d(values.detach().numpy() if hasattr(values, "detach") else values)
    return Symbol("constant", (), array.shape[-1], name, array.astype(np.int32 if array.dtype.kind in "iu" else float))


def elementwise(function: str, *arguments: Any) -> Symbol:
    """The NumPy function of this name, applied to each entry. For constants it is computed at once."""
    operands = tuple(constant(each if isinstance(each, Symbol) else np.asarray(each, float)) for each in arguments)
    if all(each.operation == "constant" for each in operands):
        with np.errstate(all="ignore"):
            return constant(getattr(np, function)(*(each.values for each in operands)))
    if function == "multiply" and operands[0].name == "constant" and operands[0].values.tolist() == [1]:
        return operands[1]
    (size,) = np.broadcast_shapes(*((each.size,) for each in operands))
    return Symbol(function, operands, size)


where, maximum, minimum = (partial(elementwise, name) for name in ("where", "maximum", "minimum"))
exp, log, sqrt = (partial(elementwise, name) for name in ("exp", "log", "sqrt"))


def hypot(first: Any, second: Any) -> Symbol:
    return sqrt(first * first + second * second)


def joined(parts: Sequence[Symbol]) -> Symbol:
    """The entries of the parts, one after the other. None of them may be a constant."""
    return parts[0] if len(parts) == 1 else Symbol("join", tuple(parts), sum(part.size for part in parts))


def solve(matrix: Symbol, right: Symbol) -> Symbol:
    """The x with x A = right, for the square matrix A whose rows `matrix` lists."""
    return Symbol("solve", (matrix, right), right.size)


def in_order(results: Iterable[Symbol]) -> list[Symbol]:
    """All symbols that the results need, each after its operands."""
    found: dict[Symbol, None] = {}
    pending = list(results)[::-1]
    while pending:
        missing = [each for each in pending[-1].operands if each not in found]
        if missing:
            pending += missing[::-1]
        else:
            found[pending.pop()] = None
    return list(found)


@dataclass(frozen=True, eq=False)
class Combination:
    """The long vector weights @ rows, of which only products with matrices are formed. No `rows` means the identity.

    The matrix is multiplied into the rows first, so that an export holds only the small result.
    """

    weights: Symbol
    rows: Any = None

    def times(self, matrix: Any, name: str) -> Symbol:
        matrix = constant(matrix).values
        return self.weights @ constant(matrix if self.rows is None else self.rows @ matrix, name)
