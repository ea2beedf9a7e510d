"""Arrays as tensors, and linear maps on them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.geometry.grid import Grid
from pgvarmion.spaces.tensor import resampling


def as_tensor(values: Any, dtype: torch.dtype = torch.float64, device: torch.device | str = "cpu") -> Tensor:
    if not isinstance(values, Tensor):
        try:
            array = np.asarray(values, dtype=np.float32 if dtype == torch.float32 else float)
        except (TypeError, ValueError):
            raise InputError("must be an array of numbers with rows of one length") from None
        values = torch.from_numpy(np.require(array, requirements=["C", "W"]))
    return values.to(device, dtype)


def product(left: Tensor, right: Tensor) -> Tensor:
    """left @ right for a (k, n) `right`. NumPy allocates a large result in huge pages, which fill faster."""
    if len(left) < 64 or left.requires_grad or not left.is_cpu or left.dtype not in (torch.float32, torch.float64):
        return left @ right
    memory = np.empty((*left.shape[:-1], right.shape[1]), f"f{left.element_size()}")
    return torch.matmul(left, right, out=torch.from_numpy(memory))


def tensor_along(matrix: Tensor, values: Tensor, axis: int) -> Tensor:
    return (values.movedim(axis, -1) @ matrix.T).movedim(-1, axis)


def resample(values: Tensor, source: Grid, target: Grid) -> Tensor:
    """(samples, *source.shape) -> (samples, *target.shape), by cubic splines."""
    for axis, (old, new) in enumerate(zip(source.nodes, target.nodes, strict=True), 1):
        values = tensor_along(as_tensor(resampling(old, new)).to(values), values, axis)
    return values
