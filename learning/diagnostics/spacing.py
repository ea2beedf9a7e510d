"""Noticing an array that was sampled on a uniform grid, although the sensors are not one."""

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import as_array

_STENCIL = 7  # This many nodes at each end of an axis are checked for smoothness.
_SAMPLES_CHECKED_FOR_SPACING = 16


def warn_of_even_spacing(batch: Batch) -> None:
    """Warn of arrays that seem to have been sampled on a uniform grid, although the sensors are not one."""
    layout = batch.layout
    for load, grid, values, detail in zip(layout.loads, layout.load_grids(), batch.loads, batch.details, strict=True):
        if detail is not None or not len(values):
            continue
        first_samples = as_array(values[:_SAMPLES_CHECKED_FOR_SPACING])
        if any(looks_evenly_spaced(first_samples, x, axis) for axis, x in enumerate(grid.axes, 1)):
            warn(
                Kind.EVEN_SPACING,
                f"The values of {load.label} look evenly spaced, but the model's sensors cluster at the ends, as "
                "Gauss points do.",
                "Evaluate it at model.f_grid, or give its nodes as f_grid (--f-grid).",
                cause="values on another grid",
            )


def looks_evenly_spaced(values: np.ndarray, nodes: np.ndarray, axis: int) -> bool:
    """Whether the values at both ends of an axis are smooth if taken as evenly spaced, but rough at the real nodes."""
    steps = np.abs(np.diff(nodes))
    if len(nodes) < 2 * _STENCIL or steps[:_STENCIL].max() < 1.5 * steps[0]:
        return False
    lines = np.moveaxis(values, axis, -1).reshape(-1, len(nodes))
    ends = [(lines[:, end][:, :_STENCIL], nodes[end][:_STENCIL]) for end in (slice(None), slice(None, None, -1))]
    even = np.array([_roughness(near, np.arange(_STENCIL)) for near, _ in ends])
    uneven = np.array([_roughness(near, x) for near, x in ends])
    size = np.sqrt(np.mean(lines**2))
    return bool(
        1e-4 * size < uneven.sum()
        and even.sum() < min(0.2 * uneven.sum(), 0.1 * size)
        and (even <= uneven + 1e-6 * size).all()
    )


def _roughness(lines: np.ndarray, x: np.ndarray) -> float:
    """How far the second value of each line lies from the polynomial through the others, as a root mean square."""
    others = np.delete(np.arange(len(x)), 1)
    weights = [np.prod([(x[1] - x[k]) / (x[j] - x[k]) for k in others if k != j]) for j in others]
    return float(np.sqrt(np.mean((lines[:, others] @ weights - lines[:, 1]) ** 2)))
