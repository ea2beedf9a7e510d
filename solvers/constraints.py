"""Dirichlet and periodic conditions: which coefficients are unknown, and what the others are."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError, located
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import values_on
from pgvarmion.solvers.spaces.base import Space


class Constraints:
    """Where Dirichlet faces meet, fixed values come before inputs, and values of the same kind are averaged."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.space, self.originals = space, space.originals
        self.fixed, fixed_maps = self._averaging(problem.dirichlet_faces)
        driven, driven_maps = self._averaging(problem.driven_faces)
        # For each face whose values are an input, the (size, on face) map from its trace to coefficients.
        self.lifts = {face: sparse.diags_array(1.0 - self.fixed) @ each for face, each in driven_maps.items()}
        self.values = np.zeros(space.size)
        for key, (face, formula) in problem.fixed_values.items():
            if face in fixed_maps:
                with located(key):
                    self.values += fixed_maps[face] @ space.trace(values_on(formula, space.sites(face))[None], face)[0]
        is_unknown, is_original = ~(self.fixed | driven), self.originals == np.arange(space.size)
        self.free, self.copies = is_unknown & is_original, np.flatnonzero(is_unknown & ~is_original)
        self.numbers = np.where(is_unknown, (np.cumsum(self.free) - 1)[self.originals], -1)
        if not self.free.any():
            raise InputError("mesh.elements: the boundary conditions leave no unknowns; use more elements")

    def _averaging(self, faces: Sequence[str]) -> tuple[np.ndarray, dict[str, sparse.csr_array]]:
        """Whether each coefficient is on one of the faces, and for each face its share in their mean."""
        identity = sparse.eye_array(self.space.size, format="csr")
        shares = {
            face: identity[self.originals] @ identity[self.originals[self.space.on_face(face)]].T for face in faces
        }
        counts = sum((each.sum(axis=1) for each in shares.values()), np.zeros(self.space.size))
        return counts > 0, {face: sparse.diags_array(1 / counts.clip(1)) @ each for face, each in shares.items()}

    def lifted(self, values: np.ndarray, face: str) -> np.ndarray:
        """(samples, size) coefficients that take the values at the sites of a driven face, and are 0 elsewhere."""
        return self.space.trace(values, face) @ self.lifts[face].T

    def restricted(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """(size, size) -> (unknowns, unknowns)"""
        listed = matrix.tocoo()
        rows, columns = (self.numbers[each] for each in listed.coords)
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csr_array((listed.data[kept], (rows[kept], columns[kept])), (int(self.free.sum()),) * 2)

    def folded(self, loads: np.ndarray) -> np.ndarray:
        """(n, size) -> (n, unknowns)"""
        reduced = loads.compress(self.free, axis=1)
        if self.copies.size:
            np.add.at(reduced.T, self.numbers[self.copies], loads[:, self.copies].T)
        return reduced

    def unfolded(self, unknowns: np.ndarray) -> np.ndarray:
        """The transpose of `folded`: coefficients that are 0 on Dirichlet faces."""
        coefficients = unknowns.take(self.numbers, axis=1)
        coefficients[:, self.numbers < 0] = 0
        return coefficients
