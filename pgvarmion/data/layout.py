"""What a data set and a model must agree on: the domain, the points, the inputs and the norm."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import h5py
import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES, Box, checked_points
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.io.hdf5 import Writer, facts_of
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import FIELD, Input, Parameter, list_inputs
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import interpolant
from pgvarmion.spaces.norms import Norm, gradient_weight, norm_on
from pgvarmion.spaces.storage import read_mesh_nodes, write_mesh_nodes


@dataclass(frozen=True, eq=False)
class Layout:
    """The loads of a sample, each flattened in C order on its own grid, make one row."""

    box: Box  # the domain, or the least box around it
    sensors: PointSet
    nodes: PointSet
    dirichlet: tuple[str, ...] = ()  # the faces on which u is known not to depend on the inputs
    neumann: tuple[str, ...] = ()
    norm_name: str = "L2"
    parameters: dict[str, Parameter] = field(default_factory=dict)
    driven: tuple[str, ...] = ()  # the faces on which u is an input
    robin: tuple[str, ...] = ()
    periodic: tuple[str, ...] = ()  # axes
    forced: bool = True  # whether f is an input
    moving: bool = False  # whether the nodes differ between samples; `nodes` then has their mean places
    fields: dict[str, Parameter] = field(default_factory=dict)  # their ranges; they are sampled at the sensors
    nonlinear: bool = False  # whether u is known not to be linear in the loads

    @classmethod
    def of(cls, problem: Problem) -> Self:
        grids, faces = (problem.sensor_grid, problem.node_grid), (problem.dirichlet_faces, problem.neumann)
        return cls(
            problem.box,
            *grids,
            *faces,
            problem.norm,
            problem.parameters,
            problem.driven_faces,
            tuple(problem.robin),
            problem.periodic,
            fields={name: Parameter(range=each.range, scale=each.scale) for name, each in problem.fields.items()},
            nonlinear=problem.is_nonlinear,
        )

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def gradient_weight(self) -> float:
        return gradient_weight(self.norm_name, self.box)

    @cached_property
    def norm(self) -> Norm:
        return norm_on(self.nodes, self.gradient_weight)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        return list_inputs(self.neumann, self.driven, self.fields, self.parameters, self.forced)

    @cached_property
    def loads(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if each.is_load)

    @cached_property
    def scalars(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if each.is_scalar)

    @cached_property
    def field_inputs(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if each.kind is FIELD)

    @property
    def ranges(self) -> dict[str, Parameter]:
        """Of the parameters and the fields."""
        return self.parameters | self.fields

    @property
    def on_grids(self) -> bool:
        return isinstance(self.sensors, Grid) and isinstance(self.nodes, Grid)

    @property
    def f_grid(self) -> Any:
        """The sensors, as another model's `predict` takes them."""
        if not (self.loads or self.fields):
            return None
        return self.sensors if isinstance(self.sensors, MeshNodes) else self.sensors.coordinates

    @property
    def psi_zero_on(self) -> tuple[str, ...]:
        """The faces on which weighting functions vanish."""
        return *self.dirichlet, *self.driven

    def sensors_of(self, load: Input, sensors: PointSet | None = None) -> PointSet:
        """The sensors that give a load's points, if f is on `sensors`. Only grids can stand in on the faces too."""
        if sensors is None or (load.face and not (isinstance(sensors, Grid) and isinstance(self.sensors, Grid))):
            return self.sensors
        return sensors

    def load_grids(self, sensors: PointSet | None = None) -> list[PointSet]:
        return [load.grid(self.sensors_of(load, sensors), self.box) for load in self.loads]

    @cached_property
    def load_points(self) -> np.ndarray:
        return np.concatenate([np.zeros((0, self.dimension)), *(grid.points for grid in self.load_grids())])

    @cached_property
    def load_weights(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(grid.volumes.ravel() for grid in self.load_grids())])

    @cached_property
    def weighed_points(self) -> int:
        """How many load points ψ itself weighs. The others, which come last, are those of Dirichlet values."""
        return sum(g.size for load, g in zip(self.loads, self.load_grids(), strict=True) if not load.is_boundary_value)

    def quadrature_matrix(self, weighting: Weighting) -> np.ndarray:
        """Q with loads @ Q = (f, ψ_n) + (η, ψ_n)_N + (g, flux_n)_D by the sensors' rule: (load points, n)."""
        pairs = zip(self.loads, self.load_grids(), strict=True)
        shares = [grid.weighted(weighting.psi.on(grid)) for load, grid in pairs if not load.is_boundary_value]
        return np.hstack([*shares, weighting.flux * self.load_weights[self.weighed_points :]]).T

    def interpolant(self, values: np.ndarray) -> Functions:
        """The functions through (n, *nodes.shape) values."""
        return interpolant(values, self.nodes, self.box)

    def split_loads(self, rows: Any) -> list[Any]:
        """(samples, load points) -> (samples, *grid.shape) for each load."""
        grids = self.load_grids()
        ends = np.cumsum([grid.size for grid in grids])
        return [rows[:, end - g.size : end].reshape(-1, *g.shape) for g, end in zip(grids, ends, strict=True)]

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        low, high = np.array(self.box).T
        return (points - low) / (high - low)

    def checked_points(self, points: Any) -> np.ndarray:
        if self.moving:
            raise InputError(
                "points: the nodes of this model's data move with the samples, so it gives u by node alone"
            )
        if isinstance(self.nodes, MeshNodes):  # whether a point is in the mesh shows when its cell is searched for
            return checked_points(points, self.box, 0.1 * np.ptp(self.box, axis=1))
        # The box of imported data ends at its outer nodes; the true boundary may be a cell further out.
        spacing = np.array([max(weights[0], weights[-1]) for weights in self.nodes.weights])
        return checked_points(points, self.box, 0.0 if self.dirichlet or self.robin or self.periodic else 2 * spacing)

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


def _describe(grid: PointSet) -> str:
    if isinstance(grid, MeshNodes):
        return f"{grid.size} nodes from {grid.points[0].round(6).tolist()} on"
    return ", ".join(
        f"{len(x)} in {name} from {x[0]:.4g} to {x[-1]:.4g}" for name, x in zip(AXES, grid.nodes, strict=False)
    )


# The stored names of what format version 1 lacks. Each is written only if it is not the default.
_NEWER_FACTS = {
    "driven": "driven",
    "robin": "robin",
    "periodic": "periodic",
    "forced": "forced",
    "moving": "moving",
    "nonlinear": "nonlinear",
}


def node_axes(layout: Layout) -> list[str]:
    return ["node"] if isinstance(layout.nodes, MeshNodes) else list(AXES[: layout.dimension])


def sensor_axes(layout: Layout) -> list[str]:
    return (
        ["sensor"] if isinstance(layout.sensors, MeshNodes) else [f"{axis}_sensor" for axis in AXES[: layout.dimension]]
    )


def input_axes(layout: Layout, each: Input) -> list[str]:
    """The axes of an input's array, after `sample`."""
    if isinstance(layout.sensors, MeshNodes) and not each.is_scalar:
        return [f"sensor_on_{each.face}" if each.face else "sensor"]
    return [sensor_axes(layout)[axis] for axis in each.axes(layout.dimension)]


def write_points(writer: Writer, points: PointSet, axes: list[str]) -> dict[str, Any] | None:
    """The axes of arrays on these points. A cloud gives what `read_mesh_nodes` needs."""
    if isinstance(points, Grid):
        for name, nodes, weights in zip(axes, points.nodes, points.weights, strict=True):
            writer.axis(name, nodes, weights)
        return None
    writer.axis(axes[0], np.arange(points.size), points.volumes)
    writer.array(f"{axes[0]}_points", points.points, [axes[0], "coordinate"])
    return write_mesh_nodes(writer, points)


def write_layout(writer: Writer, layout: Layout) -> None:
    newer = {
        key: getattr(layout, name)
        for key, name in _NEWER_FACTS.items()
        if getattr(layout, name) != getattr(Layout, name)
    }
    for key, points, axes in (
        ("nodes", layout.nodes, node_axes(layout)),
        ("sensors", layout.sensors, sensor_axes(layout)),
    ):
        if cloud := write_points(writer, points, axes):
            newer[key] = cloud
    for load, points in zip(layout.loads, layout.load_grids(), strict=True):
        if isinstance(points, MeshNodes) and load.face and input_axes(layout, load)[0] not in writer.file:
            writer.axis(input_axes(layout, load)[0], points.index, points.volumes)
    parameters, fields = (
        {name: {"range": p.range, "scale": p.scale} for name, p in each.items()}
        for each in (layout.parameters, layout.fields)
    )
    newer |= {"fields": fields} if fields else {}
    writer.require_version(2 if newer else 1)
    faces = {"dirichlet": layout.dirichlet, "neumann": layout.neumann}
    writer.describe(layout={"box": layout.box, **faces, "norm": layout.norm_name, "parameters": parameters, **newer})


def read_layout(file: h5py.File) -> Layout:
    stated = facts_of(file)["layout"]
    box = tuple((low, high) for low, high in stated["box"])

    def points(key: str, suffix: str) -> PointSet:
        if key in stated:
            return read_mesh_nodes(file, stated[key])
        names = [axis + suffix for axis in AXES[: len(box)]]
        return Grid.from_rules([(file[name][()], file[f"{name}_weight"][()]) for name in names])

    parameters, fields = (
        {name: Parameter(range=p["range"], scale=p["scale"]) for name, p in stated.get(key, {}).items()}
        for key in ("parameters", "fields")
    )
    faces = tuple(stated["dirichlet"]), tuple(stated["neumann"])
    newer: dict[str, Any] = {name: stated[key] for key, name in _NEWER_FACTS.items() if key in stated}
    newer = {name: tuple(value) if isinstance(value, list) else value for name, value in newer.items()}
    newer["fields"] = fields
    return Layout(box, points("sensors", "_sensor"), points("nodes", ""), *faces, stated["norm"], parameters, **newer)
