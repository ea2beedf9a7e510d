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
from pgvarmion.geometry.box import AXES, Box, faces_of
from pgvarmion.geometry.grid import Grid
from pgvarmion.io.yaml import read_yaml
from pgvarmion.problem import resolution as limits
from pgvarmion.problem.expressions import CONSTANTS, FUNCTIONS, Constant, Expression, parse
from pgvarmion.problem.inputs import Input, Parameter, at_unit, list_inputs
from pgvarmion.problem.resolution import Face, Forcing, Mesh, Points, per_axis
from pgvarmion.schema import Settings, as_list, validated
from pgvarmion.spaces.basis_names import checked_basis

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.yaml"))}
MAX_PARAMETERS = 16


def _formula(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError(f"expected a number or an expression, not {value!r:.60}")
    return str(value)


def check_parameter_name(name: str) -> str:
    taken = name in (*AXES, *CONSTANTS, *FUNCTIONS) or keyword.iskeyword(name)
    if taken or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise InputError(
            f"{name!r} cannot name a parameter; use letters, digits and '_', and no name that "
            "expressions already know, such as x, e, sin or lambda"
        )
    return name


Formula = Annotated[str, BeforeValidator(_formula)]


class Problem(Settings):
    """−∇·(diffusion ∇u) + velocity·∇u + reaction u = f on a box in 1, 2 or 3 dimensions.

    On `neumann` faces, diffusion ∇u·n = η is an input like f. On the others u is given by `dirichlet`, or
    is 0. Make one with `from_file` or `from_dict`. The fields are public; other members are internal.
    """

    name: Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")] = "problem"
    domain: dict[Literal["x", "y", "z"], tuple[Constant, Constant]]
    diffusion: Formula
    velocity: Annotated[tuple[Formula, ...], BeforeValidator(as_list)] = ()
    reaction: Formula = "0"
    dirichlet: dict[Face, Formula] = Field(default_factory=dict)
    neumann: Annotated[tuple[Face, ...], BeforeValidator(as_list)] = ()
    norm: Annotated[Literal["L2", "H1"], BeforeValidator(lambda name: str(name).upper())] = "L2"
    parameters: dict[Annotated[str, AfterValidator(check_parameter_name)], Parameter] = Field(
        default_factory=dict, max_length=MAX_PARAMETERS
    )
    mesh: Mesh = Mesh()
    sensors: Points = Points()
    nodes: Points = Points()
    basis: Annotated[str, AfterValidator(checked_basis)] = "pod"
    forcing: Forcing = Forcing()

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Problem":
        """Validate a mapping with the keys of a problem file."""
        return validated(cls, dict(content) if isinstance(content, Mapping) else content)

    @classmethod
    def from_file(cls, path: str | Path) -> "Problem":
        """Read a YAML problem file, or a built-in problem by its name, such as "vortex-2d"."""
        if str(path) in BUILT_IN and not Path(path).is_file():
            path = BUILT_IN[str(path)]
        content = read_yaml(path)
        with located(path):
            return cls.from_dict(content)

    def to_json(self) -> str:
        return json.dumps(self.model_dump(mode="json"))

    @property
    def dimension(self) -> int:
        return len(self.domain)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @property
    def box(self) -> Box:
        return tuple(ends for _, ends in sorted(self.domain.items()))

    @property
    def dirichlet_faces(self) -> tuple[str, ...]:
        return tuple(face for face in faces_of(self.dimension) if face not in self.neumann)

    @property
    def inputs(self) -> tuple[Input, ...]:
        return list_inputs(self.neumann, self.parameters)

    @property
    def elements(self) -> tuple[int, ...]:
        return per_axis(self.mesh.elements, limits.DEFAULT_ELEMENTS, self.dimension)

    @property
    def sensor_counts(self) -> tuple[int, ...]:
        return per_axis(self.sensors.count, limits.DEFAULT_SENSORS, self.dimension)

    @property
    def node_counts(self) -> tuple[int, ...]:
        return per_axis(self.nodes.count, limits.DEFAULT_NODES, self.dimension)

    @property
    def unknowns(self) -> int:
        return prod(count + self.mesh.degree for count in self.elements)

    @property
    def block_size(self) -> int:
        """How many samples are solved at once."""
        values = self.unknowns + prod(self.sensor_counts) + prod(self.node_counts)
        return min(limits.BLOCK_SAMPLES[self.dimension - 1], max(10, limits.MAX_BLOCK_VALUES // values))

    def expression(self, formula: str) -> Expression:
        return parse(formula, [*self.axes, *self.parameters])

    @property
    def coefficients(self) -> dict[str, str]:
        """The formulas of the operator, by the keys diffusion, velocity.<axis> and reaction."""
        velocity = {f"velocity.{axis}": formula for axis, formula in enumerate(self.velocity)}
        return {"diffusion": self.diffusion, **velocity, "reaction": self.reaction}

    @cached_property
    def sensor_grid(self) -> Grid:
        return Grid.on_box(self.box, self.sensor_counts, self.sensors.rule)

    @cached_property
    def node_grid(self) -> Grid:
        return Grid.on_box(self.box, self.node_counts, self.nodes.rule)

    def forcing_of(self, dataset: str) -> Forcing:
        """The distribution of the data set `train`, `test-sines` or `test-grf-<length>`."""
        if dataset == "train":
            return self.forcing
        if dataset == "test-sines":
            return self.forcing.model_copy(update={"kind": "sines"})
        try:
            length = float(dataset.removeprefix("test-grf-")) if dataset.startswith("test-grf-") else 0.0
        except ValueError:
            length = 0.0
        if not 0 < length <= 10:
            raise InputError(f"unknown data set {dataset!r}; use train, test-sines or test-grf-<length>")
        forcing = self.forcing.model_copy(update={"kind": "grf", "length": length})
        self._check_forcing(forcing)
        return forcing

    def probe(self, formula: str, face: str | None = None) -> np.ndarray:
        """A formula's values inside the box, or on a face, at corners and samples of the parameter ranges."""
        grid = Grid.on_box(self.box, [(201, 33, 11)[self.dimension - 1]] * self.dimension)
        points = (grid.face(face, self.box) if face else grid).points
        unit = np.random.default_rng(0).uniform(size=(len(self.parameters), 128, 1))
        unit[:, :96] = unit[:, :96].round()
        values = at_unit(self.parameters, unit)
        return self.expression(formula)(dict(zip(self.axes, points.T, strict=True)) | values)

    @pydantic.model_validator(mode="after")
    def _well_posed(self) -> Self:
        self._check_geometry()
        self._check_sizes()
        for key, formula in self.coefficients.items():
            with located(key):
                check_coefficient(key, self.probe(formula))
        for face, formula in self.dirichlet.items():
            with located(f"dirichlet.{face}"):
                if self.expression(formula).names & set(self.parameters):
                    raise InputError("boundary values are fixed; take the parameters out")
                check_coefficient(face, self.probe(formula, face))
        if not self.dirichlet_faces and not self.probe(self.reaction).any():
            raise InputError(
                "the problem is singular: with Neumann conditions on every face and no reaction, u is known "
                "only up to a constant; take a face out of `neumann`, or add a positive reaction"
            )
        return self

    def _check_geometry(self) -> None:
        if not self.domain or sorted(self.domain) != list(self.axes):
            raise InputError("domain: give the axes x, or x and y, or x, y and z")
        for axis, (low, high) in self.domain.items():
            if not 1e-9 * max(abs(low), abs(high), 1e-20) < high - low < 1e30:
                raise InputError(f"domain.{axis}: [{low:g}, {high:g}] is no usable interval; write [low, high]")
        if self.velocity and len(self.velocity) != self.dimension:
            raise InputError(
                f"velocity: has {len(self.velocity)} component(s); give {self.dimension}, one for each axis, "
                "with decimal points, and put quotes around an expression that holds a comma"
            )
        faces = faces_of(self.dimension)
        named = {"dirichlet": self.dirichlet, "neumann": self.neumann, "mesh.grading": self.mesh.grading}
        for key, chosen in named.items():
            if strangers := [face for face in chosen if face not in faces]:
                raise InputError(f"{key}: this domain has no face {strangers[0]!r}; use {', '.join(faces)}")
        for face in self.neumann:
            if face in self.dirichlet or self.neumann.count(face) > 1:
                raise InputError(f"neumann: the face {face!r} has two boundary conditions; keep one")

    def _check_sizes(self) -> None:
        index = self.dimension - 1
        with located("mesh.elements"):
            if self.unknowns > limits.MAX_UNKNOWNS[index]:
                raise InputError(f"gives {self.unknowns} unknowns; use at most {limits.MAX_UNKNOWNS[index]}")
        for key in ("sensors", "nodes"):
            with located(key):
                counts = self.sensor_counts if key == "sensors" else self.node_counts
                if not 4 <= min(counts) <= max(counts) <= limits.MAX_AXIS_POINTS:
                    raise InputError(f"use 4 to {limits.MAX_AXIS_POINTS} points an axis, not {list(counts)}")
                if prod(counts) > limits.MAX_GRID_POINTS:
                    raise InputError(f"gives {prod(counts)} points; use at most {limits.MAX_GRID_POINTS}")
        with located("forcing"):
            self._check_forcing(self.forcing)

    def _check_forcing(self, forcing: Forcing) -> None:
        most, least = limits.MAX_SINE_TERMS[self.dimension - 1], limits.MIN_FIELD_LENGTH[self.dimension - 1]
        if (forcing.terms or 0) > most or forcing.length < least:
            raise InputError(f"too rough; use at most {most} terms and a length of at least {least}")


def check_coefficient(key: str, values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError("is NaN or infinite in the domain; check divisions, roots and logarithms")
    if key == "diffusion" and values.min() <= 0:
        raise InputError(f"reaches {values.min():g}; make it positive in the whole domain")


def as_problem(problem: "Problem | str | Path | Mapping[str, Any]") -> Problem:
    if isinstance(problem, Problem):
        return problem
    return Problem.from_file(problem) if isinstance(problem, str | Path) else Problem.from_dict(problem)
