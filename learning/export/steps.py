"""The steps of an exported formula, and the linear algebra that keeps its matrices small.

A `Step` stands for a (samples, size) array of doubles. Its operations are few, because each export format has to
translate all of them. Indices, and true and false, are doubles too.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pgvarmion.geometry.kronecker import dense

_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}


@dataclass(frozen=True, repr=False)
class Step:
    """The result of an `operation` on the `operands`, with `size` numbers for each sample. Equal steps are one.

    | operation           | gives                                                                              |
    | ------------------- | ---------------------------------------------------------------------------------- |
    | input               | the input of this `name`                                                           |
    | constant            | the same `values` for all samples: a vector, or a matrix for `product` and `rows`  |
    | a NumPy function    | that of each entry; an operand of size 1 is repeated                               |
    | product             | each `block` of the entries times a constant matrix                                |
    | take, rows          | the entries of a step, or the rows of a constant, at some indices                  |
    | join                | the operands one after the other                                                   |
    | sums                | the sum of each `block`                                                            |
    | largest, least      | the largest entry; the indices of the `size` smallest, with the first of a tie     |
    | solve               | the x with x A = b, for the operands A, listed by rows, and b                      |
    """

    operation: str = field(compare=False)
    operands: tuple["Step", ...] = field(compare=False)
    size: int = field(compare=False)
    name: str = field(default="", compare=False)
    values: Any = field(default=None, compare=False)
    block: int = field(default=0, compare=False)
    digest: bytes = field(init=False)

    def __post_init__(self) -> None:
        digest = hashlib.sha256(repr((self.operation, self.size, self.name, self.block)).encode())
        for operand in self.operands:
            digest.update(operand.digest)
        if sparse.issparse(self.values):
            digest.update(np.r_[self.values.indptr, self.values.indices, self.values.data])
        elif self.values is not None:
            digest.update(self.values.dtype.str.encode() + self.values.tobytes())
        object.__setattr__(self, "digest", digest.digest())

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    def named(self, name: str) -> "Step":
        """The same, with a name by which a reader of the formula recognises it. No later product is merged into it."""
        return self if self.name else replace(self, name=name)


def input_step(name: str, size: int) -> Step:
    return Step("input", (), size, name)


def constant(values: Any, name: str = "constant") -> Step:
    if not sparse.issparse(values):
        values = np.atleast_1d(values)
        values = values.astype(np.int32 if values.dtype.kind in "iu" else float, copy=False)
    return Step("constant", (), values.shape[-1], name, values)


def elementwise(function: str, *operands: Step) -> Step:
    """The NumPy function of this name, applied to each entry. Adding a plain 0 or multiplying by 1 makes no step."""
    size, last = max(each.size for each in operands), operands[-1]
    if function in ("add", "multiply") and operands[0].is_constant and not last.is_constant:
        return elementwise(function, last, operands[0])
    is_neutral = function in _NEUTRAL and last.name == "constant" and (last.values == _NEUTRAL[function]).all()
    if is_neutral and operands[0].size == size:
        return operands[0]
    if function == "where" and operands[1] == last and last.size == size:
        return last
    return Step(function, operands, size)


def for_each_sample(step: Step, other: Step) -> Step:
    """The step, with a row for each sample even if it is constant. The `other` step must depend on an input."""
    if not step.is_constant:
        return step
    while other.operands:
        other = next(each for each in other.operands if not each.is_constant)
    zero = Step("multiply", (constant(0.0), take(other, np.array([0]))), 1)
    return Step("add", (step, zero), step.size)


def joined(parts: Sequence[Step]) -> Step:
    if len(parts) == 1:
        return parts[0]
    varying = next(each for each in parts if not each.is_constant)
    return Step("join", tuple(for_each_sample(each, varying) for each in parts), sum(each.size for each in parts))


def take(step: Step, places: np.ndarray) -> Step:
    """The entries at these places. If they are only some columns of a product, only those are stored."""
    if np.array_equal(places, np.arange(step.size)):
        return step
    if step.is_constant:
        return constant(step.values[places], step.name)
    used, numbers = np.unique(places, return_inverse=True)
    if len(used) < step.size:
        merged = Linear.of(step, _selection(step.size, used))
        if merged.stored < merged.replaced:
            return take(merged.as_step("basis"), numbers)
    return Step("take", (step, constant(places, "indices")), len(places))


def product(step: Step, matrix: Any, name: str) -> Step:
    """Each block of the step times a matrix. It is merged with the linear steps before it, if that stores no more."""
    rows, columns = matrix.shape
    if rows == step.size and not sparse.issparse(matrix):
        merged = Linear.of(step, matrix)
        if merged.stored <= merged.replaced + rows * columns:
            return merged.as_step(name)
    return _plain_product(step, matrix, name)


def _plain_product(step: Step, matrix: Any, name: str) -> Step:
    rows, columns = matrix.shape
    return Step("product", (step, constant(matrix, name)), step.size // rows * columns, block=rows)


def length(step: Step) -> Step:
    """The Euclidean norm. For a long sum of few vectors, the small factor R of their QR decomposition gives it."""
    linear = Linear.of(step)
    if 2 * linear.rank < step.size:
        step = linear.mapped(lambda rows: np.transpose(np.linalg.qr(rows.T, mode="r"))).as_step("norm_factor")
    return elementwise("sqrt", Step("sums", (elementwise("multiply", step, step),), 1, block=step.size))


class Linear(NamedTuple):
    """The vector offset + Σ source @ matrix, with one matrix for each of the source steps in `terms`."""

    terms: dict[Step, Any]
    offset: np.ndarray
    replaced: int = 0  # the number of entries in the matrices that were merged into these

    @classmethod
    def of(cls, step: Step, matrix: Any = None) -> "Linear":
        """step @ matrix, or the step itself, in terms of the nearest earlier steps that are named or not linear."""
        matrix = sparse.eye_array(step.size, format="csr") if matrix is None else matrix
        terms, offset, passed, pending = dict[Step, Any](), np.zeros(matrix.shape[1]), set(), [(step, matrix)]
        while pending:
            step, matrix = pending.pop()
            if step.is_constant:
                offset = offset + step.values @ matrix
            elif maps := _linear_maps(step):
                passed |= {step.operands[1]} if step.operation == "product" else set()
                pending += [(operand, linear_map @ matrix) for operand, linear_map in maps]
            else:
                terms[step] = terms[step] + matrix if step in terms else matrix
        return cls(terms, offset, sum(int(np.prod(each.values.shape)) for each in passed))

    @property
    def rank(self) -> int:
        return sum(source.size for source in self.terms)

    @property
    def stored(self) -> int:
        return self.rank * len(self.offset)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "Linear":
        """The result of a linear function, which takes each row of an (n, size) array to a row of its result."""
        rows = function(np.vstack([*map(dense, self.terms.values()), self.offset]))
        *matrices, offset = np.split(rows, np.cumsum([source.size for source in self.terms]))
        return Linear(dict(zip(self.terms, matrices, strict=True)), offset[0])

    def as_step(self, matrix_name: str, offset_name: str = "constant") -> Step:
        products = [_plain_product(source, dense(matrix), matrix_name) for source, matrix in self.terms.items()]
        return reduce(partial(elementwise, "add"), [*products, constant(self.offset, offset_name)])


def _linear_maps(step: Step) -> list[tuple[Step, Any]]:
    """Operands and matrices with step = Σ operand @ matrix. There are none if the step is named or is not linear."""
    if step.name:
        return []
    first, last, size = step.operands[0], step.operands[-1], step.size
    match step.operation:
        case "add" | "subtract":
            return [
                (first, _repeating(first, size)),
                (last, _repeating(last, size, 1 if step.operation == "add" else -1)),
            ]
        case "negative":
            return [(first, _repeating(first, size, -1))]
        case "multiply" | "divide" if last.is_constant:
            return [(first, _repeating(first, size, last.values if step.operation == "multiply" else 1 / last.values))]
        case "take" if last.is_constant:
            return [(first, _selection(first.size, last.values))]
        case "join":
            ends = np.cumsum([each.size for each in step.operands])
            pairs = zip(step.operands, ends, strict=True)
            return [(each, _selection(size, np.arange(end - each.size, end)).T) for each, end in pairs]
        case "sums":
            return [(first, _selection(size, np.arange(size).repeat(step.block)).T)]
        case "product" if step.block == first.size:
            return [(first, last.values)]
    return []


def _selection(size: int, places: np.ndarray, factors: Any = 1.0) -> sparse.csr_array:
    """The matrix that takes a vector of this size to its entries at the places, times the factors."""
    count = len(places)
    return sparse.csr_array((factors * np.ones(count), (places, np.arange(count))), shape=(size, count))


def _repeating(operand: Step, size: int, factors: Any = 1.0) -> sparse.csr_array:
    return _selection(operand.size, np.arange(size) % operand.size, factors)


def in_order(results: Iterable[Step]) -> list[Step]:
    """All steps that the results need, each after its operands."""
    found: dict[Step, None] = {}
    pending = list(results)[::-1]
    while pending:
        missing = [each for each in pending[-1].operands if each not in found]
        if missing:
            pending += missing[::-1]
        else:
            found[pending.pop()] = None
    return list(found)
