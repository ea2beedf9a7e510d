"""What the sensors miss of an input, and whether values were meant for them at all."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import cg
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.grid import Grid, as_grid, gauss
from pgvarmion.geometry.kronecker import by_axis
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.problem.expressions import Source, values_at, values_on
from pgvarmion.problem.inputs import Input
from pgvarmion.spaces.nodal import NodalFunctions, interpolant
from pgvarmion.spaces.tensor import reconstruction, resampling

_CELLS = (2000, 80, 16)  # an axis, by the number of axes along which a load varies
_MOST_SENSORS = 1000  # an axis; beyond this they are as fine as the check would be
_STENCIL = 7
_MESH_POINTS = 200_000


class GridProjection:
    """The L2 projection of a load on the functions that the sensors can represent, by a much finer rule.

    Its values have the load's own moments, where point values would alias a high wave or miss a narrow spot.
    """

    def __init__(self, layout: Layout, load: Input) -> None:
        self.sensors = as_grid(load.grid(layout.sensors, layout.box))
        cells, rules, self.matrices = _CELLS[max(0, len(load.axes(layout.dimension)) - 1)], [], []
        for nodes, ends in zip(self.sensors.nodes, layout.box, strict=True):
            x, w = gauss(np.union1d(np.linspace(*ends, cells + 1), nodes), 3) if len(nodes) > 1 else (nodes, np.ones(1))
            cardinal = reconstruction(nodes, ends, x)
            self.matrices.append(np.linalg.solve(cardinal.T * w @ cardinal, cardinal.T * w))
            rules.append((x, w))
        self.rule = Grid.from_rules(rules)

    def of_formula(self, formula: Source, at_sensors: np.ndarray) -> np.ndarray:
        return by_axis(self.matrices, values_on(formula, self.rule)[None])

    def of_values(self, values: np.ndarray, grid: PointSet, at_sensors: np.ndarray) -> np.ndarray:
        if isinstance(grid, MeshNodes):
            return by_axis(self.matrices, NodalFunctions(values, grid).on(self.rule))
        pairs = zip(self.matrices, grid.nodes, self.rule.nodes, strict=True)
        return by_axis([matrix @ resampling(old, new) for matrix, old, new in pairs], values)


class MeshProjection:
    """The same on a mesh, with as many Gauss points in each cell as a fixed total allows."""

    def __init__(self, sensors: MeshNodes, box: Box) -> None:
        each = (_MESH_POINTS / len(sensors.simplices)) ** (1 / max(1, sensors.simplices.shape[1] - 1))
        rule = sensors.integrator(int(np.clip(each, sensors.degree + 1, 20)))
        self.points, self.moments = rule.points.reshape(rule.weights.size, -1), rule.load_matrix
        self.mass, self.box = sensors.mass, box
        self.is_in_a_cell = abs(self.moments).sum(axis=1) > 0

    def _solved(self, values: np.ndarray, at_sensors: np.ndarray) -> np.ndarray:
        """A mass matrix scaled by its diagonal is well conditioned on any mesh."""
        scaling = sparse.diags_array(1 / self.mass.diagonal())
        solved = [cg(self.mass, self.moments @ row, rtol=1e-10, M=scaling)[0] for row in values]
        return np.where(self.is_in_a_cell, solved, at_sensors)

    def of_formula(self, formula: Source, at_sensors: np.ndarray) -> np.ndarray:
        return self._solved(values_at(formula, self.points)[None], at_sensors[:1])

    def of_values(self, values: np.ndarray, grid: PointSet, at_sensors: np.ndarray) -> np.ndarray:
        """Values on hardly more nodes than the sensors tell nothing new."""
        if grid.size < 1.5 * self.mass.shape[0]:
            return at_sensors
        return self._solved(interpolant(values, grid, self.box).at(self.points), at_sensors)


@lru_cache(maxsize=16)
def _projection(layout: Layout, load: Input) -> GridProjection | MeshProjection:
    sensors = load.grid(layout.sensors, layout.box)
    return MeshProjection(sensors, layout.box) if isinstance(sensors, MeshNodes) else GridProjection(layout, load)


def projected_loads(batch: Batch) -> Tensor:
    """(samples, load points): the point values, unless a formula or other sensors tell more."""
    layout, rows = batch.layout, batch.rows(batch.layout.sensors)
    foreign = batch.sensors is not layout.sensors
    counts = [count for each in (layout.sensors, batch.sensors) if isinstance(each, Grid) for count in each.shape]
    if not layout.loads or not (foreign or any(batch.formulas)) or max(counts, default=0) > _MOST_SENSORS:
        return rows
    projected, given = [], zip(batch.formulas, batch.loads, layout.load_grids(batch.sensors), strict=True)
    for load, (formula, values, grid), seen in zip(layout.loads, given, layout.split_loads(rows), strict=True):
        better = at_sensors = seen.cpu().numpy()
        with suppress(InputError):  # it may be singular between the sensors, or be known only at them
            if formula:
                better = _projection(layout, load).of_formula(formula, at_sensors)
            elif foreign:
                better = _projection(layout, load).of_values(values.cpu().numpy(), grid, at_sensors)
        projected.append(as_tensor(better).to(seen).expand_as(seen).flatten(1))
    return torch.cat(projected, dim=1)


def looks_evenly_spaced(values: np.ndarray, nodes: np.ndarray, axis: int) -> bool:
    """Whether values are smooth from one entry to the next at both ends of an axis, and not on its crowded nodes."""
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
