"""Recording what torch code does with one sample, as the `Step`s of a formula.

Torch hands each operation on a `Traced` tensor to `__torch_dispatch__`. Operations on other tensors simply run, so all
that does not depend on the inputs becomes a constant, and NumPy and SciPy may compute it. `torch.export` allows
neither.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.export import steps
from pgvarmion.learning.export.program import TRUTH_VALUES
from pgvarmion.learning.export.steps import Linear, Step
from pgvarmion.learning.numerics.tensors import Symbolic

_names: ContextVar[dict[int, str]] = ContextVar("names")  # of a module's arrays, by the addresses of their memory


class UntraceableError(Exception):
    """The code does something that a formula cannot hold. The message says what."""


@contextmanager
def tracing(module: Any) -> Iterator[None]:
    """Within this block, constants are named after the arrays of the torch module that they come from."""
    arrays = (*module.named_parameters(), *module.named_buffers())
    token = _names.set({values.untyped_storage().data_ptr(): name.rpartition(".")[2] for name, values in arrays})
    try:
        with torch.no_grad():
            yield
    finally:
        _names.reset(token)


class Traced(Symbolic):
    """A tensor whose entries are those of a `source` step at some `places`. Reshaping it changes only the places."""

    library = torch
    source: Step
    places: Tensor
    __torch_function__: Any = torch._C._disabled_torch_function_impl

    def __new__(cls, source: Step, places: Tensor, dtype: torch.dtype = torch.float64) -> "Traced":
        self = Tensor._make_wrapper_subclass(cls, places.shape, dtype=dtype)
        self.source, self.places = source, places.contiguous()
        return self

    @classmethod
    def __torch_dispatch__(cls, operator: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:  # type: ignore[override]
        name, keywords = operator.overloadpacket.__name__, keywords or {}
        if name in _MOVEMENTS and not _has_traced(arguments[1:]):
            return _moved(operator, *arguments, **keywords)
        if name.removesuffix("_") not in _OPERATIONS:
            if (result := operator.decompose(*arguments, **keywords)) is NotImplemented:
                raise UntraceableError(f"uses torch's operation {name}")
            return result
        result = _OPERATIONS[name.removesuffix("_")](*arguments, **keywords)
        if not name.endswith("_"):
            return result
        if not isinstance(changed := arguments[0], Traced):
            raise UntraceableError("writes into a constant")
        changed.source, changed.places = result.source, result.places
        return changed

    def _refuse_values(self, *_: Any, **__: Any) -> NoReturn:
        raise UntraceableError("decides by the values of its inputs what to do next, as an iteration does")

    __bool__ = __float__ = __int__ = item = numpy = tolist = _refuse_values

    def labelled(self, name: str) -> Tensor:
        return traced(step_of(self).named(name), self.shape, self.dtype)

    def mapped(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        def on_rows(rows: np.ndarray) -> np.ndarray:
            return function(torch.from_numpy(rows).reshape(-1, *self.shape[1:])).flatten(1).numpy()

        return traced(Linear.of(step_of(self)).mapped(on_rows).as_step("basis"), (1, -1))


def traced(step: Step, shape: Sequence[int], dtype: torch.dtype = torch.float64) -> Traced:
    return Traced(step, torch.arange(step.size).reshape(tuple(shape)), dtype)


def step_of(values: Any) -> Step:
    """The step with the entries of a tensor or a number, in C order."""
    if isinstance(values, Traced):
        return steps.take(values.source, values.places.numpy().ravel())
    return steps.constant(torch.as_tensor(values, dtype=torch.float64).detach().numpy().ravel(), _name_of(values))


def _name_of(values: Any, default: str = "constant") -> str:
    address = values.untyped_storage().data_ptr() if isinstance(values, Tensor) else 0
    return _names.get({}).get(address, default) if address else default


def _has_traced(values: Any) -> bool:
    return any(map(_has_traced, values)) if isinstance(values, list | tuple) else isinstance(values, Traced)


def _moved(operator: Any, values: Traced, *arguments: Any, **keywords: Any) -> Any:
    """An operation that only rearranges entries is applied to their places."""

    def wrapped(places: Tensor) -> Tensor:
        return Traced(values.source, places, values.dtype)

    moved = operator(values.places, *arguments, **keywords)
    return wrapped(moved) if isinstance(moved, Tensor) else list(map(wrapped, moved))


def _joined(operator: Any, parts: Sequence[Tensor], dim: int = 0) -> Tensor:
    parts = [each for each in parts if each.numel()] or parts
    sources = {each.source if isinstance(each, Traced) else None for each in parts}
    if len(sources) == 1 and (source := sources.pop()):
        return Traced(
            source, operator([each.places for each in parts if isinstance(each, Traced)], dim), parts[0].dtype
        )
    places = torch.arange(sum(each.numel() for each in parts)).split([each.numel() for each in parts])
    shaped = [numbers.view(each.shape) for numbers, each in zip(places, parts, strict=True)]
    return Traced(steps.joined(list(map(step_of, parts))), operator(shaped, dim), parts[0].dtype)


def _elementwise(function: str, *operands: Any) -> Tensor:
    tensors = [each for each in operands if isinstance(each, Tensor)]
    shape = np.broadcast_shapes(*(each.shape for each in tensors))
    repeated = [each.expand(shape) if isinstance(each, Tensor) and each.numel() != 1 else each for each in operands]
    is_index = function in ("add", "multiply") and all(
        getattr(each, "dtype", type(each)) in (torch.int64, int) for each in operands
    )
    dtype = torch.bool if function in TRUTH_VALUES else torch.int64 if is_index else torch.float64
    if 0 in shape:
        return torch.zeros(shape, dtype=dtype)
    return traced(steps.elementwise(function, *map(step_of, repeated)), shape, dtype)


def _converted(values: Traced, dtype: torch.dtype | None = None, **_: Any) -> Tensor:
    if dtype in (torch.bool, torch.int64) and values.is_floating_point():
        raise UntraceableError("rounds its inputs to integers")
    return Traced(values.source, values.places, dtype or values.dtype)


def _matrix_product(left: Tensor, right: Tensor) -> Tensor:
    if not left.numel():
        return torch.zeros(len(left), right.shape[1], dtype=left.dtype)
    if not isinstance(right, Traced):
        product = steps.product(step_of(left), right.detach().numpy(), _name_of(right, "matrix"))
        return traced(product, (len(left), right.shape[1]))
    if not isinstance(left, Traced):
        return (right.T @ left.T).T
    return (left[:, None] * right.T).sum(dim=2)


def _sum(values: Tensor, dims: Sequence[int] | None = None, keepdim: bool = False, dtype: Any = None) -> Tensor:
    dims = list(dims or range(values.ndim))
    shape = torch.zeros(values.shape).sum(dims, keepdim).shape
    if not values.numel():
        return torch.zeros(shape, dtype=torch.float64)
    step = step_of(values.movedim(dims, list(range(-len(dims), 0))))
    block = step.size // shape.numel()
    return traced(step if block == 1 else Step("sums", (step,), shape.numel(), block=block), shape)


def _mean(values: Tensor, dims: Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    sums = _sum(values, dims, keepdim)
    return sums / (values.numel() // sums.numel())


def _whole_row(values: Tensor, dim: Any) -> Step:
    """The step of a (1, n) tensor, for an operation along its second axis."""
    if values.shape[:-1] != (1,) or np.ravel(dim).tolist() not in ([1], [-1]):
        raise UntraceableError("searches or measures only a part of a sample")
    return step_of(values)


def _largest(values: Tensor, dim: Any, keepdim: bool = False) -> Tensor:
    return traced(Step("largest", (_whole_row(values, dim),), 1), (1, 1) if keepdim else (1,))


def _top(values: Tensor, count: int, dim: int = -1, largest: bool = True) -> tuple[Tensor, Tensor]:
    places = traced(Step("least", (_whole_row(-values if largest else values, dim),), count), (1, count), torch.int64)
    return values[0][places], places


def _length(values: Tensor, order: float, dim: Any, keepdim: bool = False) -> Tensor:
    if order != 2:
        raise UntraceableError("uses another norm than the Euclidean one")
    return traced(steps.length(_whole_row(values, dim)), (1, 1) if keepdim else (1,))


def _looked_up(values: Tensor, indices: Sequence[Tensor]) -> Tensor:
    """values[indices], where some of the indices depend on the inputs. They are for the first axes."""
    numbers = indices[0]
    for index, count in zip(indices[1:], values.shape[1:], strict=False):
        numbers = numbers * count + index
    rest, step = values.shape[len(indices) :], step_of(numbers)
    if isinstance(values, Traced) and rest.numel() == 1:
        found = Step("take", (step_of(values), step), step.size)
    elif isinstance(values, Traced):
        raise UntraceableError("picks whole rows of what depends on its inputs")
    else:
        table = steps.constant(values.reshape(-1, rest.numel()).numpy(), _name_of(values, "table"))
        found = Step("rows", (table, step), step.size * table.size)
    return traced(found, (*numbers.shape, *rest), values.dtype)


def _solved(matrix: Tensor, right: Tensor) -> tuple[Tensor, ...]:
    """Torch's solve of A x = b gives the factors, the pivots and a status too, which nothing here reads."""
    solution = Step("solve", (step_of(matrix.mT), step_of(right)), right.numel())
    return traced(solution, right.shape), *[torch.zeros(0)] * 3


def _clamped(values: Tensor, low: Any = None, high: Any = None) -> Tensor:
    values = values if low is None else _elementwise("maximum", values, low)
    return values if high is None else _elementwise("minimum", values, high)


def _filled(name: str, like: Tensor, *arguments: Any, **keywords: Any) -> Tensor:
    """An operation that takes only the shape or the type of a tensor gives a constant."""
    return getattr(torch.ops.aten, name)(torch.zeros(like.shape, dtype=like.dtype), *arguments, **keywords)


_MOVEMENTS = {"alias", "clone", "detach", "expand", "index", "index_select", "permute", "select", "slice", "split"}
_MOVEMENTS |= {"squeeze", "t", "transpose", "unbind", "unsqueeze", "view", "_unsafe_view"}
# Torch's name for each function of the entries, and NumPy's.
_FUNCTIONS = {name: name for name in ("add", "pow", "abs", "sign", "floor", "sqrt", "exp", "log", "log10", "where")}
_FUNCTIONS |= {name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2")}
_FUNCTIONS |= {name: name for name in ("minimum", "maximum", "logical_and", "logical_or", "logical_not")}
_FUNCTIONS |= {"sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative", "ne": "not_equal"}
_FUNCTIONS |= {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
_FUNCTIONS |= {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_not": "logical_not"}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_elementwise, function) for name, function in _FUNCTIONS.items()},
    **{name: partial(_filled, name) for name in ("new_zeros", "new_ones", "new_full", "zeros_like", "ones_like")},
    "_to_copy": _converted,
    "cat": partial(_joined, torch.cat),
    "stack": partial(_joined, torch.stack),
    "index": _looked_up,
    "mm": _matrix_product,
    "sum": _sum,
    "amax": _largest,
    "topk": _top,
    "linalg_vector_norm": _length,
    "_linalg_solve_ex": _solved,
    # The others are written with those above.
    "mean": _mean,
    "clamp": _clamped,
    "relu": lambda values: _clamped(values, 0),
    "eq": lambda first, second: ~(first != second),
    "rsub": lambda first, second: _elementwise("subtract", second, first),
    "reciprocal": lambda values: _elementwise("divide", 1, values),
    "hypot": lambda first, second: (first * first + second * second).sqrt(),
    "lerp": lambda start, end, share: start + share * (end - start),
    "prod": lambda values, dim: reduce(torch.mul, values.unbind(dim)),
    "amin": lambda values, *arguments: -_largest(-values, *arguments),
    "argmax": lambda values, dim: _top(values, 1, dim)[1][:, 0],
    "argmin": lambda values, dim: _top(values, 1, dim, largest=False)[1][:, 0],
    "dot": lambda left, right: (left * right).sum(),
    "mv": lambda matrix, vector: (matrix @ vector[:, None])[:, 0],
    "addmm": lambda term, left, right: term + left @ right,
    "bmm": lambda lefts, rights: torch.stack([left @ right for left, right in zip(lefts, rights, strict=True)]),
}
