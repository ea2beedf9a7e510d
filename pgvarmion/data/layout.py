"""What a data set and a model must agree on: the box, the grids, the inputs and the norm."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import h5py
import numpy as np

from pgvarmion.geometry.box import AXES, Box, checked_points
from pgvarmion.geometry.grid import Grid
from pgvarmion.io.hdf5 import Writer, facts_of
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import Input, Parameter, list_inputs
from pgvarmion.spaces.norms import Norm, slope_weight


@dataclass(frozen=True, eq=False)
class Layout:
    """The loads of a sample, each flattened in C order on its own grid, make one row."""

    box: Box
    sensors: Grid
    nodes: Grid
    dirichlet: tuple[str, ...] = ()  # the faces on which u is known not to depend on the inputs
    neumann: tuple[str, ...] = ()
    norm_name: str = "L2"
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        grids, faces = (problem.sensor_grid, problem.node_grid), (problem.dirichlet_faces, problem.neumann)
        return cls(problem.box, *grids, *faces, problem.norm, problem.parameters)

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def slope_weight(self) -> float:
        return slope_weight(self.norm_name, self.box)

    @cached_property
    def norm(self) -> Norm:
        return Norm(self.nodes, self.slope_weight)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        return list_inputs(self.neumann, self.parameters)

    @cached_property
    def loads(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if each.is_load)

    @cached_property
    def scalars(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if not each.is_load)

    def load_grids(self, sensors: Grid | None = None) -> list[Grid]:
        return [load.grid(sensors or self.sensors, self.box) for load in self.loads]

    @cached_property
    def load_points(self) -> np.ndarray:
        return np.concatenate([grid.points for grid in self.load_grids()])

    @cached_property
    def load_weights(self) -> np.ndarray:
        return np.concatenate([grid.volumes.ravel() for grid in self.load_grids()])

    def split_loads(self, rows: Any) -> list[Any]:
        """(samples, load points) -> (samples, *grid.shape) for each load."""
        grids = self.load_grids()
        ends = np.cumsum([grid.size for grid in grids])
        return [rows[:, end - g.size : end].reshape(-1, *g.shape) for g, end in zip(grids, ends, strict=True)]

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
        for what, mine, theirs in (("sensors", self.sensors, other.sensors), ("output nodes", self.nodes, other.nodes)):
            if same_grids and not mine.matches(theirs):
                return f"their {what} differ: {_describe(mine)} against {_describe(theirs)}"
        if set(self.inputs) != set(other.inputs):
            ours, others = (", ".join(each.label for each in layout.inputs) for layout in (self, other))
            return f"their inputs differ: {ours} against {others}"
        return None


def _describe(grid: Grid) -> str:
    return ", ".join(
        f"{len(x)} in {name} from {x[0]:.4g} to {x[-1]:.4g}" for name, x in zip(AXES, grid.nodes, strict=False)
    )


def node_axes(layout: Layout) -> list[str]:
    return list(AXES[: layout.dimension])


def sensor_axes(layout: Layout) -> list[str]:
    return [f"{axis}_sensor" for axis in node_axes(layout)]


def write_layout(writer: Writer, layout: Layout) -> None:
    for names, grid in ((sensor_axes(layout), layout.sensors), (node_axes(layout), layout.nodes)):
        for name, nodes, weights in zip(names, grid.nodes, grid.weights, strict=True):
            writer.axis(name, nodes, weights)
    parameters = {name: {"range": p.range, "scale": p.scale} for name, p in layout.parameters.items()}
    faces = {"dirichlet": layout.dirichlet, "neumann": layout.neumann}
    writer.describe(layout={"box": layout.box, **faces, "norm": layout.norm_name, "parameters": parameters})


def read_layout(file: h5py.File) -> Layout:
    stated = facts_of(file)["layout"]
    box = tuple((low, high) for low, high in stated["box"])

    def grid(suffix: str) -> Grid:
        names = [axis + suffix for axis in AXES[: len(box)]]
        return Grid.from_rules([(file[name][()], file[f"{name}_weight"][()]) for name in names])

    parameters = {name: Parameter(range=p["range"], scale=p["scale"]) for name, p in stated["parameters"].items()}
    faces = tuple(stated["dirichlet"]), tuple(stated["neumann"])
    return Layout(box, grid("_sensor"), grid(""), *faces, stated["norm"], parameters)
