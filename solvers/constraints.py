"""Dirichlet and periodic conditions: which coefficients are unknown, and what the others are."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError, located
from pgvarmion.forms.ellipticity import require_finite
from pgvarmion.forms.expressions import ONE, Expression
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import centre
from pgvarmion.solvers.linear import Factorisation, MeanFactorisation
from pgvarmion.solvers.spaces.base import Space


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
        self.space, self.representatives = space, space.representatives
        self.fixed, self._maps = self._averaging(problem.dirichlet_faces)
        is_input, input_maps = self._averaging(problem.driven_faces)
        # For each face where u is an input, the matrix that maps the input's coefficients to those of the space.
        self.lifts = {face: sparse.diags_array(1.0 - self.fixed) @ each for face, each in input_maps.items()}
        self._formulas = {
            face: problem.expression(g) for face, g in problem.fixed_values.values() if face in self._maps
        }
        self._parameters, self._axes, self._mean = set(problem.parameters), problem.axes, problem.mean or 0.0
        self.varying = {face: g for face, g in self._formulas.items() if face in problem.varying_faces}
        self.steady = self.fixed & ~self._averaging(list(self.varying))[0]
        self.values = self._values(centre(problem.parameters))
        is_unknown, is_original = ~(self.fixed | is_input), self.representatives == np.arange(space.size)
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

    def _averaging(self, faces: Sequence[str]) -> tuple[np.ndarray, dict[str, sparse.csr_array]]:
        """Whether each coefficient lies on one of the faces, and a (size, functions on the face) matrix for each face.

        The matrix copies the face's coefficients into the space, each divided by the number of faces that share it.
        """
        selection = sparse.eye_array(self.space.size, format="csr")[self.representatives]
        copies = {face: selection @ selection[self.space.on_face(face)].T for face in faces}
        counts = sum((each.sum(axis=1) for each in copies.values()), np.zeros(self.space.size))
        return counts > 0, {face: sparse.diags_array(1 / counts.clip(1)) @ each for face, each in copies.items()}

    def values_at(self, setting: Mapping[str, Any]) -> np.ndarray:
        """The (size,) Dirichlet values for these parameters, and 0 elsewhere."""
        return self._values({name: setting[name] for name in self._parameters}) if self.varying else self.values

    def _values(self, parameters: Mapping[str, float]) -> np.ndarray:
        pieces = (self._on_face(formula, face, parameters) for face, formula in self._formulas.items())
        return sum(pieces, np.full(self.space.size, self._mean))

    def _on_face(self, formula: Expression, face: str, parameters: Mapping[str, float]) -> np.ndarray:
        """The share of one face in the (size,) Dirichlet values."""
        points = self.space.face_points(face)
        with located(f"dirichlet.{face}"):
            values = np.broadcast_to(formula(self.face_variables(face) | dict(parameters)), points.size)
            require_finite(values)
        return self._maps[face] @ self.space.trace(values.reshape(1, *points.shape), face)[0]

    def face_variables(self, face: str) -> dict[str, Any]:
        """The coordinates of the points of a face at which its values are interpolated."""
        return dict(zip(self._axes, self.space.face_points(face).points.T, strict=True))

    def point_weights(self, weights: np.ndarray, face: str) -> np.ndarray:
        """Turn (n, size) weights of the Dirichlet values into (n, points) weights of a formula at the face's points."""
        points = self.space.face_points(face)
        return weights @ self._maps[face] @ self.space.trace(np.eye(points.size).reshape(-1, *points.shape), face).T

    @cached_property
    def affine_values(self) -> list[tuple[Expression, np.ndarray]] | None:
        """The pairs (θ_q, g_q) with `values_at`(μ) = Σ θ_q(μ) g_q, if there are any."""
        pairs = [(ONE, np.full(self.space.size, self._mean))] if self._mean else []
        for face, formula in self._formulas.items():
            if (products := formula.separate(self._parameters)) is None:
                return None
            pairs += [(factor, self._on_face(in_space, face, {})) for factor, in_space in products]
        return pairs

    def lifted(self, values: np.ndarray, face: str) -> np.ndarray:
        """Extend Dirichlet inputs at the space's `face_points` to (samples, size) coefficients, 0 off the face."""
        return self.space.trace(values, face) @ self.lifts[face].T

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
