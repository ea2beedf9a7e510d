"""What the mesh and the output nodes lose of u, its derivatives and the outputs. Models add that to their estimates."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR, derived
from pgvarmion.geometry.points import PointSet
from pgvarmion.solvers.outputs.at_points import variables_at
from pgvarmion.solvers.questions import LARGE_ERROR, SMALL_ERROR, Question, weights_away_from_sources
from pgvarmion.solvers.solver import Solved, Solver
from pgvarmion.spaces.components import with_components
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import interpolant

NEGLIGIBLE_ERROR = 5e-4  # A smaller error is not recorded. It is measured for rough loads, so most have far less.
_MOST_POINTS, _MOST_NODES, _CHEAP_UNKNOWNS = 12_000, 3000, 2000
_SHARE_OF_COARSER = 0.2  # A mesh's error is about this fraction of the change by a coarser one.
_TINY = np.finfo(float).tiny


class Errors(NamedTuple):
    """The relative errors of one quantity, as root mean squares over some solutions."""

    shares: np.ndarray  # each point's share of the error in L2
    local: np.ndarray  # at each point, relative to the value there, or to the usual one if that is larger

    @property
    def typical(self) -> float:
        return float(np.linalg.norm(self.shares))


class Comparison:
    """Compares other functions with some solutions in every quantity, at points that crowd where the mesh is fine.

    The output nodes that lie closest together are among them, as those are in the corners, but have no weight in L2.
    Points near a point source do not count, because they get a warning of their own.
    """

    def __init__(self, solved: Solved) -> None:
        self.solved, self.problem = solved, solved.solver.problem
        problem, everywhere, nodes = self.problem, solved.solver.system.fine_points, solved.solver.layout.nodes.plain
        rows = np.sort(np.random.default_rng(0).permutation(everywhere.size)[:_MOST_POINTS])
        closest = np.argsort(nodes.volumes.ravel(), kind="stable")[:_MOST_NODES]
        self.points = solved.solver.system.off_edges(np.vstack([everywhere.points[rows], nodes.points[closest]]))
        self.weights, self.counts = {}, {}
        for name in problem.equation.quantities if problem.equation else ("u", "gradient"):
            weights, at_nodes = (weights_away_from_sources(each, problem, name) for each in (everywhere, nodes))
            self.weights[name] = np.pad(weights[rows] / weights[rows].sum().clip(_TINY), (0, len(closest)))
            self.counts[name] = np.r_[weights[rows], at_nodes[closest]] > 0
        self.variables = variables_at(problem, solved.settings, self.points)
        self.own = self._quantities(solved.u)

    def _quantities(self, u: Functions) -> dict[str, np.ndarray]:
        """Each as (samples, points, entries)."""
        problem, values, gradients = self.problem, u.at(self.points), u.gradient_at(self.points)
        known = problem.components.separate, problem.equation, self.variables
        shape = len(u), len(self.points), -1
        return {name: derived(name, values, gradients, *known).reshape(shape) for name in self.weights}

    def errors(self, others: Functions, share: float = 1.0) -> dict[str, Errors]:
        """This share of the difference from other functions, for each quantity."""
        found, whole = {}, np.mean(self.own["u"] ** 2, axis=(1, 2))[:, None]
        varying = np.mean((self.own["u"] - self.problem.level) ** 2, axis=(1, 2))[:, None]
        for name, values in self._quantities(others).items():
            own, weights = self.own[name], self.weights[name]
            level = self.problem.level * (varying < whole)[:, None] if name == "u" else 0  # as of kelvins
            squares, changes = (np.sum(each**2, axis=2) for each in (own - level, share * (values - own)))
            usual = (squares @ weights)[:, None].clip(_TINY)
            changes *= varying > 1e-16 * whole  # The derivatives of a constant are round-off.
            local = np.mean(changes / np.maximum(squares, usual), axis=0) * self.counts[name]
            found[name] = Errors(np.sqrt(np.mean(changes / usual, axis=0) * weights), np.sqrt(local))
        return found

    def lost_by(self, nodes: PointSet) -> dict[str, Errors]:
        """What interpolating between these output nodes loses."""
        nodes = with_components(nodes, self.problem.components)
        return self.errors(interpolant(self.solved.u.on(nodes), nodes, self.problem.box))


def measured_errors(solver: Solver, question: Question) -> tuple[float, dict[str, Any]]:
    """The mesh's typical error of u, and the attributes `quantity_errors` and `output_errors` of a data set."""
    comparison = Comparison(question.answer(solver))
    of_nodes = comparison.lost_by(solver.layout.nodes.plain)
    other, share, of_mesh = _second_mesh(solver, question, comparison)
    by_quantity = {}
    for name, errors in of_nodes.items():
        if name != "u" and of_mesh:
            errors = Errors(*map(np.hypot, errors, of_mesh[name]))
        elif of_mesh and not solver.problem.driven_faces:  # Its error in L2 is kept apart, as is that of random jumps.
            errors = errors._replace(local=np.hypot(errors.local, of_mesh[name].local))
        limit = LARGE_ERROR if name == "u" else LARGE_GRADIENT_ERROR
        if errors.typical > NEGLIGIBLE_ERROR or errors.local.max() > limit:
            places = _unresolved_nodes(solver.layout.nodes.plain, comparison.points, errors, limit)
            by_quantity[name] = {"typical": errors.typical} | places
    by_output, at_level = {}, solver.outputs.without_level(dict.fromkeys(solver.outputs.outputs, np.zeros(())))
    for change in question.changes(solver, other):
        if change.subject in at_level and (error := share * float(change.errors.max())) > NEGLIGIBLE_ERROR:
            by_output[change.subject] = {"relative": error, "level": -float(at_level[change.subject])}
    return of_mesh["u"].typical if of_mesh else 0.0, {"quantity_errors": by_quantity, "output_errors": by_output}


def _second_mesh(
    solver: Solver, question: Question, comparison: Comparison
) -> tuple[Solver | None, float, dict[str, Errors]]:
    """The solver that shows the errors of the mesh, the share of its change that counts, and those errors.

    A coarser mesh suggests them. A finer one measures them if they may be large, and if that is cheap or needed to
    confirm a warning.
    """
    found: tuple[Solver | None, float, dict[str, Errors]] = None, 0.0, {}
    with suppress(InputError, FloatingPointError):
        if solver.coarser:
            errors = comparison.errors(question.answer(solver.coarser).u, _SHARE_OF_COARSER)
            found = solver.coarser, _SHARE_OF_COARSER, errors
    gradient = found[2].get("gradient", Errors(np.array([np.inf]), np.array([np.inf])))
    is_cheap = solver.system.size // solver.problem.components.count < _CHEAP_UNKNOWNS
    is_local = gradient.typical <= LARGE_GRADIENT_ERROR < gradient.local.max() / _SHARE_OF_COARSER * 3 / 4
    with suppress(InputError, FloatingPointError):
        if ((is_cheap and gradient.typical > SMALL_ERROR) or is_local) and solver.finer:
            found = solver.finer, 1.0, comparison.errors(question.answer(solver.finer).u)
    return found


def _unresolved_nodes(nodes: PointSet, points: np.ndarray, errors: Errors, limit: float) -> dict[str, Any]:
    """The numbers of the output `nodes` near which the error is large, those `errors`, and the error `elsewhere`."""
    if errors.local.max() <= limit:
        return {}
    at_nodes = errors.local[KDTree(points).query(nodes.points)[1]]
    np.maximum.at(at_nodes, KDTree(nodes.points).query(points)[1], errors.local)
    unresolved = np.flatnonzero(at_nodes > limit)
    elsewhere = float(np.linalg.norm(errors.shares[errors.local <= limit]))
    return {"nodes": unresolved.tolist(), "errors": at_nodes[unresolved].round(3).tolist(), "elsewhere": elsewhere}
