"""The keys of a problem file, and what follows from them: the boundary conditions, the inputs and the weak form."""

import keyword
import re
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.forms.complex_terms import real_terms
from pgvarmion.forms.diffusion import diffusion_terms
from pgvarmion.forms.elasticity import elasticity_terms
from pgvarmion.forms.ellipticity import check_coefficients
from pgvarmion.forms.expressions import FUNCTIONS, Expression
from pgvarmion.forms.parsing import CONSTANTS, parse
from pgvarmion.forms.quantities import Equation
from pgvarmion.forms.term import SOLUTION, Term
from pgvarmion.geometry.box import AXES, RADIAL_POWERS, Box
from pgvarmion.geometry.domain import Domain
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem import coefficients
from pgvarmion.problem.degenerate import Degeneracy, degeneracy
from pgvarmion.problem.fields import RandomField
from pgvarmion.problem.given_functions import Constant
from pgvarmion.problem.input_components import split
from pgvarmion.problem.input_kinds import (
    FIELD,
    PARAMETER,
    SOURCE,
    Input,
    Parameter,
    at_unit,
    centre,
    list_inputs,
    with_parts,
)
from pgvarmion.problem.material import Material
from pgvarmion.problem.place import Place
from pgvarmion.problem.resolution import Forcing, MeshSettings, Points
from pgvarmion.problem.sources import SourceSettings
from pgvarmion.problem.stated_outputs import Output, Outputs, resolved_outputs
from pgvarmion.problem.words import Words
from pgvarmion.schema import Description, Labelled, Name, Settings, as_list
from pgvarmion.spaces.basis_names import checked_basis
from pgvarmion.spaces.components import Components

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

    ADVICE: ClassVar = {
        "conductivity": "write `diffusion` for it.",
        "convection": "write `robin` for convection at a face, or `velocity` for a flow in the domain.",
    }

    name: Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")] = "problem"
    description: Description = ""
    solution: Labelled = Field(Labelled(), exclude=True)
    domain: dict[Literal["x", "y", "z"], tuple[Constant, Constant]] = Field(default_factory=dict)
    coordinates: Literal["cartesian", "cylindrical", "spherical"] = "cartesian"
    diffusion: coefficients.Diffusion | None = None
    elasticity: Material | None = None
    velocity: coefficients.Velocity = ()
    reaction: coefficients.Reaction = "0"
    dirichlet: dict[str, coefficients.FixedValue] = Field(default_factory=dict)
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

    @pydantic.model_validator(mode="after")
    def _one_equation(self) -> Self:
        if self.diffusion is None and self.elasticity is None:
            raise ValueError("diffusion: is missing. Add this key, or `elasticity`.")
        if self.diffusion is not None and self.elasticity is not None:
            raise ValueError("elasticity: takes the place of `diffusion`. Remove one of the two keys.")
        return self

    @cached_property
    def components(self) -> Components:
        """Those of u, and of f, the fluxes and the Dirichlet values. A number that ends in j makes them complex."""
        robin = [[each.transfer, each.ambient] for each in self.robin.values()]
        formulas = [*self.coefficient_formulas, *coefficients.formulas_in([self.dirichlet, robin])]
        is_complex = any(re.search(r"(?<![\w.])[\d.][\d._]*([eE][-+]?\d+)?[jJ]\b", formula) for formula in formulas)
        return Components(self.axes if self.elasticity else (), is_complex)

    @cached_property
    def input_components(self) -> dict[str, Components]:
        """The components of each load that has several, by its name. The total of a source has no direction."""
        of_totals, loads = (
            Components((), self.components.is_complex),
            [each for each in self._whole_inputs if each.is_load],
        )
        found = {each.name: of_totals if each.is_number else self.components for each in loads}
        return {name: components for name, components in found.items() if components}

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
        """The output nodes, unless they are too coarse and `nodes_may_follow`."""
        return self.layered_nodes or self.geometry.nodes_at_kinks(self._kinks)

    @cached_property
    def layered_nodes(self) -> PointSet | None:
        """Output nodes that follow the jumps of the diffusion, if it has any and `nodes` states no rule."""
        return None if "rule" in self.nodes.model_fields_set else self.geometry.nodes_with_kinks(self._kinks)

    @property
    def _kinks(self) -> list[np.ndarray]:
        diffusion = self.kink_formulas
        return [self.interfaces(axis, diffusion) for axis in range(self.dimension)]

    @property
    def nodes_may_follow(self) -> bool:
        """Whether the output nodes may be those of the solver's mesh. A stated degree below 3 gives those anyway."""
        is_stated = self.nodes.count or "rule" in self.nodes.model_fields_set
        return not (is_stated or self.fields or (self.mesh.file and self.mesh.is_fixed and self.mesh.degree < 3))

    @property
    def kink_formulas(self) -> list[Expression]:
        """Formulas that jump wherever u has a kink: the diffusion, and on an interval a step at each point source."""
        points = [each.point for each in self.sources.values() if each.point and self.dimension == 1]
        return [term.coefficient for term in self.terms if term.order == 2] + [
            self.expression(f"x < {point[0]!r}") for point in points
        ]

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
        return [face for source in self.sources.values() for face in (source.face, source.pressure) if face]

    @cached_property
    def resolved_outputs(self) -> dict[str, Output]:
        if not self.outputs:
            return {}
        return resolved_outputs(self.outputs, self.geometry.nodes(), self.box, self.components, self.equation)

    @property
    def conditions(self) -> dict[str, tuple[str, ...]]:
        """The faces that are listed under each kind of boundary condition."""
        return {"dirichlet": tuple(self.dirichlet), "neumann": self.neumann, "robin": tuple(self.robin)}

    @property
    def driven_faces(self) -> tuple[str, ...]:
        """The faces on which the Dirichlet value is an input. There are none if a parameter is called `input`."""
        return tuple(face for face, g in self.dirichlet.items() if str(g).strip() == INPUT and INPUT not in self.ranges)

    @property
    def dirichlet_faces(self) -> tuple[str, ...]:
        """The faces on which u has fixed values. Those are 0 on a face without a condition, unless it is free."""
        others = (*self.neumann, *self.robin, *self.driven_faces, *self.free_faces)
        return tuple(face for face in self.geometry.faces if face not in others)

    @cached_property
    def prescribed(self) -> dict[tuple[str, int], str | None]:
        """The formula of each real component of u on each face on which it is fixed. None stands for a default of 0."""
        found: dict[tuple[str, int], str | None] = {
            (face, 0): None for face in self.geometry.axis_faces if self.elasticity
        }
        for face in (*self.dirichlet_faces, *self.geometry.supports):
            with located(f"dirichlet.{face}"):
                formulas = self._by_component(self.dirichlet[face]) if face in self.dirichlet else None
            found |= {
                (face, number): each
                for number, each in (formulas or dict.fromkeys(range(self.components.count))).items()
            }
        return found

    def _by_component(self, value: str | tuple[str, ...] | dict[str, str]) -> dict[int, Any]:
        """The formulas of the real components that a Dirichlet or ambient value fixes, by their numbers."""
        names = self.components.names
        if not names and not isinstance(value, str):
            raise InputError("u has no components here. Give one number or expression.")
        if isinstance(value, dict) and (unknown := sorted(value.keys() - set(names))):
            raise InputError(f"u has no component {unknown[0]!r}; {suggest(unknown[0], names)}")
        formulas = enumerate(split(value, self.components))
        return {number: str(each) for number, each in formulas if not isinstance(value, dict) or names[number] in value}

    @cached_property
    def varying_faces(self) -> tuple[str, ...]:
        """The faces whose Dirichlet value or ambient value depends on a parameter."""
        values, parameters = self.fixed_values.values(), set(self.parameters)
        return tuple(dict.fromkeys(face for face, g in values if self.expression(g).names & parameters))

    @property
    def steady_faces(self) -> tuple[str, ...]:
        """The faces on which u is the same in all samples, so that trial functions vanish there."""
        numbers = range(self.components.count)
        whole = [face for face in self.dirichlet_faces if all((face, number) in self.prescribed for number in numbers)]
        return tuple(face for face in whole if face not in self.varying_faces)

    @cached_property
    def free_faces(self) -> tuple[str, ...]:
        """The faces without a stated condition through which nothing flows.

        With a `mean` or in elasticity, that is all of them. Otherwise they have a source, or the radius or the
        diffusion is 0.
        """
        stated = (*self.dirichlet, *self.neumann, *self.robin)
        insulated = (*self.source_faces, *self.geometry.axis_faces)
        unstated = [face for face in self.geometry.faces if face not in stated]
        if self.mean is not None or self.elasticity:
            return tuple(unstated)
        return tuple(face for face in unstated if face in insulated or self.degeneracy(face).is_free.all())

    def degeneracy(self, face: str) -> Degeneracy:
        """Where the diffusion vanishes on a face because of the position. Any usual value of u serves to find that."""
        return degeneracy(self.terms, self.geometry, face, {SOLUTION: self._stated_level or 0.5} | centre(self.ranges))

    @property
    def fixed_values(self) -> dict[str, tuple[str, str]]:
        """The face and the formula of each stated Dirichlet value and ambient value, by its key in the file."""
        stated = {f"dirichlet.{face}": (face, g) for face, g in self.dirichlet.items() if face not in self.driven_faces}
        stated |= {f"robin.{face}.ambient": (face, each.ambient) for face, each in self.robin.items()}
        values = {}
        for key, (face, value) in stated.items():
            with located(key):
                for number, formula in self._by_component(value).items():
                    values[f"{key}.{self.components.real_names[number]}".rstrip(".")] = face, formula
        return values

    @property
    def _coefficients(self) -> dict[str, Any]:
        """The coefficients in the domain, by their keys in the file."""
        given = {"diffusion": self.diffusion or (), "velocity": self.velocity, "reaction": self.reaction}
        if self.elasticity:
            given |= {"elasticity.young": self.elasticity.young, "elasticity.poisson": self.elasticity.poisson}
        return given

    @property
    def by_region(self) -> dict[str, tuple[str, ...]]:
        """The regions of each coefficient that is given by region."""
        return {key: tuple(value) for key, value in self._coefficients.items() if isinstance(value, dict)}

    @property
    def coefficient_formulas(self) -> list[str]:
        """Every formula in the coefficients in the domain."""
        return coefficients.formulas_in(self._coefficients)

    @property
    def ranges(self) -> dict[str, Parameter]:
        """The range of values of each parameter and each field."""
        return {**self.parameters, **self.fields}

    @property
    def inputs(self) -> tuple[Input, ...]:
        return with_parts(self._whole_inputs, self.input_components)

    @property
    def words(self) -> Words:
        by_array: dict[str, Labelled] = {"u": self.solution}
        for kind, entries in ((SOURCE, self.sources), (PARAMETER, self.parameters), (FIELD, self.fields)):
            by_array |= {Input(kind, name).name: each for name, each in entries.items()}
        by_array |= {f"output_{name}": each for name, each in self.outputs.items()}
        return Words.stated(self.description, by_array)

    @property
    def is_forced(self) -> bool:
        """Whether f is an input."""
        return self.forcing.kind != "none"

    @property
    def _whole_inputs(self) -> tuple[Input, ...]:
        return list_inputs(self.neumann, self.driven_faces, self.sources, self.fields, self.parameters, self.is_forced)

    def expression(self, formula: str) -> Expression:
        """Parse a formula, which may use the coordinates, the parameters, the fields and u."""
        return parse(formula, [*self.axes, *self.ranges, SOLUTION], self.components.is_complex)

    def in_domain(self, formula: str) -> Expression:
        """Parse a coefficient in the domain, which may use the arrays of the mesh's cells too."""
        variables = [*self.axes, *self.ranges, SOLUTION, *self.geometry.cell_arrays]
        return parse(formula, variables, self.components.is_complex)

    @property
    def terms(self) -> list[Term]:
        """The real terms of the weak form."""
        given, robin = self.parsed_coefficients, self.robin_formulas
        if self.elasticity:
            springs = {face: transfer for face, (transfer, _) in robin.items()}
            terms = elasticity_terms(self.dimension, given["lame"], bool(self.radial_power), given["reaction"], springs)
        else:
            terms = diffusion_terms(self.dimension, given["kappa"], given["velocity"], given["reaction"], robin)
        return real_terms(terms) if self.components.is_complex else terms

    @property
    def parsed_coefficients(self) -> dict[str, Any]:
        """The expressions of the `reaction`, and either of the `lame` parameters or of `kappa` and the `velocity`."""
        found: dict[str, Any] = {}
        if self.elasticity:
            found["lame"] = self.elasticity.lame(self.in_domain)
        else:
            found["kappa"] = coefficients.parse_diffusion(self.diffusion or "", self.dimension, self.in_domain)
            found["velocity"] = coefficients.parse_velocity(self.velocity, self.dimension, self.in_domain)
        return found | {"reaction": coefficients.parse_scalar("reaction", self.reaction, self.in_domain)}

    @property
    def robin_formulas(self) -> dict[str, tuple[Expression, Expression]]:
        """The transfer and the ambient value of each Robin face."""
        robin = {}
        for face, condition in self.robin.items():
            transfer = coefficients.parse_scalar(f"robin.{face}.transfer", condition.transfer, self.expression)
            ambient = coefficients.parse_scalar(f"robin.{face}.ambient", condition.ambient, self.expression)
            robin[face] = transfer, ambient
        return robin

    @cached_property
    def equation(self) -> Equation | None:
        """What fluxes and stresses are computed from, if the problem knows that."""
        if not self.elasticity:
            return Equation(self.terms)
        return Equation(self.terms, True, self.elasticity.plane, 1e-3 * self.box[0][1] * bool(self.geometry.axis_faces))

    def coefficients_of_order(self, order: int) -> list[Expression]:
        """The coefficients of the terms in the domain with so many derivatives. Those of order 1 come axis by axis."""
        return [term.coefficient for term in self.terms if term.order == order and term.is_signed and not term.face]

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
        return 0.0 if self.components else float(np.mean([mean for mean in self._fixed_means if mean] or 0))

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
