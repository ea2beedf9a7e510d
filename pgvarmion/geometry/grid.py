"""Tensor grids with quadrature weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import permutations
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import make_interp_spline

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES, FACES, Box, FacePart, as_floats, cutoff, faces_of, radial_weight, to_unit
from pgvarmion.geometry.elements.patches import Patches, box_cells
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.line import Rule, cell_weights, gauss, is_gauss, reconstruction, resampling
from pgvarmion.geometry.mesh import ArrayWriter
from pgvarmion.geometry.norms import GridNorm
from pgvarmion.geometry.points import Interpolation, Norm, Part, PointSet

# meshio's name of a grid's cell, and its corners in VTK's order, in 1, 2 and 3 dimensions.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: Any = ("line", [(0,), (1,)]), ("quad", _SQUARE), ("hexahedron", [(*xy, z) for z in (0, 1) for xy in _SQUARE])

_LEAST_FILLED_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Grid:
    """A `PointSet` with nodes and weights for each axis. The nodes of an axis may rise or fall.

    `kinks` lists for x, y and z the nodes at which functions on the grid may have a kink, as at material interfaces.
    If x is a radius, its weights include the `radial_weight` of the `radial_power`. Each of the named `parts` of
    a face has the points of that whole face.
    """

    nodes: tuple[np.ndarray, ...]
    weights: tuple[np.ndarray, ...]
    kinks: Sequence[Sequence[float]] = ((), (), ())
    radial_power: int = 0
    parts: Mapping[str, FacePart] = field(default_factory=dict)
    mesh: ClassVar[None] = None
    refinement_advice: ClassVar[str] = "more sensors"

    @classmethod
    def from_rules(cls, rules: Sequence[Rule], kinks: Sequence[Sequence[float]] = kinks) -> "Grid":
        return cls(tuple(nodes for nodes, _ in rules), tuple(weights for _, weights in rules), kinks)

    @classmethod
    def from_nodes(cls, axes: Sequence[np.ndarray], box: Box) -> "Grid":
        return cls.from_rules([(x, cell_weights(x, *ends)) for x, ends in zip(axes, box, strict=True)])

    @classmethod
    def single(cls, point: np.ndarray) -> "Grid":
        """One point of weight 1."""
        return cls.from_rules([(np.array([x]), np.ones(1)) for x in point])

    @classmethod
    def on_box(cls, box: Box, counts: Sequence[int], rule: str = "gauss") -> "Grid":
        sides = list(zip(box, counts, strict=True))
        if rule == "uniform":
            return cls.from_nodes([np.linspace(*ends, count) for ends, count in sides], box)
        return cls.from_rules([gauss(ends, count) for ends, count in sides])

    def revolved(self, radial_power: int) -> "Grid":
        """This Cartesian grid, with x taken as a radius. A node on the axis gets the weight of its hat function."""
        if not radial_power:
            return self
        x, weights = self.nodes[0], self.weights[0]
        radii = np.where(x > 0, x, 2 / 3 * weights) if len(x) > 1 else x
        weighted = weights * radial_weight(radii, radial_power)
        return replace(self, weights=(weighted, *self.weights[1:]), radial_power=radial_power)

    @property
    def plain(self) -> "Grid":
        return self

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        return self.nodes

    @property
    def rules(self) -> list[Rule]:
        return list(zip(self.nodes, self.weights, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.nodes)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(*self.nodes, indexing="ij"), axis=-1).reshape(self.size, -1)

    @property
    def volumes(self) -> np.ndarray:
        return reduce(np.multiply.outer, self.weights)

    @property
    def coordinates(self) -> list[np.ndarray]:
        return list(self.nodes)

    @property
    def linear_elements(self) -> np.ndarray:
        """Each way along the edges of a cell, from its first corner to its last, spans one simplex."""
        numbers, steps = np.arange(self.size).reshape(self.shape), np.eye(len(self.shape), dtype=int)
        ways = (np.cumsum([0 * steps[0], *order], axis=0).tolist() for order in permutations(steps))
        return np.vstack([cell_corners(numbers, way) for way in ways])

    @property
    def coarse_elements(self) -> np.ndarray:
        return self.linear_elements

    def describe(self) -> str:
        return ", ".join(
            f"{len(x)} in {name} from {x[0]:.4g} to {x[-1]:.4g}" for name, x in self.named_arrays().items()
        )

    def matches(self, other: PointSet) -> bool:
        if not isinstance(other, Grid) or self.shape != other.shape:
            return False
        pairs = zip(self.nodes, other.nodes, strict=True)
        return all(np.allclose(ours, theirs, rtol=0, atol=1e-6 * np.ptp(ours)) for ours, theirs in pairs)

    def face(self, name: str, box: Box) -> "Grid":
        """The grid on a face of the box. Its normal axis has a single node, of weight 1 unless it is a radius."""
        axis, side = self.side(name)
        rules, end = self.rules, np.array([box[axis][side]])
        rules[axis] = end, radial_weight(end, self.radial_power if axis == 0 else 0)
        return Grid.from_rules(rules)

    def side(self, name: str) -> tuple[int, int]:
        """The entry of `FACES` for a face, or for the face of a part."""
        return FACES[self.parts[name].face if name in self.parts else name]

    def part_names(self) -> tuple[Sequence[str], Sequence[str]]:
        return (*faces_of(len(self.nodes)), *self.parts), ()

    def has_faces_of(self, other: PointSet) -> bool:
        return isinstance(other, Grid) and self.parts.keys() <= other.parts.keys()

    def margins(self, box: Box, is_box_exact: bool) -> Any:
        """The box of imported data ends at its outer nodes, and the true boundary may be a cell further out."""
        return 0.0 if is_box_exact else 2 * np.array([max(weights[0], weights[-1]) for weights in self.weights])

    def contains(self, points: np.ndarray) -> np.ndarray:
        return np.ones(len(points), dtype=bool)

    def cutoff(self, points: np.ndarray, faces: Sequence[str], steepness: float, box: Box) -> np.ndarray:
        return cutoff(to_unit(points, box), faces, steepness)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return flat(values * self.volumes)

    def norm(self, gradient_weight: float) -> Norm:
        return GridNorm(self, self.rules, self.kinks, gradient_weight)

    def fourth_differences(self, values: np.ndarray) -> np.ndarray:
        """They are taken along the longest axis. The squares of their weights (1, −4, 6, −4, 1) sum to 70."""
        differences = flat(np.diff(values, 4, axis=1 + np.argmax(self.shape))) / 70**0.5
        return differences if max(self.shape) >= 10 else differences[:, :0]

    def evaluate(self, on_axes: Callable[[Any], np.ndarray], at_points: Callable[[Any], np.ndarray]) -> np.ndarray:
        return on_axes(self.nodes)

    def interpolation_at(self, points: np.ndarray) -> Interpolation:
        return self._interpolation(points, None)

    def gradients_at(self, points: np.ndarray) -> list[Interpolation]:
        return [self._interpolation(points, axis) for axis in range(len(self.nodes))]

    def _interpolation(self, points: np.ndarray, differentiated_axis: int | None) -> Interpolation:
        """Points that fill much of a grid are picked from that, because going axis by axis is far cheaper."""
        distinct, numbers = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
        shape = tuple(map(len, distinct))
        fills_grid = min(points.shape) > 1 and prod(shape) <= len(points) / _LEAST_FILLED_SHARE
        matrices = [
            resampling(old, new, derivative=axis == differentiated_axis, kinks=self.kinks[axis])
            for axis, (old, new) in enumerate(zip(self.nodes, distinct if fills_grid else points.T, strict=True))
        ]
        if fills_grid:
            return Interpolation(matrices, picked=np.asarray(np.ravel_multi_index(numbers, shape)))
        return Interpolation(matrices, pointwise=True)

    def off_edges(self, points: np.ndarray) -> np.ndarray:
        lows, highs = np.array([(x.min(), x.max()) for x in self.nodes]).T
        return points + 1e-10 * (highs - lows) * np.where(points < highs, 1, -1)

    def patches(self, part: Part, box: Box) -> tuple[PointSet, Patches]:
        """The cells lie between the nodes, the faces and the planes of the part."""
        edges = [
            np.unique(np.r_[x, ends, planes]) for x, ends, planes in zip(self.nodes, box, part.planes, strict=False)
        ]
        if part.face:
            axis, side = self.side(part.face)
            edges[axis] = np.array([box[axis][side]])
        axes, cells, weights, search = box_cells(edges)
        grid = Grid.from_nodes(axes, box)
        weights = weights * radial_weight(grid.points[cells, 0], self.radial_power)
        return grid, Patches(cells, weights, search, (part.holds, grid.points) if part.holds else None)

    def interpolation_to(self, target: PointSet, box: Box | None = None) -> Interpolation:
        if not isinstance(target, Grid):
            return self.interpolation_at(target.points)
        matrices: list[Any] = [None] * len(self.nodes)
        for axis, (old, new) in enumerate(zip(self.nodes, target.nodes, strict=True)):
            if np.array_equal(old, new):
                continue
            if box is not None and is_gauss(old, box[axis]):
                matrices[axis] = reconstruction(old, box[axis], new)
            else:
                matrices[axis] = resampling(old, new, kinks=self.kinks[axis])
        return Interpolation(matrices)

    def weights_of_values(self, weights: np.ndarray, points: np.ndarray, box: Box) -> np.ndarray:
        """Turn (K, n) weights of an interpolant at (n, d) points into the (K, size) weights of its nodal values."""
        first, *others = map(reconstruction, self.nodes, box, points.T)
        across = np.ones((len(points), 1))  # the products of the interpolants of the other axes
        for values in others:
            across = flat(across[:, :, None] * values[:, None])
        return np.reshape([(first.T * row) @ across for row in weights], (len(weights), self.size))

    def covered_part(self, target: PointSet) -> PointSet:
        return target

    def without_masked(self, values: Any) -> Any:
        return values

    def middle_plane(self, values: np.ndarray) -> np.ndarray:
        return values[..., self.shape[2] // 2] if len(self.shape) == 3 else values

    def picture(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        pixels = self.middle_plane(values)
        for axis, nodes in enumerate(self.nodes[:2]):
            edges = np.linspace(nodes[0], nodes[-1], max(150, 2 * len(nodes)) + 1)
            pixels = make_interp_spline(nodes, pixels, k=1, axis=axis, check_finite=False)((edges[1:] + edges[:-1]) / 2)
        return pixels, [nodes[end] for nodes in self.nodes[:2] for end in (0, -1)]

    def cells(self) -> tuple[str, np.ndarray]:
        cell_type, corners = _CELLS[len(self.shape) - 1]
        return cell_type, cell_corners(np.arange(self.size).reshape(self.shape), corners)

    def named_arrays(self) -> dict[str, np.ndarray]:
        return dict(zip(AXES, self.nodes, strict=False))

    def array_axes(self, role: str = "node", face: str | None = None) -> dict[str, int]:
        normal = AXES[self.side(face)[0]] if face else None
        return {axis_name(axis, role): len(x) for axis, x in self.named_arrays().items() if axis != normal}

    def write(self, writer: ArrayWriter, role: str = "node", faces: Sequence[str] = ()) -> None:
        for name, rule, kinks in zip(self.array_axes(role), self.rules, self.kinks, strict=False):
            writer.axis(name, *rule)
            if len(kinks):
                writer.require_version(3)
                writer.array(f"{name}_kinks", np.array(kinks), [f"{name}_kink"])
        if self.radial_power:
            writer.require_version(3)
            writer.describe(radial_power=self.radial_power)
        if self.parts:
            writer.require_version(3)
            writer.describe(face_parts=dict(self.parts))


def axis_name(axis: str, role: str) -> str:
    """The name in a file of the axis x, y or z of the output nodes or of the sensors."""
    return axis if role == "node" else f"{axis}_{role}"


def cell_corners(numbers: np.ndarray, corners: Sequence[Sequence[int]]) -> np.ndarray:
    """For each cell of a grid, the `numbers` of the nodes at the given corners, such as (0, 1): (cells, corners)."""
    shifted = [numbers[tuple(slice(1, None) if far else slice(-1) for far in corner)] for corner in corners]
    return np.stack([each.ravel() for each in shifted], axis=1)


def checked_axis(nodes: Any) -> np.ndarray:
    """The nodes of one axis as floats. They must be one row or one column, and must rise or fall."""
    try:
        nodes = np.atleast_1d(np.squeeze(as_floats(nodes)))
    except (TypeError, ValueError):
        raise InputError("must hold numbers. Give one list of nodes for each axis.") from None
    if nodes.ndim != 1 or len(nodes) < 2:
        raise InputError(f"an axis has shape {nodes.shape}. Give a list of at least 2 nodes for each axis.")
    steps = np.diff(nodes)
    is_in_order = np.isfinite(steps) & (np.sign(steps) == np.sign(steps[0])) & (steps != 0)
    if not is_in_order.all():
        raise InputError(
            f"node {is_in_order.argmin() + 2} is NaN, repeated or out of order. Sort the nodes of the axis."
        )
    return np.ascontiguousarray(nodes)


def as_axes(grid: Any) -> list[Any]:
    """A user's grid as a list with one entry for each axis. In 1D the user may give the nodes without that list."""
    if isinstance(grid, str | Path) or not np.iterable(grid):
        return [grid]
    is_column = hasattr(grid, "squeeze") and grid.squeeze().ndim < 2
    return [grid] if is_column or all(isinstance(node, Real) for node in grid) else list(grid)


def as_grid(points: object, user: str = "this", remedy: str = "give the inputs on a grid") -> Grid:
    """The points, for a method that works axis by axis and so refuses a mesh. `user` names it in the message."""
    if not isinstance(points, Grid):
        raise InputError(f"{user} needs a grid on a box, and cannot work on a mesh or on scattered nodes; {remedy}.")
    return points


def is_monotonic(values: np.ndarray) -> bool:
    return values.ndim == 1 and len(values) > 1 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())
