"""What the formulas of a problem show before anything is solved: jumps, narrow features and boundary layers.

Comparing two meshes cannot find these, because both meshes may miss them alike.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple, cast

import numpy as np

from pgvarmion.forms.bounds import bounds, intervals
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import SOLUTION, Term
from pgvarmion.geometry.domain import BoxDomain
from pgvarmion.geometry.elements.partitions import Planes
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.degenerate import diffusion_along
from pgvarmion.problem.face_parts import part_formulas
from pgvarmion.problem.input_kinds import at_unit, corners
from pgvarmion.problem.level_sets import flat_places, level_sets
from pgvarmion.solvers.meshes.variation import Variation

_THINNEST_LAYER = 1e-11  # relative to the domain
_RANDOM_SETTINGS = 24  # at which a feature is looked for, if parameters move it


class Known(NamedTuple):
    """What a call adds to the problem."""

    formulas: tuple[tuple[str, Expression], ...] = ()  # those of a single sample's parameters and fields
    planes: Planes = ()  # where its fields jump
    needs_psi: bool = False  # whether the mesh is for the adjoint problem too, whose layers lie where the flow enters


class Formula(NamedTuple):
    """A coefficient or a boundary value that depends on the coordinates."""

    expression: Expression
    face: str | None
    is_diffusion: bool


def moving_parameters(problem: Problem) -> set[str]:
    """The parameters that move or reshape a formula in space, and do not only scale parts of it."""
    parameters = set(problem.parameters)
    formulas = [each.expression for each in Features(problem).formulas]
    return {name for each in formulas if each.separate(parameters) is None for name in each.names & parameters}


def peclet_number(problem: Problem) -> float:
    """The largest |c| L / κ, for the longest side L."""
    speed = sum((np.abs(problem.probe(each)) for each in problem.coefficients_of_order(1)), np.zeros(()))
    diffusion = reduce(np.maximum, map(problem.probe, problem.coefficients_of_order(2)))
    return float(np.max(speed / diffusion) * np.ptp(problem.box, axis=1).max())


class Features:
    """The features of a problem, with what is `known` of a call.

    If `jumps_are_rough`, a large jump of the diffusion counts as rough in any box that it passes through.
    """

    def __init__(self, problem: Problem, known: Known | None = None, jumps_are_rough: bool = False) -> None:
        self.problem, self.known, self.jumps_are_rough = problem, known or Known(), jumps_are_rough
        terms = problem.terms
        diagonal = diffusion_along(terms, None)
        found = [Formula(term.coefficient, term.face, term in diagonal) for term in terms]
        found += [Formula(problem.expression(g), face, False) for face, g in problem.fixed_values.values()]
        found = [each._replace(expression=each.expression.with_formulas(dict(self.known.formulas))) for each in found]
        self.formulas = [each for each in dict.fromkeys(found) if each.expression.names & set(problem.axes)]

    @cached_property
    def level_sets(self) -> tuple[Expression, ...]:
        """Those at which a formula jumps, or a part of a face ends."""
        problem = self.problem
        formulas = [self._on_its_face(each) for each in self.formulas if not (each.face and problem.mesh.file)]
        return level_sets([*formulas, *part_formulas(problem.geometry.parts, problem.box)])

    def on_faces(self) -> "Features":
        """The features of the boundary conditions alone."""
        found = Features(self.problem, self.known._replace(planes=()))
        found.formulas = [each for each in self.formulas if each.face]
        return found

    def side(self, face: str) -> tuple[int, int]:
        return cast(BoxDomain, self.problem.geometry).side(face)

    def _on_its_face(self, formula: Formula) -> Expression:
        if formula.face is None:
            return formula.expression
        axis, side = self.side(formula.face)
        return formula.expression.with_numbers({self.problem.axes[axis]: self.problem.box[axis][side]})

    @property
    def has_slanted_interface(self) -> bool:
        """Whether the diffusion jumps on a curve or a surface that is not normal to an axis."""
        sets = level_sets(each.expression for each in self.formulas if each.is_diffusion)
        spans = [bounds(each, intervals(*np.array(self.problem.box).T)) for each in sets if len(each.names) > 1]
        return any(not (low >= 0 or high <= 0) for low, high in spans)

    @property
    def planes(self) -> Planes:
        """For each axis of a box, all places at which something jumps."""
        found = []
        for axis, (name, ends) in enumerate(zip(self.problem.axes, self.problem.box, strict=True)):
            places = [x for each in self.level_sets if each.names == {name} for x in flat_places(each, *ends)]
            found.append(tuple(sorted([*places, *(self.known.planes[axis] if self.known.planes else ())])))
        return tuple(found)

    def moving_jumps(self, lows: np.ndarray, highs: np.ndarray) -> Iterator[tuple[set[str], np.ndarray]]:
        """For each jump that parameters move, its variables, and whether it may lie in each of the (n, d) boxes."""
        ranges = {name: each.range for name, each in self.problem.parameters.items()}
        for level_set in level_sets((each.expression for each in self.formulas), ranges):
            if level_set.names & ranges.keys() and level_set.names - ranges.keys():
                low, high = bounds(level_set, ranges | intervals(lows, highs))
                yield level_set.names, ~(low > 0) & ~(high < 0)

    @cached_property
    def wave_number(self) -> float:
        """The largest √(−r / κ), over the domain and the ranges."""
        problem = self.problem
        if problem.elasticity or problem.reaction == "0" or problem.is_nonlinear:
            return 0.0
        formulas = (
            problem.coefficients_of_order(0)[0],
            *(term.coefficient for term in diffusion_along(problem.terms, None)),
        )
        reaction, *diffusion = (problem.probe(each.with_formulas(dict(self.known.formulas))) for each in formulas)
        return float(np.sqrt(max(np.max(-reaction / each, initial=0) for each in diffusion)))

    def layer_width(self, face: str) -> float:
        """The least width of a boundary layer at a face, over the ranges of the parameters.

        A layer decays as exp(−λ distance), with κ λ² − (c·n) λ = r + |c| / L. The last term stands for the flow along
        a face of the length L, which leaves a layer of the width √(κ L / |c|).
        """
        problem, length = self.problem, np.ptp(self.problem.box, axis=1).max()
        is_insulated = face in problem.free_faces or (face in problem.robin and problem.robin[face].transfer == "0")
        if problem.elasticity or is_insulated or not (problem.velocity or problem.reaction != "0"):
            return np.inf
        variables, normals = problem.geometry.on_face(face)
        variables |= {SOLUTION: problem.level} | at_unit(problem.ranges, corners(len(problem.ranges)).T[:, :, None])
        variables |= {name: formula(variables) for name, formula in self.known.formulas}
        kappa = _diffusion_across(problem.terms, variables, normals)
        velocity = [each(variables) for each in problem.coefficients_of_order(1)]
        outflow = sum(c * n for c, n in zip(velocity, normals, strict=False))
        outflow = np.abs(outflow) if self.known.needs_psi else outflow
        along = np.sqrt(np.abs(sum(c**2 for c in velocity) - outflow**2))
        if problem.dimension == 3 and not problem.mesh.file:  # There is no room to grade for layers that may not exist.
            along = 0 * along
        decay = problem.coefficients_of_order(0)[0](variables).clip(0) + along / length
        with np.errstate(all="ignore"):
            widths = 2 * kappa / (outflow + np.sqrt(outflow**2 + 4 * kappa * decay))
        return max(float(np.min(widths, where=widths > 0, initial=np.inf)), _THINNEST_LAYER * length)

    def rough_boxes(self, lows: np.ndarray, highs: np.ndarray, in_cells: Mapping[str, np.ndarray]) -> np.ndarray:
        """Whether a formula varies too much along each axis of each box with these (n, d) corners: (n, d).

        `in_cells` has the (n,) values of the region indicators and the cell arrays.
        """
        problem, found = self.problem, np.zeros(lows.shape, dtype=bool)
        first, last = np.array(problem.box).T
        inset = 1e-6 * (highs - lows)  # A jump on the side of a box does not count.
        lows, highs = np.where(lows > first, lows + inset, lows), np.where(highs < last, highs - inset, highs)
        for formula in self.formulas:
            if formula.face and problem.mesh.file:
                continue
            rows = np.arange(len(lows))
            if formula.face:
                axis, side = self.side(formula.face)
                rows = np.flatnonzero((lows, highs)[side][:, axis] == problem.box[axis][side])
            expression = self._on_its_face(formula)
            for setting in self._settings(expression) if expression.names & set(problem.axes) else ():
                constants = setting | {name: values[rows] for name, values in in_cells.items()}
                variation = Variation(expression, formula.is_diffusion, constants)
                found[rows] |= variation.rough(lows[rows], highs[rows], self.jumps_are_rough and formula.is_diffusion)
        return found

    def _settings(self, expression: Expression) -> Iterator[dict[str, Any]]:
        ranges = {name: each for name, each in self.problem.ranges.items() if name in expression.names}
        units = corners(len(ranges))
        if expression.separate(set(ranges)) is None:
            units = np.vstack([units, np.random.default_rng(0).random((_RANDOM_SETTINGS, len(ranges)))])
        return ({SOLUTION: self.problem.level} | at_unit(ranges, unit) for unit in units)


def _diffusion_across(terms: list[Term], variables: Mapping[str, Any], normals: np.ndarray) -> np.ndarray:
    """n·κ n. Of a complex problem it takes the real part."""
    total = np.zeros(())
    for term in (term for term in terms if term.order == 2 and term.is_signed):
        weight = sum(normals[a.derivative - 1] * normals[b.derivative - 1] for a, b in term.pairs if a.component == 0)
        total = total + weight * term.coefficient(variables)
    return total
