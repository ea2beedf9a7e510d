"""Dirichlet and periodic conditions: which coefficients are unknown, and what the others are."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError, located
from pgvarmion.forms.ellipticity import require_finite
from pgvarmion.forms.expressions import ONE, Expression
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import centre
from pgvarmion.solvers.linear import Factorisation, MeanFactorisation
from pgvarmion.solvers.spaces.base import Space
from pgvarmion.solvers.spaces.vectors import solution_space

Side = tuple[str, int]  # a face, and the number of a real component of u


class Constraints:
    """Splits the coefficients of a space into unknowns, Dirichlet values, and copies across periodic faces.

    `fixed` marks the coefficients with fixed Dirichlet values, and `steady` those of them that no parameter changes.
    `values` holds the values at the centre of the parameters' ranges. `free` marks the unknowns. `numbers` gives the
    unknown that each coefficient equals, or −1 on Dirichlet faces. Where two Dirichlet faces meet, a fixed value takes
    precedence over an input, and two values of the same kind are averaged.

    If the problem states the mean of u, all `values` equal it. What is added to them must then have the mean 0, and
    `integrals` holds the integral of each unknown's function.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self.space, self.whole, self._count = space, solution_space(space), problem.components.count
        self.size, self.representatives = self.whole.size, self.whole.representatives
        self.fixed, self._maps = self._averaging(list(problem.prescribed))
        is_input, input_maps = self._averaging(list(product(problem.driven_faces, range(self._count))))
        # For each side where u is an input, the matrix that maps the input's coefficients to those of the space.
        self.lifts = {side: sparse.diags_array(1.0 - self.fixed) @ each for side, each in input_maps.items()}
        self._formulas = {side: problem.expression(g) for side, g in problem.prescribed.items() if g is not None}
        self._parameters, self._axes, self._mean = set(problem.parameters), problem.axes, problem.mean or 0.0
        self.varying = {side: g for side, g in self._formulas.items() if side[0] in problem.varying_faces}
        self.steady = self.fixed & ~self._averaging(list(self.varying))[0]
        self.values = self._values(centre(problem.parameters))
        is_unknown, is_original = ~(self.fixed | is_input), self.representatives == np.arange(self.size)
        self.free, self.copies = is_unknown & is_original, np.flatnonzero(is_unknown & ~is_original)
        self.numbers = np.where(is_unknown, (np.cumsum(self.free) - 1)[self.representatives], -1)
        if not self.free.any():
            raise InputError("mesh.elements: the boundary conditions leave no unknowns. Use more elements.")
        self.integrals = None
        if problem.mean is not None:
            self.integrals = self.to_unknowns(space.source_load(1.0, None, {}))[0]

    def factorised(self, matrix: sparse.csr_array) -> Factorisation | MeanFactorisation:
        """The factors with which a (size, size) matrix is solved for the unknowns."""
        restricted, dimension = self.restricted(matrix), len(self._axes)
        if self.integrals is None:
            return Factorisation(restricted, dimension)
        return MeanFactorisation(restricted, self.integrals, dimension)

    def balanced(self, residual: np.ndarray) -> np.ndarray:
        """The (unknowns,) part of a (size,) residual that has to vanish. With a stated mean, a constant f is left."""
        reduced = self.to_unknowns(residual[None])[0]
        return reduced if self.integrals is None else reduced - self.integrals * (reduced.sum() / self.integrals.sum())

    def on_side(self, side: Side) -> np.ndarray:
        """The indices of the basis functions of one component that do not vanish on a face."""
        return self._count * self.space.on_face(side[0]) + side[1]

    def _averaging(self, sides: Sequence[Side]) -> tuple[np.ndarray, dict[Side, sparse.csr_array]]:
        """Whether each coefficient lies on one of the sides, and a (size, functions on the face) matrix for each side.

        The matrix copies the face's coefficients into the space, each divided by the number of faces that share it.
        """
        selection = sparse.eye_array(self.size, format="csr")[self.representatives]
        copies = {side: selection @ selection[self.on_side(side)].T for side in sides}
        counts = sum((each.sum(axis=1) for each in copies.values()), np.zeros(self.size))
        return counts > 0, {side: sparse.diags_array(1 / counts.clip(1)) @ each for side, each in copies.items()}

    def values_at(self, setting: Mapping[str, Any]) -> np.ndarray:
        """The (size,) Dirichlet values for these parameters, and 0 elsewhere."""
        return self._values({name: setting[name] for name in self._parameters}) if self.varying else self.values

    def _values(self, parameters: Mapping[str, float]) -> np.ndarray:
        pieces = (self._values_on(side, formula, parameters) for side, formula in self._formulas.items())
        return sum(pieces, np.full(self.size, self._mean))

    def _values_on(self, side: Side, formula: Expression, parameters: Mapping[str, float]) -> np.ndarray:
        """The share of one side in the (size,) Dirichlet values."""
        face, points = side[0], self.space.face_points(side[0])
        with located(f"dirichlet.{face}"):
            values = np.broadcast_to(formula(self.face_variables(face) | dict(parameters)), points.size)
            require_finite(values)
        return self._maps[side] @ self.space.trace(values.reshape(1, *points.shape), face)[0]

    def face_variables(self, face: str) -> dict[str, Any]:
        """The coordinates of the points of a face at which its values are interpolated."""
        return dict(zip(self._axes, self.space.face_points(face).points.T, strict=True))

    def point_weights(self, weights: np.ndarray, side: Side) -> np.ndarray:
        """Turn (n, size) weights of the Dirichlet values into (n, points) weights of a formula at the face's points."""
        face, points = side[0], self.space.face_points(side[0])
        return weights @ self._maps[side] @ self.space.trace(np.eye(points.size).reshape(-1, *points.shape), face).T

    @cached_property
    def affine_values(self) -> list[tuple[Expression, np.ndarray]] | None:
        """The pairs (θ_q, g_q) with `values_at`(μ) = Σ θ_q(μ) g_q, if there are any."""
        pairs = [(ONE, np.full(self.size, self._mean))] if self._mean else []
        for side, formula in self._formulas.items():
            if (products := formula.separate(self._parameters)) is None:
                return None
            pairs += [(factor, self._values_on(side, in_space, {})) for factor, in_space in products]
        return pairs

    def lifted(self, values: np.ndarray, face: str, component: int = 0) -> np.ndarray:
        """Extend Dirichlet inputs at the space's `face_points` to (samples, size) coefficients, 0 off the face."""
        return self.space.trace(values, face) @ self.lifts[face, component].T

    def restricted(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Reduce a (size, size) matrix to the unknowns. The rows and columns of periodic copies are added up."""
        triplets = matrix.tocoo()
        rows, columns = (self.numbers[each] for each in triplets.coords)
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csr_array((triplets.data[kept], (rows[kept], columns[kept])), (int(self.free.sum()),) * 2)

    def to_unknowns(self, loads: np.ndarray) -> np.ndarray:
        """Reduce (n, size) loads to (n, unknowns). The load of a periodic copy is added to that of its original."""
        reduced = loads.compress(self.free, axis=1)
        if self.copies.size:
            np.add.at(reduced.T, self.numbers[self.copies], loads[:, self.copies].T)
        return reduced

    def from_unknowns(self, unknowns: np.ndarray) -> np.ndarray:
        """Extend (n, unknowns) values to (n, size) coefficients that are 0 on Dirichlet faces."""
        coefficients = unknowns.take(self.numbers, axis=1)
        coefficients[:, self.numbers < 0] = 0
        return coefficients
