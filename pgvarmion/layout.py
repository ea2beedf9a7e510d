"""What a data set and a model must agree on: the box, the grids, the inputs and the norm."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.grids import AXES, FACES, Box, Grid
from pgvarmion.norms import Norm
from pgvarmion.parameters import Parameter


def slope_weight(norm: str, box: Box) -> float:
    """The weight of ‖∇u‖² in the norm. For H1 it is the longest side squared, so that units do not matter."""
    return max(high - low for low, high in box) ** 2 if norm == "H1" else 0.0


def checked_points(points: Any, box: Box, margins: Any = 0.0) -> np.ndarray:
    """`points` as (n, d) floats, if they lie in the box."""
    try:
        points = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"points must be an array of numbers with shape (n, {len(box)})") from None
    if points.ndim == 1 and len(box) == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != len(box):
        raise InputError(f"points has shape {points.shape}; it must be (n, {len(box)})")
    low, high = np.array(box).T
    slack = margins + 1e-6 * (high - low)
    inside = ((points >= low - slack) & (points <= high + slack)).all(axis=1)
    if not inside.all():
        where = points[~inside][0].tolist()
        raise InputError(f"the point {where} lies outside the domain {[list(side) for side in box]}")
    return points


@dataclass(frozen=True, eq=False)
class Layout:
    """The inputs of a sample are f at the sensors, then the flux on each Neumann face, in one flat row."""

    box: Box
    sensors: Grid
    nodes: Grid
    dirichlet: tuple[str, ...] = ()  # the faces on which u is known not to depend on the inputs
    neumann: tuple[str, ...] = ()
    norm_name: str = "L2"
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def slope_weight(self) -> float:
        return slope_weight(self.norm_name, self.box)

    @cached_property
    def norm(self) -> Norm:
        return Norm(self.nodes, self.slope_weight)

    def input_grids(self, sensors: Grid | None = None) -> list[Grid]:
        sensors = sensors or self.sensors
        return [sensors, *(sensors.face(face, self.box) for face in self.neumann)]

    @cached_property
    def input_points(self) -> np.ndarray:
        return np.concatenate([grid.points for grid in self.input_grids()])

    @cached_property
    def input_weights(self) -> np.ndarray:
        return np.concatenate([grid.volumes.ravel() for grid in self.input_grids()])

    def split_inputs(self, inputs: Any) -> list[Any]:
        """(samples, inputs) -> (samples, *grid.shape) for each input grid."""
        grids = self.input_grids()
        ends = np.cumsum([grid.size for grid in grids])
        return [inputs[:, end - g.size : end].reshape(-1, *g.shape) for g, end in zip(grids, ends, strict=True)]

    def face_axes(self, face: str) -> list[int]:
        return [axis for axis in range(self.dimension) if axis != FACES[face][0]]

    def flux_shape(self, face: str, sensors: Grid | None = None) -> tuple[int, ...]:
        return tuple((sensors or self.sensors).shape[axis] for axis in self.face_axes(face))

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        low, high = np.array(self.box).T
        return (points - low) / (high - low)

    def checked_points(self, points: Any) -> np.ndarray:
        # The box of imported data ends at its outer nodes; the true boundary may be a cell further out.
        spacing = np.array([max(weights[0], weights[-1]) for weights in self.nodes.weights])
        return checked_points(points, self.box, 0.0 if self.dirichlet else 2 * spacing)

    def difference(self, other: "Layout", same_grids: bool = True) -> str | None:
        """What keeps a model with this layout from being used on data with the other, if anything."""
        sides = np.diff(self.box)
        if other.dimension != self.dimension or (np.abs(np.subtract(self.box, other.box)) > 0.1 * sides).any():
            return f"their domains differ: {self.box} against {other.box}"
        for what, mine, theirs in (
            ("sensors", self.sensors, other.sensors),
            ("output nodes", self.nodes, other.nodes),
        ):
            if same_grids and not mine.matches(theirs):
                return f"their {what} differ: {_describe(mine)} against {_describe(theirs)}"
        for what, ours, others in (
            ("flux faces", self.neumann, other.neumann),
            ("parameters", self.parameters, other.parameters),
        ):
            if set(ours) != set(others):
                return f"their {what} differ: {list(ours)} against {list(others)}"
        return None


def _describe(grid: Grid) -> str:
    return ", ".join(
        f"{len(x)} in {name} from {x[0]:.4g} to {x[-1]:.4g}" for name, x in zip(AXES, grid.nodes, strict=False)
    )
