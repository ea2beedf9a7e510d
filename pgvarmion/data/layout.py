"""What a data set and a model must agree on: the domain, the points, the inputs and the norm."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import h5py
import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import Box, checked_points
from pgvarmion.geometry.domain import whole_faces
from pgvarmion.geometry.factories import as_f_grid, read_points
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.line import is_evenly_spaced, reconstruction
from pgvarmion.geometry.points import Norm, PointSet
from pgvarmion.io.hdf5 import Writer, facts_of
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import FIELD, Input, Parameter, list_inputs, with_parts
from pgvarmion.problem.place import Place
from pgvarmion.problem.stated_outputs import Output
from pgvarmion.spaces.components import Components, with_components
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import interpolant


@dataclass(frozen=True, eq=False)
class Layout:
    """The domain, the points and the inputs of a data set or a model.

    The loads are the inputs in which u is linear: f, the fluxes, the Dirichlet inputs and the sources. Models take
    those of one sample as one row, in which each is flattened in C order on its own points.
    """

    box: Box  # the domain, or the smallest box that contains it
    sensors: PointSet
    nodes: PointSet
    dirichlet: tuple[str, ...] = ()  # the faces on which u is known to be fixed
    neumann: tuple[str, ...] = ()
    norm_name: str = "L2"
    parameters: dict[str, Parameter] = field(default_factory=dict)
    driven: tuple[str, ...] = ()  # the faces on which u is an input
    robin: tuple[str, ...] = ()
    periodic: tuple[str, ...] = ()  # the names of the periodic axes
    forced: bool = True  # whether f is an input
    moving: bool = False  # whether the nodes differ between samples; `nodes` then holds their mean positions
    fields: dict[str, Parameter] = field(default_factory=dict)  # each field's range; fields are given at the sensors
    nonlinear: bool = False  # whether u is known not to be linear in the loads
    sources: dict[str, Place] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)
    components: Components = field(default_factory=Components)  # those of u, for which `nodes` has a last axis
    input_components: dict[str, Components] = field(default_factory=dict)  # by the names of the inputs that have any
    has_smooth_loads: bool = False  # whether evenly spaced sensors are known to resolve the loads; see `load_rule`
    own_input_box: Box | None = None  # that of the sensors, if f has fewer coordinates than u, as on a boundary

    @classmethod
    def of(cls, problem: Problem, nodes: PointSet | None = None) -> Self:
        """The layout of a problem, with its own output nodes unless others are given."""
        steady = whole_faces(problem.steady_faces, problem.sensor_grid)
        divided = [part.face for part in problem.geometry.parts.values() if part.condition is None]
        partly_fixed = [face for face in (*problem.dirichlet_faces, *divided) if face not in steady]
        return cls(
            box=problem.box,
            sensors=problem.sensor_grid,
            nodes=with_components(nodes or problem.node_grid, problem.components),
            dirichlet=steady,
            neumann=problem.neumann,
            norm_name=problem.norm,
            parameters=problem.parameters,
            driven=problem.driven_faces,
            robin=tuple(dict.fromkeys((*problem.robin, *problem.free_faces, *problem.varying_faces, *partly_fixed))),
            periodic=problem.periodic,
            forced=problem.is_forced,
            fields={name: Parameter(range=each.range, scale=each.scale) for name, each in problem.fields.items()},
            nonlinear=problem.is_nonlinear,
            sources=problem.source_places,
            outputs=problem.resolved_outputs,
            components=problem.components,
            input_components=problem.input_components,
            has_smooth_loads=any(map(is_evenly_spaced, problem.sensor_grid.axes)),
        )

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def input_box(self) -> Box:
        return self.own_input_box or self.box

    @property
    def length(self) -> float:
        """The longest side of the box."""
        return max(high - low for low, high in self.box)

    @property
    def gradient_weight(self) -> float:
        """The weight of ‖∇u‖² in the norm. For H1 it is the longest side squared, so that units do not matter."""
        return self.length**2 if self.norm_name == "H1" else 0.0

    @cached_property
    def norm(self) -> Norm:
        return self.nodes.norm(self.gradient_weight)

    def gram(self, functions: Functions) -> np.ndarray:
        """The mass matrix of the functions, in the exact inner product that the `norm` approximates."""
        parts = (functions.component(number) for number in range(self.components.count))
        grams = [each.gram(self.gradient_weight, self.nodes.radial_power) for each in parts]
        return np.tensordot(self.components.real_scales**-2.0, grams, 1)

    def without_means(self, values: np.ndarray) -> np.ndarray:
        """(n, *nodes.shape) values, each component minus its mean over the nodes."""
        return values - values.mean(axis=tuple(range(1, 1 + len(self.nodes.plain.shape))), keepdims=True)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        whole = list_inputs(self.neumann, self.driven, self.sources, self.fields, self.parameters, self.forced)
        return with_parts(whole, self.input_components)

    @cached_property
    def psi_components(self) -> Components:
        """A weighting function has one component for each of those of f and the fluxes."""
        names = tuple(dict.fromkeys(load.component for load in self.loads if load.is_weighed)) or ("",)
        return self.components if names == self.components.real_names else Components(() if names == ("",) else names)

    @cached_property
    def psi_nodes(self) -> PointSet:
        """The output nodes, for values of ψ."""
        return with_components(self.nodes.plain, self.psi_components)

    def psi_number(self, load: Input) -> int:
        """The number of the real component of ψ that weighs a load, or else that of the load's own component."""
        return self.psi_components.real_names.index(load.component) if load.is_weighed else load.number

    def psi_numbers(self, grids: list[PointSet]) -> np.ndarray:
        """The `psi_number` at each point of the loads, if those are on these grids."""
        return np.repeat([self.psi_number(load) for load in self.loads], [grid.size for grid in grids])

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
        """The ranges of the parameters and of the fields."""
        return self.parameters | self.fields

    @property
    def on_grids(self) -> bool:
        return isinstance(self.sensors, Grid) and isinstance(self.nodes.plain, Grid) and not self.own_input_box

    @property
    def f_grid(self) -> Any:
        """The sensors, as another model's `predict` takes them."""
        return as_f_grid(self.sensors) if self.loads or self.fields else None

    @property
    def psi_zero_on(self) -> tuple[str, ...]:
        """The faces on which weighting functions vanish."""
        return *self.dirichlet, *whole_faces(self.driven, self.sensors)

    def sensors_of(self, load: Input, sensors: PointSet | None = None) -> PointSet:
        """The sensors on which an input is given, if f is given on `sensors`. On a mesh, faces keep their own."""
        if sensors is None or load.is_number or (load.face and not self.sensors.has_faces_of(sensors)):
            return self.sensors
        return sensors

    def load_grids(self, sensors: PointSet | None = None) -> list[PointSet]:
        if sensors is None or sensors is self.sensors:
            return self._own_load_grids
        return [load.grid(self.sensors_of(load, sensors), self.box) for load in self.loads]

    @cached_property
    def _own_load_grids(self) -> list[PointSet]:
        return [load.grid(self.sensors, self.box) for load in self.loads]

    @cached_property
    def load_points(self) -> np.ndarray:
        return np.concatenate([np.zeros((0, len(self.input_box))), *(grid.points for grid in self.load_grids())])

    @cached_property
    def load_weights(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(grid.volumes.ravel() for grid in self.load_grids())])

    @cached_property
    def weighed_points(self) -> int:
        """The number of points of f and the fluxes, which ψ weighs. Dirichlet inputs and sources follow them."""
        return sum(g.size for load, g in zip(self.loads, self.load_grids(), strict=True) if load.is_weighed)

    @property
    def dirichlet_points(self) -> slice:
        """The load points of the Dirichlet inputs."""
        return slice(self.weighed_points, len(self.load_weights) - self.source_count)

    @property
    def source_count(self) -> int:
        """The number of loads that are sources. A complex one counts twice."""
        return sum(load.is_number for load in self.loads)

    @property
    def has_only_sources(self) -> bool:
        """Whether no load is a function, as in a part with sources and fixed boundary values alone."""
        return self.source_count == len(self.loads)

    def load_rule(self, load: Input) -> tuple[PointSet, list[np.ndarray]]:
        """The rule by which a load is integrated, and for each axis the matrix from its sensors to that rule, if any.

        It is the sensors' own, unless the layout `has_smooth_loads`. Their spline is then integrated by a Gauss rule.
        The trapezoid rule would be off near the faces, and a fit would make up for that with oscillating weights.
        """
        grid = load.grid(self.sensors, self.box)
        if not self.has_smooth_loads:
            return grid, []
        whole = Grid.on_box(self.box, [2 * count for count in self.sensors.shape]).revolved(self.sensors.radial_power)
        rule = load.grid(replace(whole, parts=as_grid(self.sensors).parts), self.box)
        return rule, list(map(reconstruction, grid.axes, self.box, rule.axes))

    def quadrature_matrix(self, weighting: Weighting) -> np.ndarray:
        """Q with loads @ Q = (f, ψ_n) + (η, ψ_n)_N + (g, flux_n)_D by the `load_rule`: (load points, n)."""
        shares = []
        for load in (each for each in self.loads if each.is_weighed):
            rule, to_rule = self.load_rule(load)
            weighted = rule.weighted(weighting.psi.component(self.psi_number(load)).on(rule))
            shares.append(flat(by_axis([each.T for each in to_rule], weighted.reshape(-1, *rule.shape))))
        return np.hstack([*shares, weighting.flux * self.load_weights[self.weighed_points :]]).T

    def trial_functions(self, values: np.ndarray) -> Functions:
        """The functions through (n, *nodes.shape) values that vanish where u is fixed."""
        return interpolant(values, self.nodes, self.box, self.dirichlet)

    def interpolant(self, values: np.ndarray) -> Functions:
        """The functions through (n, *nodes.shape) values."""
        return interpolant(values, self.nodes, self.box)

    def split_loads(self, rows: Any) -> list[Any]:
        """Split (samples, load points) rows into a (samples, *shape) array for each load."""
        grids = self.load_grids()
        ends = np.cumsum([grid.size for grid in grids])
        return [rows[:, end - g.size : end].reshape(-1, *g.shape) for g, end in zip(grids, ends, strict=True)]

    @property
    def margins(self) -> Any:
        """How far outside the box a point may lie. The box is known exactly if the data came from a problem."""
        return self.nodes.margins(self.box, is_box_exact=bool(self.dirichlet or self.robin or self.periodic))

    @property
    def input_margins(self) -> Any:
        return self.sensors.margins(self.input_box, is_box_exact=False) if self.own_input_box else self.margins

    def checked_points(self, points: Any) -> np.ndarray:
        """A caller's points as (n, d) floats, if u can be given there."""
        if self.moving:
            raise InputError(
                "points: the nodes of the training data differ between samples, so the model can give u only at "
                "the nodes. Leave out the points."
            )
        return checked_points(points, self.box, self.margins)

    def difference(self, other: "Layout", same_grids: bool = True) -> str | None:
        """What keeps a model with this layout from being used on data with the other, if anything."""
        sides = np.diff(self.box)
        if other.dimension != self.dimension or (np.abs(np.subtract(self.box, other.box)) > 0.1 * sides).any():
            return f"their domains differ: {self.box} against {other.box}"
        for what, mine, theirs in (("sensors", self.sensors, other.sensors), ("output nodes", self.nodes, other.nodes)):
            if same_grids and not mine.matches(theirs):
                return f"their {what} differ: {mine.describe()} against {theirs.describe()}"
        if self.components.real_names != other.components.real_names:
            ours, others = (", ".join(layout.components.real_names) or "a real scalar" for layout in (self, other))
            return f"the components of u differ: {ours} against {others}"
        if set(self.inputs) != set(other.inputs):
            ours, others = (", ".join(each.label for each in layout.inputs) for layout in (self, other))
            return f"their inputs differ: {ours} against {others}"
        return None


# The attributes of a layout that format version 1 lacks, by their stored names. Only those that differ from their
# defaults are written, so that a file needs version 2 only if it uses them.
_VERSION_2_ATTRIBUTES = {name: name for name in ("driven", "robin", "periodic", "forced", "moving", "nonlinear")}


def node_axes(layout: Layout) -> list[str]:
    """The names in a file of the axes of u, after `sample`."""
    return list(layout.nodes.array_axes())


def sensor_axes(layout: Layout, face: str | None = None) -> list[str]:
    """The names in a file of the axes of f, or of an input on a face, after `sample`."""
    return list(layout.sensors.array_axes("sensor", face))


def input_axes(layout: Layout, each: Input) -> list[str]:
    return [] if each.is_number else sensor_axes(layout, each.face)


def entry_names(layout: Layout) -> dict[str, list[str]]:
    """The names in a file of the entries along each axis that has any."""
    sources = ["_".join(filter(None, (load.key, load.component))) for load in layout.loads if load.is_number]
    return {"component": list(layout.components.real_names), "source": sources, "parameter": list(layout.parameters)}


def write_layout(writer: Writer, layout: Layout) -> None:
    writer.name_entries(**entry_names(layout))
    faces = [load.face for load in layout.loads if load.face]
    meshes = {"nodes": layout.nodes.write(writer), "sensors": layout.sensors.write(writer, "sensor", faces)}
    version_2 = {
        key: getattr(layout, name)
        for key, name in _VERSION_2_ATTRIBUTES.items()
        if getattr(layout, name) != getattr(Layout, name)
    }
    version_2 |= _set_among(meshes | {"fields": _stored_ranges(layout.fields)})
    writer.require_version(2 if version_2 else 1)
    version_1 = {"box": layout.box, "dirichlet": layout.dirichlet, "neumann": layout.neumann, "norm": layout.norm_name}
    by_name = layout.input_components | ({"u": layout.components} if layout.components else {})
    version_3 = {
        key: {name: each.as_dict() for name, each in entries}
        for key, entries in (
            ("sources", layout.sources.items()),
            ("outputs", layout.outputs.items()),
            ("components", by_name.items()),
        )
        if entries
    }
    writer.require_version(3 if version_3 else 1)
    version_4 = _set_among({"smooth_loads": layout.has_smooth_loads, "input_box": layout.own_input_box})
    writer.require_version(4 if version_4 else 1)
    later = version_2 | version_3 | version_4
    writer.describe(layout=version_1 | {"parameters": _stored_ranges(layout.parameters)} | later)


def _set_among(attributes: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if value}


def _stored_ranges(ranges: dict[str, Parameter]) -> dict[str, Any]:
    return {name: {"range": each.range, "scale": each.scale} for name, each in ranges.items()}


def read_layout(file: h5py.File) -> Layout:
    facts = facts_of(file)
    stored: Any = {key: tuple(value) if isinstance(value, list) else value for key, value in facts["layout"].items()}
    by_name = {name: Components.from_dict(each) for name, each in stored.get("components", {}).items()}
    components = by_name.pop("u", Components())
    return Layout(
        box=tuple((low, high) for low, high in stored["box"]),
        sensors=read_points(file, facts, stored.get("sensors"), "sensor"),
        nodes=with_components(read_points(file, facts, stored.get("nodes")), components),
        components=components,
        input_components=by_name,
        own_input_box=tuple((low, high) for low, high in stored.get("input_box", ())) or None,
        has_smooth_loads=stored.get("smooth_loads", False),
        dirichlet=stored["dirichlet"],
        neumann=stored["neumann"],
        norm_name=stored["norm"],
        parameters={name: Parameter(**each) for name, each in stored["parameters"].items()},
        fields={name: Parameter(**each) for name, each in stored.get("fields", {}).items()},
        sources={name: Place.from_dict(each) for name, each in stored.get("sources", {}).items()},
        outputs={name: Output.from_dict(each) for name, each in stored.get("outputs", {}).items()},
        **{name: stored[key] for key, name in _VERSION_2_ATTRIBUTES.items() if key in stored},
    )
