"""The keys of a problem file, and what follows from them: the boundary conditions, the inputs and the weak form."""

import keyword
import re
from functools import cached_property, partial
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from pgvarmion.errors import InputError, located
from pgvarmion.forms.diffusion import diffusion_terms
from pgvarmion.forms.ellipticity import check_coefficients
from pgvarmion.forms.expressions import FUNCTIONS, Expression
from pgvarmion.forms.parsing import CONSTANTS, parse
from pgvarmion.forms.term import SOLUTION, Term
from pgvarmion.geometry.box import AXES, RADIAL_POWERS, Box
from pgvarmion.geometry.domain import Domain
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem import coefficients
from pgvarmion.problem.degenerate import Degeneracy, degeneracy
from pgvarmion.problem.expressions import Constant
from pgvarmion.problem.fields import RandomField
from pgvarmion.problem.inputs import Input, Parameter, at_unit, centre, list_inputs
from pgvarmion.problem.places.outputs import Output, Outputs, resolved_outputs
from pgvarmion.problem.places.place import Place
from pgvarmion.problem.places.sources import SourceSettings
from pgvarmion.problem.resolution import Forcing, MeshSettings, Points
from pgvarmion.schema import Name, Settings, as_list
from pgvarmion.spaces.basis_names import checked_basis

MAX_PARAMETERS, MAX_FIELDS, MAX_SOURCES = 16, 4, 100
_OTHER_LEVELS = (0.0, 1.0, -1.0, 10.0, 100.0, 300.0, 1000.0)  # tried in turn if the fixed values give no usable start
_WEAKEST_HOLD = 1e-4  # the least reaction or transfer, relative to the diffusion, that fixes the level of u well
INPUT = "input"  # written in place of a Dirichlet value, it makes u on that face an input


def check_parameter_name(name: str) -> str:
    is_taken = name in (*AXES, *CONSTANTS, *FUNCTIONS) or keyword.iskeyword(name)
    if is_taken or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise InputError(
            f"{name!r} cannot name a parameter or a field. Use letters, digits and '_', and avoid the names that "
            "have a meaning in expressions, such as x, e, sin or lambda."
        )
    return name


_VariableName = Annotated[str, AfterValidator(check_parameter_name)]


class Robin(Settings):
    """The boundary condition diffusion ∇u·n = transfer (ambient − u)."""

    transfer: coefficients.Formula
    ambient: coefficients.Formula = "0"


class Statement(Settings):
    """The statement of a boundary value problem. Its subclass `Problem` builds the domain and checks the whole."""

    name: Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")] = "problem"
    domain: dict[Literal["x", "y", "z"], tuple[Constant, Constant]] = Field(default_factory=dict)
    coordinates: Literal["cartesian", "cylindrical", "spherical"] = "cartesian"
    diffusion: coefficients.Diffusion
    velocity: coefficients.Velocity = ()
    reaction: coefficients.Reaction = "0"
    dirichlet: dict[str, coefficients.Formula] = Field(default_factory=dict)
    neumann: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    robin: dict[str, Robin] = Field(default_factory=dict)
    periodic: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    mean: Constant | None = None
    start: Constant | None = None
    norm: Annotated[Literal["L2", "H1"], BeforeValidator(lambda name: str(name).upper())] = "L2"
    parameters: dict[_VariableName, Parameter] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    fields: dict[_VariableName, RandomField] = Field(default_factory=dict, max_length=MAX_FIELDS)
    sources: dict[Name, SourceSettings] = Field(default_factory=dict, max_length=MAX_SOURCES)
    outputs: Outputs = Field(default_factory=dict)
    mesh: MeshSettings = MeshSettings()
    sensors: Points = Points()
    nodes: Points = Points()
    basis: Annotated[str, AfterValidator(checked_basis)] = "pod"
    forcing: Forcing = Forcing()
    _geometry: Domain = PrivateAttr()

    @property
    def geometry(self) -> Domain:
        """The box or the mesh on which the problem is posed, with its finite elements."""
        return self._geometry

    @property
    def box(self) -> Box:
        return self.geometry.box

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def radial_power(self) -> int:
        return RADIAL_POWERS[self.coordinates]

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @cached_property
    def sensor_grid(self) -> PointSet:
        return self.geometry.sensors()

    @cached_property
    def node_grid(self) -> PointSet:
        return self.layered_nodes or self.geometry.nodes()

    @cached_property
    def layered_nodes(self) -> PointSet | None:
        """Output nodes that follow the jumps of the diffusion, if it has any and `nodes` states no rule."""
        if "rule" in self.nodes.model_fields_set:
            return None
        diffusion = self.kink_formulas
        return self.geometry.nodes_with_kinks([self.interfaces(axis, diffusion) for axis in range(self.dimension)])

    @property
    def kink_formulas(self) -> list[Expression]:
        """Formulas that jump wherever u has a kink: the diffusion, and on an interval a step at each point source."""
        points = [each.point for each in self.sources.values() if each.point and self.dimension == 1]
        return self.coefficients_of_order(2) + [self.expression(f"x < {point[0]!r}") for point in points]

    def interfaces(self, axis: int, formulas: list[Expression]) -> np.ndarray:
        """The sorted positions along an axis at which any of the formulas jumps."""
        low, high = self.box[axis]
        jumps = np.sort([x for each in formulas for x in each.jumps(self.axes[axis], low, high)])
        return jumps[np.diff(jumps, prepend=-np.inf) > 1e-9 * (high - low)]

    @cached_property
    def source_places(self) -> dict[str, Place]:
        places = {}
        for name, source in self.sources.items():
            with located(f"sources.{name}"):
                places[name] = source.place(self.geometry)
        return places

    @property
    def source_faces(self) -> list[str]:
        return [source.face for source in self.sources.values() if source.face]

    @cached_property
    def resolved_outputs(self) -> dict[str, Output]:
        return resolved_outputs(self.outputs, self.geometry.nodes(), self.box) if self.outputs else {}

    @property
    def conditions(self) -> dict[str, tuple[str, ...]]:
        """The faces that are listed under each kind of boundary condition."""
        return {"dirichlet": tuple(self.dirichlet), "neumann": self.neumann, "robin": tuple(self.robin)}

    @property
    def driven_faces(self) -> tuple[str, ...]:
        """The faces on which the Dirichlet value is an input. There are none if a parameter is called `input`."""
        return tuple(face for face, g in self.dirichlet.items() if g.strip() == INPUT and INPUT not in self.ranges)

    @property
    def dirichlet_faces(self) -> tuple[str, ...]:
        """The faces on which u has fixed values. Those are 0 on a face without a condition, unless it is free."""
        others = (*self.neumann, *self.robin, *self.driven_faces, *self.free_faces)
        return tuple(face for face in self.geometry.faces if face not in others)

    @cached_property
    def varying_faces(self) -> tuple[str, ...]:
        """The faces whose Dirichlet value or ambient value depends on a parameter."""
        return tuple(face for face, g in self.fixed_values.values() if self.expression(g).names & set(self.parameters))

    @property
    def steady_faces(self) -> tuple[str, ...]:
        """The faces on which u is the same in all samples, so that trial functions vanish there."""
        return tuple(face for face in self.dirichlet_faces if face not in self.varying_faces)

    @cached_property
    def free_faces(self) -> tuple[str, ...]:
        """The faces without a stated condition through which nothing flows.

        With a `mean`, all of them are insulated. Otherwise they have a source, or the radius or the diffusion is 0.
        """
        stated = (*self.dirichlet, *self.neumann, *self.robin)
        insulated = (*self.source_faces, *self.geometry.axis_faces)
        unstated = [face for face in self.geometry.faces if face not in stated]
        if self.mean is not None:
            return tuple(unstated)
        return tuple(face for face in unstated if face in insulated or self.degeneracy(face).is_free.all())

    def degeneracy(self, face: str) -> Degeneracy:
        """Where the diffusion vanishes on a face because of the position. Any usual value of u serves to find that."""
        return degeneracy(self.terms, self.geometry, face, {SOLUTION: self._stated_level or 0.5} | centre(self.ranges))

    @property
    def fixed_values(self) -> dict[str, tuple[str, str]]:
        """The face and the formula of each stated Dirichlet value and ambient value, by its key in the file."""
        values = {f"dirichlet.{face}": (face, g) for face, g in self.dirichlet.items() if face not in self.driven_faces}
        return values | {f"robin.{face}.ambient": (face, each.ambient) for face, each in self.robin.items()}

    @property
    def by_region(self) -> dict[str, tuple[str, ...]]:
        """The regions of each coefficient that is given by region."""
        given = {"diffusion": self.diffusion, "velocity": self.velocity, "reaction": self.reaction}
        return {key: tuple(value) for key, value in given.items() if isinstance(value, dict)}

    @property
    def coefficient_formulas(self) -> list[str]:
        """Every formula in the diffusion, the velocity and the reaction."""
        return coefficients.formulas_in([self.diffusion, self.velocity, self.reaction])

    @property
    def ranges(self) -> dict[str, Parameter]:
        """The range of values of each parameter and each field."""
        return {**self.parameters, **self.fields}

    @property
    def inputs(self) -> tuple[Input, ...]:
        return list_inputs(self.neumann, self.driven_faces, self.sources, self.fields, self.parameters)

    def expression(self, formula: str) -> Expression:
        """Parse a formula, which may use the coordinates, the parameters, the fields and u."""
        return parse(formula, [*self.axes, *self.ranges, SOLUTION])

    @property
    def terms(self) -> list[Term]:
        """The terms of the weak form."""
        in_domain = partial(parse, variables=[*self.axes, *self.ranges, SOLUTION, *self.geometry.cell_arrays])
        diffusion = coefficients.parse_diffusion(self.diffusion, self.dimension, in_domain)
        velocity = coefficients.parse_velocity(self.velocity, self.dimension, in_domain)
        reaction = coefficients.parse_scalar("reaction", self.reaction, in_domain)
        robin = {}
        for face, condition in self.robin.items():
            transfer = coefficients.parse_scalar(f"robin.{face}.transfer", condition.transfer, self.expression)
            ambient = coefficients.parse_scalar(f"robin.{face}.ambient", condition.ambient, self.expression)
            robin[face] = transfer, ambient
        return diffusion_terms(self.dimension, diffusion, velocity, reaction, robin)

    def coefficients_of_order(self, order: int) -> list[Expression]:
        """The coefficients of the terms in the domain with so many derivatives. Those of order 1 come axis by axis."""
        return [term.coefficient for term in self.terms if term.order == order and not term.face]

    @cached_property
    def is_nonlinear(self) -> bool:
        """Whether a coefficient depends on the solution. If a parameter is called u, none does."""
        return SOLUTION not in self.ranges and any(SOLUTION in term.coefficient.names for term in self.terms)

    @cached_property
    def level(self) -> float:
        """The constant initial guess of Newton's method.

        It is `mean` or `start`, or else the mean of the nonzero `fixed_values`. If the form is not well posed with
        u frozen at that mean, the first other value at which it is takes its place.
        """
        if self.mean is not None or self.start is not None or not self.is_nonlinear:
            return self._stated_level
        candidates = (self._stated_level, *self._fixed_means, *_OTHER_LEVELS)
        return next(filter(self._is_well_posed_at, candidates), self._stated_level)

    @property
    def _stated_level(self) -> float:
        for stated in (self.mean, self.start):
            if stated is not None:
                return stated
        return float(np.mean([mean for mean in self._fixed_means if mean] or 0))

    @cached_property
    def _fixed_means(self) -> list[float]:
        return [float(self.probe(self.expression(g), face, 0.0).mean()) for face, g in self.fixed_values.values()]

    def _is_well_posed_at(self, u: float) -> bool:
        """Whether the form with this u in its coefficients is elliptic, and something fixes the level of a solution."""
        values = {term: self.probe(term.coefficient, term.face, u) for term in self.terms}
        try:
            check_coefficients(values)
        except InputError:
            return False
        length, sizes = np.ptp(self.box, axis=1).max(), {term: np.abs(each).mean() for term, each in values.items()}
        diffusion = max(size for term, size in sizes.items() if term.order == 2) / length**2
        hold = sum(size / (length if term.face else 1) for term, size in sizes.items() if term.order == 0)
        return bool(self.dirichlet_faces or self.driven_faces or hold > _WEAKEST_HOLD * diffusion)

    def probe(self, expression: Expression, face: str | None = None, u: float | None = None) -> np.ndarray:
        """An expression's values at points of the domain or of a face, by default with u at its `level`.

        The parameters and fields take 128 settings: 96 corners of their ranges, and 32 random points inside them.
        """
        unit = np.random.default_rng(0).uniform(size=(len(self.ranges), 128, 1))
        unit[:, :96] = unit[:, :96].round()
        variables = self.geometry.probe_variables(face) | at_unit(self.ranges, unit)
        if SOLUTION in expression.names - variables.keys():
            variables[SOLUTION] = np.array(self.level if u is None else u)
        return expression(variables)
