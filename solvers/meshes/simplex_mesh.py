"""Lagrange elements on the cells of a mesh file, or on a box that is divided into simplices."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.bisection import with_cells_split
from pgvarmion.geometry.domain import MeshDomain, box_mesh
from pgvarmion.geometry.elements.simplex import lattice_points, shape_values
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.geometry.wall_layers import with_wall_layers
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.face_parts import with_parts
from pgvarmion.problem.level_sets import CutMesh, cut
from pgvarmion.solvers.meshes.base import Details, SolverMesh
from pgvarmion.solvers.spaces.elements import ElementSpace

HIGHEST_DEGREE = 3
_SEARCH_LIMITS = (30_000, 300_000, 90_000)  # real unknowns, in 1, 2 and 3 dimensions
_ALL: tuple[int, ...] = ()  # among the `splits`, this stands for all cells

Splits = tuple[tuple[int, ...], ...]
Layers = tuple[tuple[str, float], ...]


@lru_cache(maxsize=4)
def _after_splits(mesh: Mesh, splits: Splits) -> Mesh:
    if not splits:
        return mesh
    before = _after_splits(mesh, splits[:-1])
    return with_cells_split(before, np.array(splits[-1] or range(len(before.cells))))[0]


@lru_cache(maxsize=4)
def _in_pieces(mesh: Mesh, layers: Layers, growth: float, level_sets: tuple[Expression, ...]) -> CutMesh:
    parents = np.arange(len(mesh.cells))
    for boundary, thickness in layers:
        mesh, pieces = with_wall_layers(mesh, boundary, (growth - 1) * thickness, growth)
        parents = parents[pieces]
    result = cut(mesh, level_sets)
    return result._replace(parents=parents[result.parents])


@dataclass(frozen=True)
class SimplexMesh(SolverMesh):
    """The file's mesh or that of a box's `edges`, split in several rounds, and then cut into `pieces`.

    Those follow the boundary `layers` and the `level_sets`.
    """

    problem: Problem = field(compare=False, repr=False)
    degree: int
    edges: tuple[tuple[float, ...], ...] = ()
    splits: Splits = ()  # for each round, the numbers of the cells that were split
    level_sets: tuple[Expression, ...] = ()
    is_stabilised: bool = False
    layers: Layers = ()  # the boundaries that get thin cells, each with the width of its layer

    @cached_property
    def uncut(self) -> Mesh:
        problem = self.problem
        if self.edges:
            return _after_splits(box_mesh(list(map(np.array, self.edges)), problem.radial_power), self.splits)
        return _after_splits(problem.geometry.as_mesh(), self.splits)

    @cached_property
    def pieces(self) -> CutMesh:
        growth = 2.0 if len(self.splits) < 2 else 1.5  # Splits alone would not refine a layer across its thickness.
        pieces, parts = _in_pieces(self.uncut, self.layers, growth, self.level_sets), self.problem.geometry.parts
        return pieces._replace(mesh=with_parts(pieces.mesh, self.problem, parts)) if parts else pieces

    @cached_property
    def nodes(self) -> MeshNodes:
        return nodes_of_mesh(self.pieces.mesh, self.degree, None)

    @property
    def share_of_change(self) -> float:  # type: ignore[override]
        """Linear elements are much less accurate than quadratic ones, even at a corner."""
        return 1 / 4 if self.degree == 2 and self.splits[-1:] != (_ALL,) else 1.0

    @property
    def unknowns(self) -> int:
        return self.nodes.size

    @property
    def elements(self) -> tuple[int, ...]:
        return (len(self.pieces.mesh.cells),)

    @property
    def search_limit(self) -> int:
        return _SEARCH_LIMITS[self.problem.dimension - 1] // self.problem.components.count

    def factor_width(self) -> float:
        return MeshDomain(self.pieces.mesh, self.degree, "").factor_width(self.unknowns)

    def space(self, layout: Layout) -> ElementSpace:
        return ElementSpace(self.problem, layout, self.pieces, self.degree, self.is_stabilised)

    def coarser(self) -> Self | None:
        """The mesh before all cells were split, or else the next lower degree."""
        if self.splits[-1:] == (_ALL,):
            return replace(self, splits=self.splits[:-1])
        return replace(self, degree=self.degree - 1) if self.degree > 1 else None

    def thinned(self) -> Self | None:
        return replace(self, degree=self.degree - 1) if self.degree > 1 else None

    def own_nodes(self) -> MeshNodes:
        return self.nodes

    def finer(self, most_unknowns: float) -> Self | None:
        """The next higher degree, or else the mesh with all cells split."""
        if self.degree < HIGHEST_DEGREE:
            growth, finer = (1 + 1 / self.degree) ** self.problem.dimension, replace(self, degree=self.degree + 1)
        else:
            growth, finer = 2**self.problem.dimension, replace(self, splits=(*self.splits, _ALL))
        return finer if growth * self.unknowns <= most_unknowns else None

    def refined(self, is_marked: np.ndarray) -> Self:
        """A higher degree gains more than a split, so it comes first if there is room for it."""
        if self.degree < (self.problem.mesh.degree if self.edges else HIGHEST_DEGREE) and self.degree < HIGHEST_DEGREE:
            if raised := self.finer(self.search_limit):
                return raised
        elif is_marked.all() or (is_marked.mean() > 0.5 and self.finer(self.search_limit / 4)):
            return replace(self, splits=(*self.splits, _ALL))
        return self.with_split(self.pieces.parents[is_marked])

    def with_split(self, uncut_cells: np.ndarray) -> Self:
        return replace(self, splits=(*self.splits, tuple(np.unique(uncut_cells).tolist())))

    def details(self, coefficients: np.ndarray) -> Details:
        """In each cell, what the interpolant of the next lower degree loses. Linear elements lose their slope."""
        mesh, own = self.pieces.mesh, lattice_points(self.problem.dimension, self.degree)
        if self.degree > 1:
            lower = lattice_points(mesh.dimension, self.degree - 1)
            kept = shape_values(own, self.degree - 1) @ shape_values(lower, self.degree)
        else:
            kept = np.full((len(own),) * 2, 1 / len(own))
        peaks = np.zeros(len(mesh.cells))
        for values in coefficients:
            peaks = np.maximum(peaks, np.abs(values[self.nodes.elements] @ (np.eye(len(own)) - kept).T).max(axis=1))
        volumes = mesh.sizes(mesh.cells)
        sizes = np.ptp(self.uncut.vertices[self.uncut.cells], axis=1).max(axis=1) / np.ptp(mesh.box, axis=1).max()
        return Details(peaks, peaks * np.sqrt(volumes / volumes.sum()), sizes[self.pieces.parents])

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        return self.pieces.mesh.locate(points, np.inf)[0][:, None]

    def centres_at(self, points: np.ndarray) -> np.ndarray:
        mesh = self.pieces.mesh
        middle = np.full((1, mesh.dimension + 1), 1 / (mesh.dimension + 1))
        return mesh.mapped(mesh.cells[self.cells_at(points)[:, 0]], middle)[:, 0]

    def summary(self) -> dict[str, Any]:
        facts = {"kind": "simplices", "degree": self.degree, "elements": self.elements[0], "splits": len(self.splits)}
        return facts | {
            "interfaces": len(self.level_sets),
            "layers": dict(self.layers),
            "stabilised": self.is_stabilised,
        }

    def recipe(self) -> dict[str, Any]:
        return {
            "degree": self.degree,
            "edges": list(map(list, self.edges)),
            "splits": list(map(list, self.splits)),
            "level_sets": [each.as_lists() for each in self.level_sets],
            "stabilised": self.is_stabilised,
            "layers": dict(self.layers),
        }
