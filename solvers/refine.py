"""The search for a mesh: solve, compare with a coarser mesh, and refine until that changes the answer little."""

from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from pgvarmion.diagnostics import Diagnostic, Kind
from pgvarmion.errors import InputError
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.convergence import History, Singularities
from pgvarmion.solvers.meshes.base import FollowingNodes, SolverMesh
from pgvarmion.solvers.meshes.features import Known
from pgvarmion.solvers.meshes.first_mesh import (
    cells_of_moving_jumps,
    for_slanted_layers,
    hides_features,
    starting_mesh,
    stated_mesh,
)
from pgvarmion.solvers.own_forms.form_problem import FormProblem
from pgvarmion.solvers.questions import SMALL_ERROR, Change, Question, points_of_norm, sizes_of
from pgvarmion.solvers.solver import Solver, share, shared_solver
from pgvarmion.solvers.unresolved import TooLargeError, doubts_after_search, doubts_on_mesh, require_nearly_resolved
from pgvarmion.spaces.functions import Functions

_MOST_ROUNDS = 40
_LEAST_PRIORITIES = (0.15, 0.4)  # A cell is split if its detail is at least this share of the largest.
_SMALLEST_CELL = 1e-11  # relative to the domain


class Search:
    """The meshes of one problem. Each question starts from the mesh that the last one ended on."""

    def __init__(self, problem: Problem, known: Known) -> None:
        self.problem, self.known = problem, known
        self.latest: SolverMesh | None = None
        self.singularities: Singularities = {}
        self.is_finished = False  # whether the latest mesh has been settled on for a problem's data
        self.following: FollowingNodes | None = None  # the output nodes of that data, unless they are the default ones

    @cached_property
    def start(self) -> SolverMesh:
        if self.problem.mesh.is_fixed:
            return stated_mesh(self.problem, self.known.planes)
        return starting_mesh(self.problem, self.known)

    @cached_property
    def for_hidden_features(self) -> SolverMesh | None:
        """A mesh to compare a fixed one with, if that may miss a narrow feature or a layer."""
        if self.problem.mesh.is_fixed and hides_features(self.start, self.known):
            with suppress(InputError):
                return starting_mesh(self.problem, self.known)
        return None

    def first_solver(self) -> Solver:
        return shared_solver(self.problem, None if isinstance(self.problem, FormProblem) else self.latest or self.start)

    def answered(self, question: Question) -> tuple[Solver, list[Diagnostic]]:
        """The solver on a mesh that suits the question, and the doubts that are left. A fixed mesh is only checked."""
        solver = self.first_solver()
        has_lost_load = any(each.kind is Kind.UNRESOLVED_LOAD for each in question.doubts(solver))
        if has_lost_load or solver.statement_warning:  # No mesh cures these, and each has a warning of its own.
            return solver, []
        if solver.mesh is None or self.problem.mesh.is_fixed:
            return solver, doubts_on_mesh(solver, question, self.for_hidden_features).doubts
        try:
            solver, doubts = self._refined(solver, question)
        except TooLargeError:
            if self.latest in (None, self.start):
                raise
            self.latest, self.singularities = None, {}  # Earlier questions may have used up the room.
            return self.answered(question)
        self.latest = solver.mesh
        share(solver)
        return solver, doubts

    def _refined(self, solver: Solver, question: Question) -> tuple[Solver, list[Diagnostic]]:
        history = History(self.singularities)
        while changes := _estimated_errors(solver, question):
            if not (failing := history.failing_after(changes)):
                return solver, doubts_after_search(changes, history.infinite)
            if len(history) == _MOST_ROUNDS or not (finer := self._finer_mesh(solver, question, failing)):
                require_nearly_resolved(solver, failing, is_first=len(history) == 1)
                return solver, doubts_after_search(changes, history.infinite)
            solver = solver.refined_to(finer)
            question.answer(solver)  # Unlike a failure on a mesh that only checks, one here is the caller's concern.
        return solver, []

    def _finer_mesh(self, solver: Solver, question: Question, failing: list[Change]) -> SolverMesh | None:
        """The next mesh, or None at the size limit. Near that limit, only the worst cells are split."""
        mesh = solver.mesh
        assert mesh is not None
        priorities = _priorities(mesh, points_of_norm(solver), question.answer(solver).u, failing)
        for cells in cells_of_moving_jumps(mesh, self.known):  # Other samples have their jumps in the other cells.
            priorities[cells] = priorities[cells].max(initial=0)
        for least in _LEAST_PRIORITIES if priorities.any() else ():
            if (finer := mesh.refined(priorities >= least)).unknowns <= finer.search_limit:
                return for_slanted_layers(self.start, finer, self.known) or finer
        return None


@lru_cache(maxsize=8)
def _kept_searches(identity: str, known: Known, purpose: str) -> list[Search]:
    return []


def search_of(problem: Problem, known: Known, purpose: str = "") -> Search:
    """The same object for the same arguments, so that repeated calls do not search again."""
    if not (kept := _kept_searches(problem.identity, known, purpose)):
        kept.append(Search(problem, known))
    return kept[0]


def _estimated_errors(solver: Solver, question: Question) -> list[Change]:
    """They come from the coarser mesh, or from the finer one if the problem has no solution on that."""
    assert solver.mesh is not None
    changes = [each.counted_as(solver.mesh.share_of_change) for each in question.changes(solver, solver.coarser)]
    return changes or question.changes(solver, solver.finer)


def _priorities(mesh: SolverMesh, nodes: PointSet, u: Functions, failing: list[Change]) -> np.ndarray:
    """For each cell, its detail over the largest: in the whole domain, or among the cells in which values are wrong."""
    sizes = sizes_of(u.on(nodes), nodes, mesh.problem)
    scaled = u.coefficients.reshape(len(u), mesh.unknowns, -1) / sizes[:, None, None]
    details = mesh.details(scaled.swapaxes(1, 2).reshape(-1, mesh.unknowns))
    priorities, all_cells = np.zeros(len(details.sizes)), np.arange(len(details.sizes))

    def compare(indicators: np.ndarray, cells: np.ndarray) -> None:
        """Compare the indicators of these cells along the last axis."""
        values = np.where(details.sizes > _SMALLEST_CELL, indicators, 0)[cells]
        np.maximum.at(priorities, cells, values / values.max(axis=-1, keepdims=True).clip(1e-300))

    for each in failing:
        if each.is_widespread and mesh.problem.mesh.file:
            return np.ones(len(all_cells))
        if each.places is not None:
            cells = mesh.cells_at(each.failing_places)
            indicators = details.peaks / details.sizes if each.is_derivative else details.peaks
            # The error of a gradient arises where it is seen, whereas that of u may have come from elsewhere.
            compare(indicators, cells if each.kind is Kind.UNRESOLVED_GRADIENT else cells.ravel())
        if not (each.is_derivative and len(each.amounts) > 1):
            compare(details.peaks, all_cells)
            if np.linalg.norm(details.norms) > SMALL_ERROR / 10:  # Otherwise the error arises at a few points.
                compare(details.norms, all_cells)
    return priorities
