"""Checks for the defects of a mesh that would give a wrong solution, or none."""

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.simplex import lattice_points
from pgvarmion.geometry.mesh import Mesh

_JOIN = (
    "Mesh its parts together, as gmsh does after `Coherence` or `BooleanFragments`. If the crack or gap is real, set "
    "`mesh: {check: false}`, and give its sides a boundary condition"
)
_STEP_OUTSIDE = 1e-7  # relative to the height of a cell; a real gap can be far thinner than the cells beside it


def flat_cells(vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Whether each cell has no volume, up to round-off."""
    edges = vertices[cells[:, 1:]] - vertices[cells[:, :1]]
    return np.abs(np.linalg.det(edges)) <= 1e-10 * np.linalg.norm(edges, axis=2).prod(axis=1)


def _refuse(places: np.ndarray, fault: str, remedy: str = "Mesh the domain again") -> None:
    if len(places):
        raise InputError(f"the mesh is broken: near {places[0].round(9).tolist()} {fault}. {remedy}.")


def require_sound(mesh: Mesh) -> None:
    """Refuse a mesh with flat cells, or with cells that overlap their neighbours. No solution on it would be right."""
    centres = mesh.vertices[mesh.cells].mean(axis=1)
    _refuse(centres[flat_cells(mesh.vertices, mesh.cells)], "a cell is flat")
    signs = np.sign(np.linalg.det(mesh.jacobians(mesh.cells, lattice_points(mesh.dimension, 3))))
    _refuse(centres[np.ptp(signs, axis=1) > 1], "a curved cell folds over itself")
    _refuse(centres[(np.bincount(mesh.facet_numbers.ravel())[mesh.facet_numbers] > 2).any(axis=1)], "cells overlap")
    _refuse(centres[folded_cells(mesh)], "a cell is turned inside out")


def require_joined(mesh: Mesh) -> None:
    """Refuse a mesh whose cells touch without meeting facet to facet, because such a crack acts as a boundary."""
    outer = mesh.vertices[np.unique(mesh.exterior)]
    twins = KDTree(outer).query_pairs(1e-11 * np.ptp(outer, axis=0).max(), output_type="ndarray")
    _refuse(outer[twins[:, 0]], "two nodes coincide, so its parts are not joined", _JOIN)
    beyond, own_cells = _just_outside(mesh), np.nonzero(mesh.is_exterior.T)[1]
    cells = mesh.locate(beyond, tolerance=1e-9)[0]  # Far from the origin, round-off can leave a point in its own cell.
    _refuse(beyond[(cells >= 0) & (cells != own_cells)], "cells touch or overlap without sharing their nodes", _JOIN)


def folded_cells(mesh: Mesh) -> np.ndarray:
    """Whether each cell lies on the same side of one of its facets as its neighbour there."""
    spokes = mesh.vertices[mesh.facets] - mesh.vertices[mesh.cells][:, :, None]
    sides = np.bincount(mesh.facet_numbers.ravel(), np.sign(np.linalg.det(spokes)).ravel())
    return (np.abs(sides[mesh.facet_numbers]) > 1).any(axis=1)


def _just_outside(mesh: Mesh) -> np.ndarray:
    """A point beyond each exterior facet."""
    points = []
    for corner in range(mesh.dimension + 1):
        barycentric = np.full((1, mesh.dimension + 1), (1 + _STEP_OUTSIDE) / mesh.dimension)
        barycentric[0, corner] = -_STEP_OUTSIDE
        points.append(mesh.mapped(mesh.cells[mesh.is_exterior[:, corner]], barycentric)[:, 0])
    return np.vstack(points)
