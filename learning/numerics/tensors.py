"""Converting arrays to tensors, and interpolating tensors between point sets."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from pgvarmion.errors import InputError
from pgvarmion.forms.parsing import NOT_COMPLEX
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.points import Interpolation, Norm, PointSet
from pgvarmion.problem.given_functions import real_array

_VALUES_AT_ONCE = 4_000_000


class Symbolic(Tensor):
    """A tensor for one sample whose values are not known, because an export is recording what is done with it.

    `export/tracing.py` implements it. Other code meets it only through `labelled`, `apply_linear` and `is_transformed`,
    or where a faster route for real numbers would make a worse formula.
    """

    def labelled(self, name: str) -> Tensor:
        raise NotImplementedError

    def mapped(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        raise NotImplementedError


def labelled(values: Tensor, name: str) -> Tensor:
    """The same values. In an exported formula they get a line with this name."""
    return values.labelled(name) if isinstance(values, Symbolic) else values


def apply_linear(function: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """Apply a function that is linear in each sample. An export stores its effect on the few trial functions."""
    return values.mapped(function) if isinstance(values, Symbolic) else function(values)


def as_tensor(values: Any, dtype: torch.dtype = torch.float64, device: torch.device | str = "cpu") -> Tensor:
    if not isinstance(values, Tensor):
        try:
            array = real_array(values, np.float32 if dtype == torch.float32 else float)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError("must be an array of numbers whose rows all have the same length.") from None
        values = torch.from_numpy(np.require(array, requirements=["C", "W"]))
    if values.is_complex():
        raise InputError(NOT_COMPLEX)
    return values.to(device, dtype)


def as_array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().numpy()


def register_constants(module: torch.nn.Module, **arrays: Any) -> None:
    """Keep arrays as buffers that follow the module's device and precision, and are not in its state dict."""
    for name, given in arrays.items():
        values = None if given is None else as_tensor(given).contiguous()
        module.register_buffer(name, values, persistent=False)


def without_round_off(given: Any) -> Tensor:
    """Set round-off around zero to 0. It would be denormal in float32, and slow down every product."""
    values = np.array(given, dtype=float, order="C")
    least = 1e-18 * max(values.max(initial=0), -values.min(initial=0))
    values[(-least <= values) & (values <= least)] = 0
    return torch.from_numpy(values)


def norms(values: Tensor, norm: Norm) -> Tensor:
    """The (samples,) norms of (samples, nodes) values, without derivatives."""

    def shaped(rows: Tensor) -> np.ndarray:
        return as_array(rows).reshape(-1, *norm.nodes.shape)

    if isinstance(values, Symbolic):
        return apply_linear(lambda rows: as_tensor(norm.whiten(shaped(rows))), values).norm(dim=1)
    return as_tensor(norm(shaped(values))).to(values)


def product(left: Tensor, right: Tensor) -> Tensor:
    """The matrix product left @ right. A large result goes into NumPy's memory, whose huge pages fill faster."""
    if is_differentiated(left) or len(left) < 64 or not left.is_cpu or left.dtype not in (torch.float32, torch.float64):
        return left @ right
    memory = np.empty((*left.shape[:-1], right.shape[1]), f"f{left.element_size()}")
    return torch.matmul(left, right, out=torch.from_numpy(memory))


def tensor_along(matrix: Tensor, values: Tensor, axis: int) -> Tensor:
    """Apply an (m, n) matrix to an axis of length n. A sparse one acts on the axis after the samples."""
    if matrix.is_sparse:
        return (
            (matrix @ values.transpose(0, 1).flatten(1))
            .view(len(matrix), len(values), *values.shape[2:])
            .transpose(0, 1)
        )
    return (values.movedim(axis, -1) @ matrix.T).movedim(-1, axis)


def sparse_product(matrix: sparse.csr_array, values: Tensor) -> Tensor:
    """The product values @ matrix.T, without sparse tensors, which the transforms of torch.func do not support."""
    counts = np.diff(matrix.indptr)
    places = np.arange(counts.max(initial=0))
    # A short row is filled up with zeros, in the column of its last entry.
    entries = np.minimum(matrix.indptr[:-1, None] + places, matrix.indptr[1:, None] - 1)
    columns = torch.from_numpy(matrix.indices[entries].astype(np.int64)).to(values.device)
    factors = as_tensor(matrix.data[entries] * (places < counts[:, None])).to(values)
    terms = values.index_select(1, columns.flatten()).unflatten(1, entries.shape)
    return (terms * factors).sum(dim=2)


class LinearMap(torch.autograd.Function):
    """`LinearMap.apply(rows, operator)` applies one of SciPy's linear operators to each row, differentiably."""

    @staticmethod
    def forward(rows: Tensor, operator: LinearOperator) -> Tensor:
        if not len(rows):
            return rows.new_zeros(0, operator.shape[0])
        return as_tensor(operator.matmat(as_array(rows).astype(float).T).T).to(rows)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.operator = inputs[1]

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        return LinearMap.apply(gradients[0], context.operator.T), None

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> Any:
        return LinearMap.apply(tangents[0], context.operator)

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> Any:
        stacked = arguments[0].movedim(axes[0], 0)
        return LinearMap.apply(stacked.flatten(0, 1), arguments[1]).unflatten(0, stacked.shape[:2]), 0


def interpolated(values: Tensor, interpolation: Interpolation) -> Tensor:
    """Apply the map to each of the (samples, *shape) values. With components, the result is (samples, points · C)."""
    if interpolation.pointwise or interpolation.picked is not None:
        return apply_linear(partial(_interpolated, interpolation=interpolation), values)
    return _interpolated(values, interpolation)


def _interpolated(values: Tensor, interpolation: Interpolation) -> Tensor:
    if interpolation.has_components:
        scalars = _interpolated(values.movedim(-1, 1).flatten(0, 1), interpolation._replace(has_components=False))
        return scalars.unflatten(0, (len(values), values.shape[-1])).movedim(1, -1).flatten(1)
    if interpolation.pointwise:
        return _pointwise_product(values, [as_tensor(matrix).to(values) for matrix in interpolation.matrices])
    for axis, matrix in enumerate(interpolation.matrices, 1):
        if sparse.issparse(matrix):
            values = sparse_product(matrix, values)
        elif matrix is not None:
            values = tensor_along(as_tensor(matrix).to(values), values, axis)
    if interpolation.picked is None:
        return values
    return values.flatten(1).index_select(1, torch.from_numpy(interpolation.picked).to(values.device))


def _pointwise_product(values: Tensor, matrices: list[Tensor]) -> Tensor:
    """Σ_ijk values[s, i, j, k] A[n, i] B[n, j] C[n, k] for the matrices A, B and C, a few points n at a time."""
    pieces, step = [], max(16, _VALUES_AT_ONCE * values.shape[-1] // max(1, values.numel()))
    for *others, last in zip(*(matrix.split(step) for matrix in matrices), strict=True):
        piece = values @ last.T
        for matrix in reversed(others):
            piece = (piece * matrix.T).sum(dim=-2)
        pieces.append(piece)
    return torch.cat(pieces, dim=1)


def at_points(values: Tensor, source: PointSet, points: np.ndarray) -> Tensor:
    """Interpolate (samples, *source.shape) values at (n, d) points: (samples, n)."""
    return interpolated(values, source.interpolation_at(points))


def resample(values: Tensor, source: PointSet, target: PointSet, box: Box | None = None) -> Tensor:
    """Interpolate (samples, *source.shape) values to (samples, *target.shape); see `PointSet.interpolation_to`."""
    resampled = interpolated(values, source.interpolation_to(target, box))
    return values if resampled is values else resampled.reshape(len(values), *target.shape)


def bounded_resample(values: Tensor, source: PointSet, target: PointSet) -> Tensor:
    """`resample`, clipped to each sample's own range of values, which a spline would overshoot at a jump."""
    resampled, axes = resample(values, source, target), tuple(range(1, values.ndim))
    if resampled is values:
        return values
    return resampled.clamp(values.amin(axes, keepdim=True), values.amax(axes, keepdim=True))


def is_recording() -> bool:
    """Whether torch.export or torch.jit.trace is recording the operations, to repeat them for other inputs."""
    return torch.compiler.is_exporting() or torch.jit.is_tracing()


def is_transformed(tensor: Tensor) -> bool:
    """Whether the tensor is inside an export or a transform of torch.func, where `if` cannot read its values."""
    is_exported = isinstance(tensor, Symbolic) or torch.compiler.is_exporting()
    return is_exported or torch._C._functorch.is_functorch_wrapped_tensor(tensor)


def is_differentiated(tensor: Tensor) -> bool:
    return tensor.requires_grad or is_transformed(tensor) or unpack_dual(tensor).tangent is not None
