"""The outputs as functions of the coefficients of u and of the load vectors."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.data.sampled_outputs import SampledOutputs
from pgvarmion.forms.expressions import ONE, Expression, times
from pgvarmion.forms.term import SOLUTION, VALUE, Partial, Term
from pgvarmion.geometry.elements.patches import Patches
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.fields import Setting
from pgvarmion.problem.input_kinds import Input, centre
from pgvarmion.problem.stated_outputs import EXTREMES, linear_names
from pgvarmion.solvers.assembly import variables_at
from pgvarmion.solvers.outputs.at_points import quantity_at, usual_size
from pgvarmion.solvers.outputs.fluxes import dirichlet_tests, face_terms
from pgvarmion.solvers.spaces.base import Integrator
from pgvarmion.solvers.system import System
from pgvarmion.solvers.term_system import TermSystem, with_terms


class TestedTerm(NamedTuple):
    """A term that adds to the output number `row`, for a test function with these values and derivatives."""

    row: int
    term: Term
    integrator: Integrator
    test: Mapping[int, np.ndarray]


def _terms_of_component(terms: Iterable[tuple[Term, np.ndarray]], number: int) -> Iterator[tuple[Term, np.ndarray]]:
    """The parts of weighted terms that belong to the equation of one component."""
    for term, weight in terms:
        if pairs := [pair for pair in term.pairs if pair[0].component == number]:
            yield replace(term, pairs=pairs), weight


class OutputForms:
    """Each linear output is direct·u + load(v) − a(u, v) + its face terms − the inputs that enter through its face.

    `direct` gives means, integrals and point values. The other parts make up a flux, and `tests` holds its function v.
    Both have a row of (size,) numbers for each of the linear outputs, whose order is that of `names`.
    """

    def __init__(self, system: System) -> None:
        self.system, self.problem = system, system.problem
        self.outputs = self.problem.resolved_outputs
        self.names = linear_names(self.outputs)
        self.direct, self.tests = np.zeros((2, len(self.names), system.size))
        self.faces: dict[int, str] = {}  # the face of each flux, by its row
        for row, output in enumerate(map(self.outputs.__getitem__, self.names)):
            if output.kind == "flux":
                self.faces[row] = str(output.place.face)
            else:
                load, measure = system.place_load(output.place, output.number)
                self.direct[row] = load / measure if output.kind == "mean" else load
        self.components = [self.outputs[name].number for name in self.names]
        self.face_terms: list[TestedTerm] = []
        if self.faces:
            self._prepare_fluxes(with_terms(system))

    def _prepare_fluxes(self, system: TermSystem) -> None:
        space, whole = system.space, system.whole
        for number in range(self.problem.components.count):
            rows = [row for row in self.faces if self.components[row] == number]
            self.tests[rows] = whole.embedded(dirichlet_tests(space, [self.faces[row] for row in rows], number), number)
        if space.stabilisation is not None:  # It is a part of a(u, v).
            self.direct -= self.tests @ space.stabilisation
        self.face_terms = [
            TestedTerm(row, term, whole.integrator(term.face), {Partial(self.components[row], VALUE).number: weight})
            for row, face in self.faces.items()
            for term, weight in _terms_of_component(face_terms(space, face), self.components[row])
        ]

    @cached_property
    def _tested_terms(self) -> list[TestedTerm]:
        """The face terms, and the terms of −a(u, v)."""
        found = list(self.face_terms)
        for row in np.flatnonzero(self.tests.any(axis=1)).tolist():
            assembler = with_terms(self.system).assembler
            for term in assembler.terms:
                integrator, derivatives = assembler.integrators[term.face], {a.number for a, _ in term.pairs}
                test = {each: -integrator.at_points(self.tests[row], each) for each in derivatives}
                found.append(TestedTerm(row, term, integrator, test))
        return found

    @cached_property
    def load_tests(self) -> dict[Input, np.ndarray]:
        """For each load, the (outputs, size) weights of its vector in the linear outputs, besides its effect on u."""
        found = {}
        for load in self.system.layout.loads:
            face = self.problem.source_places[load.key].face if load.is_number else load.face
            found[load] = self.tests.copy() if face else self.tests
            for row, measured in self.faces.items() if face and not load.is_boundary_value else ():
                system = with_terms(self.system)
                integrator, share = system.space.integrator(face), system.space.share(str(face), measured)
                fraction = integrator.load(share).sum() / integrator.load(np.ones(())).sum()
                found[load][row] -= system.whole.embedded(np.full(system.space.size, fraction), self.components[row])
        return found

    def functionals(self, setting: Setting, u: np.ndarray | None = None) -> np.ndarray:
        """The (outputs, size + 1) matrix that takes [u, 1] to the linear outputs, without the part of the loads.

        Coefficients that depend on u are taken at the (size,) coefficients `u`, or else at the problem's `level`.
        """
        matrix = np.pad(self.direct, [(0, 0), (0, 1)])
        for each in self._tested_terms:
            is_frozen = u is None or not self.problem.is_nonlinear
            at_points = self.problem.level if is_frozen else each.integrator.at_points(np.asarray(u), VALUE)
            variables = {SOLUTION: at_points} | variables_at(each.integrator, setting)
            coefficient = each.term.coefficient(variables)
            if coefficient.any():
                weights = self._weights(each, coefficient)
                matrix[each.row] += np.r_[weights, self._constant(each, coefficient * each.term.ambient(variables))]
        return matrix

    def affine_functionals(self) -> dict[Expression, np.ndarray]:
        """The matrices M_q by their factors θ_q, with `functionals`(μ) = Σ θ_q(μ) M_q. The form must be separable."""
        parameters, found = set(self.problem.parameters), {ONE: np.pad(self.direct, [(0, 0), (0, 1)])}

        def row(factor: Expression, number: int) -> np.ndarray:
            return found.setdefault(factor, np.zeros_like(found[ONE]))[number]

        for each in self._tested_terms:
            for factor, in_space in each.term.coefficient.separate(parameters) or ():
                coefficient = in_space(each.integrator.variables)
                row(factor, each.row)[:-1] += self._weights(each, coefficient)
                for other, ambient in each.term.ambient.separate(parameters) or ():
                    if constant := self._constant(each, coefficient * ambient(each.integrator.variables)):
                        row(times(factor, other), each.row)[-1] += constant
        return found

    @staticmethod
    def _weights(each: TestedTerm, coefficient: np.ndarray) -> Any:
        return sum(each.integrator.load(coefficient * each.test[a.number], b.number) for a, b in each.term.pairs)

    @staticmethod
    def _constant(each: TestedTerm, times_ambient: np.ndarray) -> float:
        if not times_ambient.any():
            return 0.0
        return -sum(each.integrator.load(times_ambient * each.test[a.number]).sum() for a, _ in each.term.pairs)

    @cached_property
    def _fixed_functionals(self) -> np.ndarray:
        return self.functionals({})

    @cached_property
    def patches(self) -> dict[str, tuple[PointSet, Patches]]:
        """Where each maximum and minimum is looked for."""
        box, extremes = self.problem.box, {name: each for name, each in self.outputs.items() if each.is_extreme}
        return {name: self.system.vertices.patches(each.place.part(box), box) for name, each in extremes.items()}

    @cached_property
    def sampled(self) -> SampledOutputs:
        return SampledOutputs(self.outputs, self.system.vertices, self.problem.box)

    def values(
        self, u: np.ndarray, loads: Mapping[Input, np.ndarray], settings: Sequence[Setting]
    ) -> dict[str, np.ndarray]:
        """The (samples,) values of all outputs, for (samples, size) solutions u and load vectors."""
        extended = np.c_[u, np.ones(len(u))]
        if self.problem.ranges or self.problem.is_nonlinear:
            pairs = zip(extended, settings, strict=True)
            linear = np.array([self.functionals(setting, row[:-1]) @ row for row, setting in pairs])
        else:
            linear = extended @ self._fixed_functionals.T
        for load, vectors in loads.items() if self.faces else ():
            linear += vectors @ self.load_tests[load].T
        found = dict(zip(self.names, linear.T, strict=True))
        components, functions = self.problem.components.separate, self.system.functions(u)
        for name, (points, patches) in self.patches.items():
            sign, part = EXTREMES[self.outputs[name].kind], functions.component(self.outputs[name].number)
            found[name] = sign * patches.largest(sign * flat(part.on(points))[:, patches.used])

        def at_points(quantity: str, points: np.ndarray) -> np.ndarray:
            return quantity_at(self.problem, components, functions, settings, quantity, self.system.on_own_side(points))

        found |= self.sampled(at_points)
        return {name: found[name] for name in self.outputs}

    def scales(
        self, values: Mapping[str, np.ndarray], u: np.ndarray, total_load: np.ndarray, settings: Sequence[Setting]
    ) -> dict[str, np.ndarray]:
        """The sizes by which changes of the outputs' `values` are judged. They leave out the level of u, as of kelvins.

        An output that happens to be near 0 counts as a fraction of what u or the (samples,) `total_load` suggests.
        """
        level, found = self.problem.level, {}
        usual = np.sqrt(np.mean((u - level) ** 2, axis=1)) + 1e-6 * abs(level)
        fluxes = [np.abs(values[self.names[row]]) for row in self.faces]
        for name, change in self.without_level(values).items():
            least = 0.3 * self._for_unit_u[name] * usual
            if name in self.sampled.rules:
                typical = usual_size(self.problem, self.system.functions(u), settings, self.outputs[name].quantity)
                least = 0.3 * self.sampled.for_unit_values(name) * typical + 1e-9 * usual / np.ptp(self.problem.box)
            elif self.outputs[name].kind == "flux":
                round_off = 1e-8 * np.abs(u) @ self._flux_sizes[self.names.index(name)]
                least = 0.03 * np.max([total_load, *fluxes], axis=0) + round_off
            found[name] = np.maximum(np.abs(change), least)
        return found

    def without_level(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The outputs of u minus the problem's `level`. A flux stays as it is."""
        return {name: each - self.problem.level * self._for_unit_u[name] for name, each in values.items()}

    @cached_property
    def _for_unit_u(self) -> dict[str, float]:
        return {name: float(each.is_extreme) for name, each in self.outputs.items()} | dict(
            zip(self.names, self.direct.sum(axis=1), strict=True)
        )

    @cached_property
    def _flux_sizes(self) -> np.ndarray:
        return np.abs(self.functionals(centre(self.problem.ranges))[:, :-1])
