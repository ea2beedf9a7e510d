"""A boundary value problem, as a problem file states it."""

import json
import keyword
import re
from collections.abc import Mapping
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES, FACES, Box, checked_points, faces_of
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import PointSet, nodes_of_mesh
from pgvarmion.io.meshes.domain import read_mesh_file
from pgvarmion.io.text import is_file
from pgvarmion.io.yaml import read_yaml
from pgvarmion.problem import resolution as limits
from pgvarmion.problem.checks import check_forcing, check_problem
from pgvarmion.problem.coefficients import Diffusion, Formula, Reaction, Velocity, indicator, scalar_coefficients
from pgvarmion.problem.expressions import CONSTANTS, FUNCTIONS, Constant, Expression, parse
from pgvarmion.problem.fields import FIELD_TEST_SETS, RandomField
from pgvarmion.problem.inputs import Input, Parameter, at_unit, list_inputs
from pgvarmion.problem.mesh_names import with_conditions, with_named_parts
from pgvarmion.problem.resolution import Forcing, MeshSettings, Points, per_axis
from pgvarmion.schema import Settings, as_list, validated
from pgvarmion.spaces.basis_names import checked_basis

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.yaml"))}
BUILT_IN_MESHES = {path.name: path for path in (Path(__file__).parent / "built_in").glob("*.msh")}
MAX_PARAMETERS, MAX_FIELDS = 16, 4
INPUT = "input"  # in place of a Dirichlet value
SOLUTION = "u"  # in a coefficient
_PROBED_CELLS = 1000


def check_parameter_name(name: str) -> str:
    taken = name in (*AXES, *CONSTANTS, *FUNCTIONS) or keyword.iskeyword(name)
    if taken or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise InputError(
            f"{name!r} cannot name a parameter or a field; use letters, digits and '_', and no name that "
            "expressions already know, such as x, e, sin or lambda"
        )
    return name


class Robin(Settings):
    """diffusion ∇u·n = transfer (ambient − u)"""

    transfer: Formula
    ambient: Formula = "0"


class Problem(Settings):
    """−∇·(diffusion ∇u) + velocity·∇u + reaction u = f on a box or a mesh, in 1, 2 or 3 dimensions.

    On `neumann` faces, diffusion ∇u·n = η is an input like f; `robin` adds transfer (ambient − u) to that. On the
    others u is given by `dirichlet`, or is 0. The coefficients may depend on u.
    Make one with `from_file` or `from_dict`. Its keys are public; other members are internal.
    """

    name: Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")] = "problem"
    domain: dict[Literal["x", "y", "z"], tuple[Constant, Constant]] = Field(default_factory=dict)
    diffusion: Diffusion
    velocity: Velocity = ()
    reaction: Reaction = "0"
    dirichlet: dict[str, Formula] = Field(default_factory=dict)
    neumann: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    robin: dict[str, Robin] = Field(default_factory=dict)
    periodic: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    start: Constant | None = None
    norm: Annotated[Literal["L2", "H1"], BeforeValidator(lambda name: str(name).upper())] = "L2"
    parameters: dict[Annotated[str, AfterValidator(check_parameter_name)], Parameter] = Field(
        default_factory=dict, max_length=MAX_PARAMETERS
    )
    fields: dict[Annotated[str, AfterValidator(check_parameter_name)], RandomField] = Field(
        default_factory=dict, max_length=MAX_FIELDS
    )
    mesh: MeshSettings = MeshSettings()
    sensors: Points = Points()
    nodes: Points = Points()
    basis: Annotated[str, AfterValidator(checked_basis)] = "pod"
    forcing: Forcing = Forcing()
    _geometry: Mesh | None = pydantic.PrivateAttr(None)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Problem":
        """Validate a mapping with the keys of a problem file."""
        return validated(cls, dict(content) if isinstance(content, Mapping) else content)

    @classmethod
    def from_file(cls, path: str | Path) -> "Problem":
        """Read a YAML problem file, or a built-in problem by its name, such as "vortex-2d"."""
        content = read_problem_file(path)
        with located(path):
            return cls.from_dict(content)

    @classmethod
    def restored(cls, definition: Mapping[str, Any], geometry: Mesh | None) -> "Problem":
        """From its `definition` and its `geometry`, with no mesh file."""
        content = dict(definition)
        content["mesh"] = {key: value for key, value in content["mesh"].items() if key != "checksum"}
        return validated(cls, content, geometry)

    @property
    def definition(self) -> dict[str, Any]:
        """As files store it. A problem that format version 1 can state gets just that version's keys."""
        content = self.model_dump(mode="json")
        for keys, newer in (
            (content, ("robin", "periodic", "fields")),
            (content["forcing"], ("positive", "dirichlet")),
            (content["mesh"], ("file", "boundaries", "regions")),
        ):
            for key in newer:
                if not keys[key]:
                    del keys[key]
        if self.start is None:
            del content["start"]
        if self.geometry:
            content["mesh"] |= {"file": Path(content["mesh"]["file"]).name, "checksum": self.geometry.checksum}
        return content

    def to_json(self) -> str:
        return json.dumps(self.definition)

    @property
    def geometry(self) -> Mesh | None:
        """The mesh of `mesh.file`, with all its names; None for a box."""
        return self._geometry

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @property
    def box(self) -> Box:
        return self.geometry.box if self.geometry else tuple(ends for _, ends in sorted(self.domain.items()))

    @property
    def faces(self) -> tuple[str, ...]:
        """All that take a boundary condition."""
        if self.geometry:
            return tuple(self.geometry.boundaries)
        return tuple(face for face in faces_of(self.dimension) if AXES[FACES[face][0]] not in self.periodic)

    @property
    def conditions(self) -> dict[str, tuple[str, ...]]:
        """The faces under each key."""
        return {"dirichlet": tuple(self.dirichlet), "neumann": self.neumann, "robin": tuple(self.robin)}

    @property
    def driven_faces(self) -> tuple[str, ...]:
        """Those on which u is an input. A parameter of that name keeps its meaning."""
        return tuple(face for face, g in self.dirichlet.items() if g.strip() == INPUT and INPUT not in self.ranges)

    @property
    def dirichlet_faces(self) -> tuple[str, ...]:
        """Those on which u is fixed."""
        return tuple(face for face in self.faces if face not in (*self.neumann, *self.robin, *self.driven_faces))

    @property
    def fixed_values(self) -> dict[str, tuple[str, str]]:
        """The face and the formula of each stated Dirichlet value and ambient value, by its key in the file."""
        values = {f"dirichlet.{face}": (face, g) for face, g in self.dirichlet.items() if face not in self.driven_faces}
        return values | {f"robin.{face}.ambient": (face, each.ambient) for face, each in self.robin.items()}

    @property
    def ranges(self) -> dict[str, Parameter]:
        """Of the parameters and the fields."""
        return {**self.parameters, **self.fields}

    @property
    def inputs(self) -> tuple[Input, ...]:
        return list_inputs(self.neumann, self.driven_faces, self.fields, self.parameters)

    @property
    def elements(self) -> tuple[int, ...]:
        if self.geometry:
            return (len(self.geometry.cells),)
        return per_axis(self.mesh.elements, limits.DEFAULT_ELEMENTS, self.dimension)

    @property
    def sensor_counts(self) -> tuple[int, ...]:
        if self.geometry:
            return self.sensor_grid.shape
        return per_axis(self.sensors.count, limits.DEFAULT_SENSORS, self.dimension)

    @property
    def node_counts(self) -> tuple[int, ...]:
        if self.geometry:
            return self.node_grid.shape
        return per_axis(self.nodes.count, limits.DEFAULT_NODES, self.dimension)

    @property
    def unknowns(self) -> int:
        if self.geometry:
            return nodes_of_mesh(self.geometry, self.mesh.degree, None).size
        return prod(count + self.mesh.degree for count in self.elements)

    @property
    def block_size(self) -> int:
        """How many samples are solved at once."""
        values = self.unknowns + prod(self.sensor_counts) + prod(self.node_counts)
        if self.geometry:  # each block evaluates the random waves at all nodes anew
            return min(limits.MESH_BLOCK_SAMPLES, max(10, 3 * limits.MAX_BLOCK_VALUES // values))
        return min(limits.BLOCK_SAMPLES[self.dimension - 1], max(10, limits.MAX_BLOCK_VALUES // values))

    def checked_points(self, points: Any) -> np.ndarray:
        """Whether a point is in a mesh shows when its cell is searched for."""
        return checked_points(points, self.box, 0.1 * np.ptp(self.box, axis=1) if self.geometry else 0.0)

    def expression(self, formula: str) -> Expression:
        return parse(formula, [*self.axes, *self.ranges, SOLUTION])

    @cached_property
    def is_nonlinear(self) -> bool:
        """Whether a coefficient depends on u. A parameter of that name keeps its meaning."""
        transfers = (self.expression(each.transfer) for each in self.robin.values())
        return SOLUTION not in self.ranges and any(
            SOLUTION in each.names for each in (*self.coefficients.values(), *transfers)
        )

    @cached_property
    def level(self) -> float:
        """`start`, or else the mean of the stated values of u that are not zero. Newton's method starts there."""
        if self.start is not None:
            return self.start
        places = ((self.expression(g), self._probed_places(face)) for face, g in self.fixed_values.values())
        return float(np.mean([mean for g, variables in places if (mean := g(variables).mean())] or 0))

    @property
    def coefficients(self) -> dict[str, Expression]:
        """Those in the domain, by the keys diffusion or diffusion.<row>.<column>, velocity.<axis> and reaction."""
        return scalar_coefficients(self.diffusion, self.velocity, self.reaction, self.dimension, self.expression)

    @property
    def by_region(self) -> dict[str, tuple[str, ...]]:
        """The regions of each coefficient that is given by region."""
        given = {"diffusion": self.diffusion, "velocity": self.velocity, "reaction": self.reaction}
        return {key: tuple(value) for key, value in given.items() if isinstance(value, dict)}

    @cached_property
    def sensor_grid(self) -> PointSet:
        return self.node_grid if self.geometry else Grid.on_box(self.box, self.sensor_counts, self.sensors.rule)

    @cached_property
    def node_grid(self) -> PointSet:
        if (mesh := self.geometry) is None:
            return Grid.on_box(self.box, self.node_counts, self.nodes.rule)
        is_quadratic = self.mesh.degree > 1 and mesh.quadratic_numbering.size <= limits.MAX_QUADRATIC_NODES
        return nodes_of_mesh(mesh, 2 if is_quadratic else 1, None)

    def forcing_of(self, dataset: str) -> Forcing:
        """The distribution of the data set `train`, `test-sines` or `test-grf-<length>`."""
        if dataset == "train" or (self.fields and dataset in FIELD_TEST_SETS):
            return self.forcing
        if dataset == "test-sines":
            return self.forcing.model_copy(update={"kind": "sines"})
        try:
            length = float(dataset.removeprefix("test-grf-")) if dataset.startswith("test-grf-") else 0.0
        except ValueError:
            length = 0.0
        if not 0 < length <= 10:
            raise InputError(
                f"unknown data set {dataset!r}; use train, test-sines or test-grf-<length>, or with fields test-rough "
                "or test-contrast"
            )
        forcing = self.forcing.model_copy(update={"kind": "grf", "length": length})
        check_forcing(forcing, self.dimension)
        return forcing

    def probe(self, formula: str | Expression, face: str | None = None) -> np.ndarray:
        """A formula's values in the domain, or on a face, at corners and samples of the parameter ranges."""
        unit = np.random.default_rng(0).uniform(size=(len(self.ranges), 128, 1))
        unit[:, :96] = unit[:, :96].round()
        expression = self.expression(formula) if isinstance(formula, str) else formula
        frozen = {SOLUTION: self.level} if SOLUTION in expression.names - self.ranges.keys() else {}
        return expression(self._probed_places(face) | at_unit(self.ranges, unit) | frozen)

    def _probed_places(self, face: str | None) -> dict[str, np.ndarray]:
        if (mesh := self.geometry) is None:
            grid = Grid.on_box(self.box, [(201, 33, 11)[self.dimension - 1]] * self.dimension)
            return dict(zip(self.axes, (grid.face(face, self.box) if face else grid).points.T, strict=True))
        simplices = mesh.boundaries[face] if face else mesh.cells
        rows = slice(None, None, 1 + len(simplices) // _PROBED_CELLS)
        places = dict(zip(self.axes, mesh.vertices[simplices[rows]].mean(axis=1).T, strict=True))
        return places if face else places | {name: inside[rows] for name, inside in self.indicators.items()}

    @property
    def indicators(self) -> dict[str, np.ndarray]:
        """For each region, its variable in the coefficients, with its value in every cell."""
        assert self.geometry is not None
        count = len(self.geometry.cells)
        return {indicator(name): np.bincount(cells, minlength=count) for name, cells in self.geometry.regions.items()}

    @pydantic.model_validator(mode="before")
    @classmethod
    def _fields_on_one_grid(cls, content: Any) -> Any:
        """With fields on a box, f and u share a uniform grid by default, on which a form can be learned."""
        domain = content.get("domain") if isinstance(content, dict) and content.get("fields") else None
        if not (isinstance(domain, dict) and 1 <= len(domain) <= len(AXES)):
            return content
        sensors, nodes = (Points.stated(content.get(key)) for key in ("sensors", "nodes"))
        shared = {"count": limits.DEFAULT_FIELD_POINTS[len(domain) - 1], "rule": "uniform"} | sensors | nodes
        return content | {"sensors": shared | sensors, "nodes": shared | nodes}

    @pydantic.model_validator(mode="after")
    def _well_posed(self, info: pydantic.ValidationInfo) -> Self:
        if self.mesh.file and self._geometry is None:
            self._geometry = info.context or self._read_geometry(self.mesh.file)
        check_problem(self)
        return self

    def _read_geometry(self, file: str) -> Mesh:
        with located("mesh.file"):
            mesh = read_mesh_file(file if is_file(file) else BUILT_IN_MESHES.get(file, file))
        mesh = with_named_parts(mesh, self.mesh.boundaries, self.mesh.regions)
        return with_conditions(mesh, self.conditions, {name for names in self.by_region.values() for name in names})


def read_problem_file(path: str | Path) -> dict[str, Any]:
    """Its keys. A mesh file is looked for beside it first."""
    if str(path) in BUILT_IN and not Path(path).is_file():
        path = BUILT_IN[str(path)]
    content = read_yaml(path, ("file", "mesh"))
    mesh = {"file": content["mesh"]} if isinstance(content.get("mesh"), str) else content.get("mesh")
    if isinstance(mesh, dict) and isinstance(mesh.get("file"), str):
        beside = Path(path).parent / mesh["file"]
        content["mesh"] = mesh | {"file": str(beside) if is_file(beside) else mesh["file"]}
    return content


def as_problem(problem: "Problem | str | Path | Mapping[str, Any]") -> Problem:
    if isinstance(problem, Problem):
        return problem
    return Problem.from_file(problem) if isinstance(problem, str | Path) else Problem.from_dict(problem)
