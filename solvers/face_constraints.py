"""The constraints that follow from the Dirichlet and periodic conditions of a problem file."""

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
from pgvarmion.solvers.constraints import Constraints
from pgvarmion.solvers.spaces.base import Space
from pgvarmion.solvers.spaces.vectors import solution_space

Side = tuple[str, int]  # a face, and the number of a real component of u


class FaceConstraints(Constraints):
    """`fixed` marks the coefficients whose Dirichlet values are stated, and are no inputs.

    Where two Dirichlet faces meet, a fixed value takes precedence over an input, and two values of the same kind are
    averaged.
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
        values = self._values(centre(problem.parameters))
        super().__init__(values, self.fixed | is_input, self.representatives, problem.dimension)
        self.steady = self.fixed & ~self._averaging(list(self.varying))[0]
        if not self.free.any():
            raise InputError("mesh.elements: the boundary conditions leave no unknowns. Use more elements.")
        if problem.mean is not None:
            self.integrals = self.to_unknowns(space.source_load(1.0, None, {}))[0]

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

    def may_jump_on(self, face: str, setting: Mapping[str, Any]) -> bool:
        """Whether two Dirichlet values that differ meet on a face. The flux through it may then be infinite."""
        parameters, values = {name: setting[name] for name in self._parameters}, self.values_at(setting)
        is_jump = np.zeros(self.size, dtype=bool)
        for side, formula in self._formulas.items():
            own, shares = self._values_on(side, formula, parameters), self._maps[side].sum(axis=1)
            is_jump |= np.abs(own - shares * values) > 1e-6 * np.ptp(values[self.fixed]) + 1e-12 * np.abs(values)
        for side in self.lifts:  # An input may differ from any value that it meets.
            is_jump[self.on_side(side)] |= self.lifts[side].sum(axis=1)[self.on_side(side)] < 1
        return bool(is_jump.reshape(-1, self._count)[self.space.on_face(face)].any())

    def face_variables(self, face: str) -> dict[str, Any]:
        """The coordinates of the points of a face at which its values are interpolated."""
        return dict(zip(self._axes, self.space.face_points(face).points.T, strict=True))

    def point_weights(self, weights: np.ndarray, side: Side) -> np.ndarray:
        """Turn (n, size) weights of the Dirichlet values into (n, points) weights of a formula at the face's points."""
        face, points = side[0], self.space.face_points(side[0])
        return weights @ self._maps[side] @ self.space.trace(np.eye(points.size).reshape(-1, *points.shape), face).T

    @cached_property
    def affine_values(self) -> list[tuple[Expression, np.ndarray]] | None:
        pairs = [(ONE, np.full(self.size, self._mean))] if self._mean else []
        for side, formula in self._formulas.items():
            if (products := formula.separate(self._parameters)) is None:
                return None
            pairs += [(factor, self._values_on(side, in_space, {})) for factor, in_space in products]
        return pairs

    def lifted(self, values: np.ndarray, face: str, component: int = 0) -> np.ndarray:
        """Extend Dirichlet inputs at the space's `face_points` to (samples, size) coefficients, 0 off the face."""
        return self.space.trace(values, face) @ self.lifts[face, component].T
