"""The greedy search for the trial basis of a part whose only inputs are sources and parameters.

For each value of the parameters, all its solutions are sums of a few responses: one to each source, and one to the
fixed boundary values. The search ranks many values by the residual of the reduced model, which needs no factorisation.
It solves at the worst, and adds the responses that the model misses. This is the weak greedy method of reduced bases.

The ratio of an error to its residual changes across the ranges. So the candidates are divided into regions. Once the
worst one of a region needs nothing, its ratio says how large the residuals in that region may be.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import at_unit, corners
from pgvarmion.progress import announce, show_state
from pgvarmion.solvers.adjoint import AffineParts, adjoint_weights, evenly_spread
from pgvarmion.solvers.samples.discretisation_checks import solver_for_data
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.functions import Functions

_CANDIDATES = 400  # random values of the parameters, beside the corners of their ranges
_REGIONS_PER_PARAMETER, _MOST_REGIONS = 4, 24
_MOST_MODES, _MODES_PER_SOLVE = 400, 30  # A larger basis is dearer to rank with, so each ranking serves more solves.
_VALUES_AT_ONCE = 2_000_000
_ROUND_OFF = 1e-10  # relative to the norm of the offset, or of the response itself


class GreedyBasis(NamedTuple):
    functions: Functions
    solves: int  # the number of values of the parameters whose responses it holds
    errors: np.ndarray  # the relative errors at the worst candidates, which it has not used
    is_at_limit: bool


def greedy_search(problem: Problem) -> "GreedySearch | None":
    """The search, if the problem is linear, its parameters separate, and its only loads are sources."""
    solver = solver_for_data(problem)
    return GreedySearch(solver) if solver.layout.has_only_sources and problem.parameters and solver.is_affine else None


class GreedySearch:
    """A call gives a basis with which each response has at most this relative error. A later call goes on."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.norm, count = solver, solver.layout.norm, len(solver.problem.parameters)
        inside = np.random.default_rng(0).random((_CANDIDATES, count))
        units = np.vstack([corners(count), inside])
        self.candidates = at_unit(solver.problem.parameters, units.T)
        centres = evenly_spread(min(_REGIONS_PER_PARAMETER * count, _MOST_REGIONS), count)
        self.regions, self.is_unsolved = KDTree(centres).query(units)[1], np.ones(len(units), dtype=bool)
        self.offset = solver.operator.offset.on(self.norm.nodes)
        # For each response, the norm below which it means nothing.
        self.round_off = np.r_[np.zeros(solver.layout.source_count), 10 * _ROUND_OFF * self.norm(self.offset)]
        self.modes, self.solves = np.zeros((0, *self.norm.nodes.shape)), 0
        # The adjoint solutions at the centre: for random tests that measure a residual, and then for each mode.
        self.adjoints = adjoint_weights(solver.operator, solver.system.node_load(self.norm.random_tests()))
        self.tests = len(self.adjoints[0])
        self._add(self._responses(solver.central_setting))
        if not len(self.modes):  # Without sources, u at the centre is just the offset.
            self._add(np.vstack([self._responses(self._setting(row)) for row in (0, -1)]))
        if not len(self.modes):
            raise InputError("the solutions do not vary with the inputs, so there is nothing to learn. Check them.")

    def __call__(self, tolerance: float) -> GreedyBasis:
        announce("searching for a basis")
        passed: dict[int, float] = {}  # by region, the error at the last candidate that needed nothing
        allowed = np.zeros(self.regions.max() + 1)  # by region, the residual that would make the error the tolerance
        while worst := self._worst_candidates(allowed):
            missed = []
            for row, residual in worst.items():
                self.is_unsolved[row], responses = False, self._responses(self._setting(row))
                if (error := self._errors(row, responses).max()) <= tolerance or len(self.modes) >= _MOST_MODES:
                    passed[self.regions[row]] = error
                    allowed[self.regions[row]] = residual * tolerance / error if 0 < error <= tolerance else np.inf
                else:
                    missed.append((row, responses))
                if len(missed) > len(self.modes) // _MODES_PER_SOLVE:
                    break
            if missed:
                self._add(np.vstack([responses[self._errors(row, responses) > tolerance] for row, responses in missed]))
                # What the model still misses of these is lost between the output nodes, and no further mode cures it.
                tolerance = max(tolerance, *(2 * self._errors(*each).max() for each in missed))
                self.solves += len(missed)
                show_state(f"{len(self.modes)} trial functions so far")
        show_state("")
        functions = self.solver.layout.trial_functions(self.modes)
        return GreedyBasis(functions, self.solves + 1, np.array(list(passed.values())), len(self.modes) >= _MOST_MODES)

    def _setting(self, row: int) -> dict[str, float]:
        return {name: float(values[row]) for name, values in self.candidates.items()}

    def _responses(self, setting: dict[str, float]) -> np.ndarray:
        """The (sources + 1, *nodes) responses: to a total of 1 in each source, and last the change of the offset."""
        values = self.solver.functions(self.solver.responses_at(setting)).on(self.norm.nodes)
        values[-1:] -= self.offset
        return values * (self.norm(values) > self.round_off).reshape(-1, *[1] * (values.ndim - 1))

    def _add(self, responses: np.ndarray) -> None:
        """Add what is new in the responses to the orthonormal modes, and reduce the form to those."""
        solver, before = self.solver, len(self.modes)
        for response in responses[:, None]:
            new = response
            for _ in range(2):  # The second pass removes the round-off of the first.
                new = new - np.tensordot(self.norm.dual(new) @ flat(self.modes).T, self.modes, 1)
            if self.norm(new) > _ROUND_OFF * self.norm(response):
                self.modes = np.vstack([self.modes, new / self.norm(new)])
        if len(self.modes) == before:
            return
        added = adjoint_weights(solver.operator, solver.system.node_load(self.norm.dual(self.modes[before:])))
        psi, residuals, loads = map(np.concatenate, zip(self.adjoints, added, strict=True), (0, 0, 1))
        self.adjoints = psi, residuals, loads
        affine = AffineParts(solver, solver.trial_functions(solver.layout.trial_functions(self.modes)))
        self.parts = affine.tested(psi, residuals)
        self.thetas = np.column_stack([factor(self.candidates) + 0.0 * self.regions for factor in affine.factors])
        self.at_centre = np.tensordot([factor(solver.central_setting) for factor in affine.factors], self.parts, 1)

    def _reduced_solutions(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some candidates, the model's (rows, responses, N) coefficients, and their relative residuals.

        The equations are those of the `AffineForm`, which the model will have.
        """
        forms, count, tests = np.tensordot(self.thetas[rows], self.parts, 1), len(self.modes), self.tests
        equations = (forms - self.at_centre)[:, :, tests:] + np.eye(count + 1, count)
        of_sources = np.broadcast_to(self.adjoints[2], (len(rows), *self.adjoints[2].shape))
        right_sides = np.concatenate([of_sources[:, :, tests:], -equations[:, -1:]], axis=1)
        beta = np.linalg.solve(equations[:, :-1].mT, right_sides.mT).mT
        loads = np.concatenate([of_sources[:, :, :tests], -forms[:, -1:, :tests]], axis=1)
        residuals = loads - beta @ forms[:, :-1, :tests]
        # Beside the load, a residual looks too small where the form is stiffer than at the centre. Beside the solution,
        # it does so where the form is softer.
        sizes = np.minimum(np.linalg.norm(loads, axis=2), np.linalg.norm(beta, axis=2))
        return beta, self._relative(np.linalg.norm(residuals, axis=2), sizes)

    def _worst_candidates(self, allowed: np.ndarray) -> dict[int, float]:
        """For each region with a residual above the `allowed` one, the unsolved candidate with the largest, and that.

        The worst comes first.
        """
        rows = np.flatnonzero(self.is_unsolved)
        blocks = np.array_split(rows, 1 + len(rows) * self.parts[0].size // _VALUES_AT_ONCE)
        residuals = np.concatenate([self._reduced_solutions(block)[1].max(axis=1) for block in blocks])
        ranked = np.argsort(-residuals)
        ranked = ranked[(residuals > allowed[self.regions[rows]])[ranked]]
        first = ranked[np.sort(np.unique(self.regions[rows[ranked]], return_index=True)[1])]
        return dict(zip(rows[first].tolist(), residuals[first].tolist(), strict=True))

    def _errors(self, row: int, responses: np.ndarray) -> np.ndarray:
        """The model's relative error in each of the true responses of a candidate."""
        beta = self._reduced_solutions(np.array([row]))[0][0]
        return self._relative(self.norm(responses - np.tensordot(beta, self.modes, 1)), self.norm(responses))

    def _relative(self, errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        is_meaningful = (errors > self.round_off) & (sizes > 0)
        return np.divide(errors, sizes, out=np.zeros_like(errors), where=is_meaningful)
