"""What a caller asks of the solver, and by how much another mesh changes the answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pgvarmion.diagnostics import Diagnostic, Kind, recorded_warnings
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.outputs.at_points import quantity_at, usual_size
from pgvarmion.solvers.solver import Solved, Solver
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.spaces.functions import Functions

SMALL_ERROR = 0.01  # The search for a mesh aims at this relative error of u and of the outputs,
SMALL_GRADIENT_ERROR = 0.03  # and at this one of gradients, fluxes and stresses at points.
LARGE_ERROR = 0.03  # On a mesh that the user has fixed, a larger error gets a warning.
_LEAST_NODES = 50
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Change:
    """How much another mesh changes some values that were asked for, which `what` names in a message."""

    kind: Kind
    what: str
    amounts: np.ndarray  # one for each value
    scales: np.ndarray  # the size by which each amount is judged
    aim: float = SMALL_ERROR
    limit: float = LARGE_ERROR
    places: np.ndarray | None = None  # (n, d): the point of each value, or all points that a single value depends on
    is_derivative: bool = False  # whether the values are those of a gradient, a flux density or a stress
    may_be_infinite: bool = False
    subject: str = ""
    share: float = 1.0  # The amounts are this share of the measured change.

    @property
    def errors(self) -> np.ndarray:
        return self.amounts / self.scales.clip(_TINY)

    @property
    def is_large(self) -> bool:
        return bool(self.errors.max() > self.limit)

    @property
    def is_at_points(self) -> bool:
        return self.places is not None and self.kind is not Kind.UNRESOLVED_OUTPUT

    @property
    def is_widespread(self) -> bool:
        """Whether a gradient, a flux or a stress fails at too many of many points for singularities to explain it."""
        return self.is_derivative and len(self.amounts) >= 50 and bool(np.mean(self.errors > self.aim) > 0.4)

    @property
    def failing_places(self) -> np.ndarray:
        places = np.asarray(self.places)
        return places[self.errors > self.aim] if self.is_at_points else places

    @property
    def where(self) -> str:
        """The `what`, with the point of the largest error if there are points."""
        if not self.is_at_points:
            return self.what
        return f"{self.what} at {[float(f'{x:.5g}') for x in np.asarray(self.places)[self.errors.argmax()].round(9)]}"

    @property
    def key(self) -> tuple[str, bytes]:
        """The same for the same values on any mesh."""
        return self.what, np.asarray(self.places).tobytes() if self.is_at_points else b""

    def counted_as(self, share: float) -> Self:
        return replace(self.times(share), share=share)

    def times(self, factor: float | np.ndarray) -> Self:
        return replace(self, amounts=factor * self.amounts)


class Question:
    """Asks for the solutions that `solve` gives on any mesh: always in the L2 norm, and perhaps for more.

    That is the `outputs`, or a `quantity` at (n, d) `points` or else at the output `nodes`. Those that follow a mesh
    crowd where derivatives are infinite, so derivatives are judged at the problem's own.
    """

    def __init__(
        self,
        solve: Callable[[Solver], Solved],
        quantity: str | None = None,
        points: np.ndarray | None = None,
        outputs: bool = False,
        nodes: PointSet | None = None,
    ) -> None:
        self.nodes = nodes if quantity == "u" else None
        self.solve, self.quantity, self.points, self.has_outputs = solve, quantity, points, outputs
        self._answers: list[tuple[Solved, list[Diagnostic]]] = []

    def answer(self, solver: Solver) -> Solved:
        return self._kept(solver)[0]

    def doubts(self, solver: Solver) -> list[Diagnostic]:
        """What the solve has to warn of. That is held back, because only the final mesh's warnings matter."""
        return self._kept(solver)[1]

    def _kept(self, solver: Solver) -> tuple[Solved, list[Diagnostic]]:
        for solved, doubts in self._answers:
            if solved.solver is solver:
                return solved, doubts
        with recorded_warnings(silent=True) as doubts:
            self._answers = [*self._answers[-2:], (self.solve(solver), doubts)]  # Older solvers give their memory back.
        return self._answers[-1]

    def changes(self, solver: Solver, other: Solver | None) -> list[Change]:
        """The first is that of u in the L2 norm. There are none without a solution on the `other` mesh."""
        own = self.answer(solver)
        if other is None:
            return []
        try:
            others = self.answer(other)
        except (InputError, FloatingPointError):  # That mesh may be singular, or Newton's method may fail on it.
            return []
        return self._changes(own, others)

    def _changes(self, own: Solved, others: Solved) -> list[Change]:
        problem, nodes = own.solver.problem, points_of_norm(own.solver)
        values = own.u.on(nodes)
        amounts, sizes = norms(others.u.on(nodes) - values, nodes, problem), sizes_of(values, nodes, problem)
        peaks = _peaks(values, nodes, problem)
        found = [Change(Kind.MESH_ERROR, "u", amounts, sizes)]
        if (self.quantity or (self.has_outputs and len(values) == 1)) and not problem.mesh.is_fixed:
            # The norm then only guards against values that agree by chance. A thin layer elsewhere may stay unresolved.
            found = [Change(Kind.MESH_ERROR, "u", amounts, np.maximum(sizes, peaks / 2), LARGE_ERROR)]
        if problem.geometry.supports and self.quantity not in (None, "u"):
            found = [
                found[0].times(0)
            ]  # A loaded edge or node gives way ever more on finer meshes, but stresses converge.
        points = (self.nodes or problem.node_grid).points if self.points is None else self.points
        if self.quantity and (points := points[~_near_sources(points, problem, self.quantity)]).size:
            if self.quantity == "u":
                found.append(self._of_u(own, others, points, max(0.3 * sizes[0], 0.1 * peaks[0])))
            else:
                found.append(self._of_derivative(own, others, points))
        return found + list(_of_outputs(own, others) if self.has_outputs else ())

    def _of_u(self, own: Solved, others: Solved, points: np.ndarray, least_scale: float) -> Change:
        """Two meshes may agree at a point in a layer that both miss. So the centre of its element is compared too."""
        mesh, problem = own.solver.mesh, own.solver.problem
        nodes = self.nodes or problem.node_grid
        assert mesh is not None

        def at(u: Functions) -> np.ndarray:
            values = u.on(nodes) if self.points is None and len(points) == nodes.size else u.at(points)
            return values.reshape(len(points), -1)

        values = at(own.u)
        amounts = np.abs(at(others.u) - values).max(axis=1)
        largest = min(np.abs(values).max(), np.abs(values - problem.level).max())
        scale = max(largest, least_scale)
        is_fixed = amounts <= 1e-12 * scale  # as on a Dirichlet face
        if not (problem.mesh.is_fixed or is_fixed.all() or (self.points is None and problem.mesh.file)):
            centres = mesh.centres_at(points[~is_fixed])
            at_centres = np.abs(others.u.at(centres) - own.u.at(centres)).reshape(len(centres), -1).max(axis=1)
            amounts[~is_fixed] = np.maximum(amounts[~is_fixed], at_centres)
        # On a fixed mesh, a few nodes at a corner are no reason to doubt the whole field.
        limit = np.inf if self.points is None and problem.mesh.is_fixed else LARGE_ERROR
        # Within the element at a singularity, the error can be twice the change.
        aim = SMALL_ERROR if self.points is None else SMALL_ERROR / 2
        return Change(Kind.MESH_ERROR, "u", amounts, np.full(len(points), scale), aim, limit, points)

    def _of_derivative(self, own: Solved, others: Solved, points: np.ndarray) -> Change:
        """Each value is judged by its own size, or by the usual one if that is larger."""
        problem, quantity, inside = own.solver.problem, str(self.quantity), own.solver.system.off_edges(points)
        values, other_values = (
            flat(quantity_at(problem, problem.components, each.u, own.settings, quantity, inside)[0])
            for each in (own, others)
        )
        usual = usual_size(problem, own.u, own.settings, quantity)[0]
        is_constant = np.ptp(own.u.coefficients) <= 1e-9 * np.abs(own.u.coefficients).max()
        return Change(
            Kind.UNRESOLVED_GRADIENT,
            f"the {quantity}",
            np.abs(other_values - values).max(axis=1) * (not is_constant),
            np.maximum(np.abs(values).max(axis=1), usual),
            SMALL_GRADIENT_ERROR,
            LARGE_GRADIENT_ERROR,
            places=points,
            is_derivative=True,
            may_be_infinite=True,
            subject=quantity,
        )


def _of_outputs(own: Solved, others: Solved) -> Iterator[Change]:
    """For each output, its change in the solution in which that is largest."""
    forms, problem = own.solver.outputs, own.solver.problem
    total_load = sum((np.abs(vectors).sum(axis=1) for vectors in own.loads.values()), np.zeros(len(own.u)))
    scales = forms.scales(own.outputs, flat(own.u.coefficients), total_load, own.settings)
    ours, theirs = (each.solver.outputs.without_level(each.outputs) for each in (own, others))
    has_point_sources = any(place.reach for place in problem.source_places.values())
    for name, output in forms.outputs.items():
        amounts, is_derivative = np.abs(theirs[name] - ours[name]), output.quantity != "u"
        worst = [int(np.argmax(amounts / scales[name].clip(_TINY)))]
        point = np.array([output.place.point]) if output.place.point else None
        if output.kind == "flux":
            constraints = with_terms(own.solver.system).constraints
            may_be_infinite = constraints.may_jump_on(str(output.place.face), own.settings[worst[0]])
        else:
            may_be_infinite = is_derivative or (has_point_sources and output.kind not in ("mean", "integral"))
        yield Change(
            Kind.UNRESOLVED_OUTPUT,
            f"the output {name}",
            amounts[worst],
            scales[name][worst],
            SMALL_GRADIENT_ERROR if is_derivative else SMALL_ERROR,
            places=forms.sampled.rules[name][0] if output.is_sampled else point,
            is_derivative=is_derivative,
            may_be_infinite=may_be_infinite,
            subject=name,
        )


def points_of_norm(solver: Solver) -> PointSet:
    """The output nodes, unless they are so few that a solution may vanish at all of them."""
    return solver.layout.nodes if solver.problem.node_grid.size >= _LEAST_NODES else solver.system.fine_points


def _near_sources(points: np.ndarray, problem: Problem, quantity: str) -> np.ndarray:
    """Whether each point is so near to a point source that it gets a warning of its own."""
    is_near = np.zeros(len(points), dtype=bool)
    for place in problem.source_places.values():
        if place.reach:
            is_near |= place.reaches(points, quantity)
    return is_near


def weights_away_from_sources(points: PointSet, problem: Problem, quantity: str = "u") -> np.ndarray:
    """The flat quadrature weights of the points, with 0 near point sources, where no mesh resolves u."""
    if not any(place.reach for place in problem.source_places.values()):
        return points.volumes.ravel()
    is_near = _near_sources(points.points, problem, quantity)
    return points.volumes.ravel() * (is_near.all() | ~is_near)


def norms(values: np.ndarray, points: PointSet, problem: Problem) -> np.ndarray:
    """The root mean squares of n functions with these values at the points, away from point sources."""
    weights = weights_away_from_sources(points.plain, problem)
    return np.sqrt(flat(values) ** 2 @ weights.repeat(problem.components.count) / weights.sum())


def _peaks(values: np.ndarray, points: PointSet, problem: Problem) -> np.ndarray:
    """The largest absolute value of each of n solutions, or its largest distance from the `level` if that is less."""
    kept = values.reshape(len(values), points.plain.size, -1)[:, weights_away_from_sources(points.plain, problem) > 0]
    return np.minimum(np.abs(kept).max(axis=(1, 2)), np.abs(kept - problem.level).max(axis=(1, 2)))


def sizes_of(values: np.ndarray, points: PointSet, problem: Problem) -> np.ndarray:
    """The `norms` of solutions. The problem's `level`, as of kelvins, is taken off if it dominates."""
    whole = norms(values, points, problem)
    return np.clip(norms(values - problem.level, points, problem), 1e-6 * whole, whole) + _TINY
