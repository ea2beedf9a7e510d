"""Dirichlet conditions on a spline space."""

from collections.abc import Sequence

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import FACES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import values_on
from pgvarmion.spaces.univariate import Splines


def dirichlet_constraints(problem: Problem, space: Sequence[Splines]) -> tuple[np.ndarray, np.ndarray]:
    """Which coefficients are unknown, and the others' values, by interpolation on each Dirichlet face."""
    shape = [len(splines) for splines in space]
    total, count = np.zeros(shape), np.zeros(shape)
    sites = Grid.from_nodes([splines.greville for splines in space], problem.box)
    for face in problem.dirichlet_faces:
        axis, side = FACES[face]
        place = (*[slice(None)] * axis, slice(-1, None) if side else slice(1))
        count[place] += 1
        if formula := {str(name): text for name, text in problem.dirichlet.items()}.get(face):
            inverses = [
                np.ones((1, 1)) if index == axis else np.linalg.inv(splines(splines.greville).toarray())
                for index, splines in enumerate(space)
            ]
            with located(f"dirichlet.{face}"):
                total[place] += by_axis(inverses, values_on(formula, sites.face(face, problem.box)))
    if count.all():
        raise InputError("mesh.elements: the boundary conditions leave no unknowns; use more elements")
    return count.ravel() == 0, (total / np.maximum(count, 1)).ravel()
