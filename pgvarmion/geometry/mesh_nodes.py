"""The Lagrange nodes of a mesh, or of one of its boundaries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pgvarmion.errors import InputError, suggest
from pgvarmion.geometry.box import Box, in_middle_plane
from pgvarmion.geometry.elements.integrator import CellIntegrator
from pgvarmion.geometry.elements.masks import derivative_matrices, with_curvature
from pgvarmion.geometry.elements.patches import Patches, simplex_search
from pgvarmion.geometry.elements.simplex import (
    Numbering,
    gauss_rule,
    lattice_points,
    shape_gradients,
    shape_values,
    subdivision,
)
from pgvarmion.geometry.kronecker import on_rows
from pgvarmion.geometry.mesh import ArrayWriter, Mesh
from pgvarmion.geometry.norms import MeshNorm
from pgvarmion.geometry.points import Interpolation, Norm, Part, PointSet

_PIXELS = 240  # along each side of a picture
_NEIGHBOURS = 24  # the number of nodes in a fourth difference; it must exceed the 20 terms of a cubic in 3D
_CELL_TYPES = {1: ("line", "line3"), 2: ("triangle", "triangle6"), 3: ("tetra", "tetra10")}  # linear and quadratic


@dataclass(frozen=True, eq=False)
class MeshNodes:
    """A `PointSet` whose functions are piecewise polynomials: sums of the Lagrange functions L_i of its nodes.

    The vertices come first, in the mesh's order. The nodes of a `boundary` keep the order that they have in the mesh.
    """

    mesh: Mesh
    degree: int = 1
    boundary: str | None = None
    kept: np.ndarray | None = None  # for data on a masked grid: True where that grid has one of these nodes
    axes: ClassVar[tuple[np.ndarray, ...]] = ()
    refinement_advice: ClassVar[str] = "a finer mesh"

    @cached_property
    def simplices(self) -> np.ndarray:
        return self.mesh.cells if self.boundary is None else self.mesh.part(self.boundary)

    @cached_property
    def index(self) -> np.ndarray:
        """Each node's number in the whole mesh."""
        numbering = _numbering(self.mesh, self.degree)
        return np.arange(numbering.size) if self.boundary is None else np.unique(numbering.of(self.simplices))

    @cached_property
    def elements(self) -> np.ndarray:
        """The nodes of each simplex: (simplices, nodes of one)."""
        numbers = _numbering(self.mesh, self.degree).of(self.simplices)
        return numbers if self.boundary is None else np.searchsorted(self.index, numbers)

    def first_simplices(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the first simplex that it belongs to, and its number within that simplex."""
        return np.divmod(np.unique(self.elements, return_index=True)[1], self.elements.shape[1])

    @property
    def linear_elements(self) -> np.ndarray:
        """Straight simplices that have all nodes as their vertices."""
        corners = self.simplices.shape[1]
        if self.degree == 1:
            return self.elements
        return self.elements[:, subdivision(corners - 1, self.degree)].reshape(-1, corners)

    @property
    def coarse_elements(self) -> np.ndarray:
        return self.elements[:, : self.simplices.shape[1]]

    @property
    def plain(self) -> "MeshNodes":
        return self

    @property
    def radial_power(self) -> int:
        return self.mesh.radial_power

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @cached_property
    def points(self) -> np.ndarray:
        if self.degree == 1:
            return self.mesh.vertices[self.index]
        reference_nodes = lattice_points(self.simplices.shape[1] - 1, self.degree)
        points = np.empty((self.size, self.mesh.dimension))
        points[self.elements] = self.mesh.mapped(self.simplices, reference_nodes)
        return points

    @property
    def coordinates(self) -> list[np.ndarray]:
        return list(self.points.T.copy())

    def describe(self) -> str:
        return f"{self.size} nodes, the first at {self.points[0].round(6).tolist()}"

    def matches(self, other: PointSet) -> bool:
        if not isinstance(other, MeshNodes) or self.points.shape != other.points.shape:
            return False
        return np.allclose(self.points, other.points, rtol=0, atol=1e-6 * np.ptp(self.mesh.box))

    def face(self, name: str, box: Box | None = None) -> "MeshNodes":
        if name not in self.mesh.boundaries | self.mesh.supports:
            raise InputError(f"the mesh has no boundary {name!r}; {suggest(name, self.mesh.boundaries)}")
        return nodes_of_mesh(self.mesh, self.degree, name)

    def on_faces(self, names: Sequence[str]) -> np.ndarray:
        """Whether each node lies on one of these boundaries."""
        found = np.zeros(self.size, dtype=bool)
        for name in names:
            found[self.face(name).index] = True
        return found

    def part_names(self) -> tuple[Sequence[str], Sequence[str]]:
        return list(self.mesh.boundaries), list(self.mesh.regions)

    def has_faces_of(self, other: PointSet) -> bool:
        return False

    def margins(self, box: Box, is_box_exact: bool) -> Any:
        """They are wide, because the search for a point's cell shows exactly whether it is in the mesh."""
        return 0.1 * np.ptp(box, axis=1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.mesh.locate(points)[0] >= 0

    def cutoff(self, points: np.ndarray, faces: Sequence[str], steepness: float, box: Box) -> np.ndarray:
        """It interpolates the nodes' distances to the faces, which gives 0 all along a boundary of any shape."""
        if not faces:
            return np.ones(len(points))
        distances = KDTree(self.points[self.on_faces(faces)]).query(self.points)[0] / np.ptp(box, axis=1).max()
        return -np.expm1(-steepness * (self.interpolation(points) @ distances).clip(0))

    def integrator(self, points_per_axis: int) -> CellIntegrator:
        """Integrals of the functions L_i, by points_per_axis^d Gauss points in each simplex."""
        rule = gauss_rule(self.simplices.shape[1] - 1, points_per_axis)
        return CellIntegrator(self.mesh, self.simplices, self.elements, self.size, self.degree, rule)

    @cached_property
    def mass(self) -> sparse.csr_array:
        """The mass matrix ∫ L_i L_j. A node of scattered data that no cell holds gets a small weight."""
        mass = self.integrator(self.degree + self.mesh.order + self.radial_power // 2).matrix({(0, 0): 1})
        diagonal = mass.diagonal()
        return mass + sparse.diags_array(np.where(diagonal > 0, 0, diagonal[diagonal > 0].min()))

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The stiffness matrix ∫ ∇L_i·∇L_j. On a boundary it takes the tangential gradients."""
        laplacian = {(axis, axis): 1 for axis in range(1, self.mesh.dimension + 1)}
        return self.integrator(self.degree + self.mesh.order - 1 + self.radial_power // 2).matrix(laplacian)

    @cached_property
    def volumes(self) -> np.ndarray:
        """The diagonal of the mass matrix, scaled so that it sums to the volume."""
        diagonal = self.mass.diagonal()
        return diagonal * (self.mass.sum() / diagonal.sum())

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return on_rows(self.mass, values)

    def inner_product(self, gradient_weight: float) -> sparse.csr_array:
        """The matrix G with (u, v) = uᵀG v. Linear elements take the lumped mass matrix, which has their full order."""
        mass = sparse.diags_array(self.volumes, format="csr") if self.degree == 1 else self.mass
        return mass + gradient_weight * self.stiffness if gradient_weight else mass

    def norm(self, gradient_weight: float) -> Norm:
        gradient_term = gradient_weight * self.stiffness + 1e-6 * self.mass if gradient_weight else None
        return MeshNorm(self, self.inner_product(gradient_weight), gradient_term)

    def fourth_differences(self, values: np.ndarray) -> np.ndarray:
        """Each combines the nearest neighbours of one of about 500 nodes."""
        if self.size < _NEIGHBOURS:
            return values[:, :0]
        centres = self.points[:: 1 + self.size // 500]
        distances, neighbours = KDTree(self.points).query(centres, _NEIGHBOURS)
        offsets = (self.points[neighbours] - centres[:, None]) / distances[:, -1:, None]
        powers = np.array([each for each in np.ndindex(*[4] * centres.shape[1]) if sum(each) < 4])
        cubics = (offsets[:, :, None] ** powers).prod(axis=3)
        weights = np.linalg.svd(cubics)[0][:, :, -1]  # a unit vector that is orthogonal to all cubics
        return (sparse_rows(weights, neighbours, self.size) @ values.T).T

    def evaluate(self, on_axes: Callable[[Any], np.ndarray], at_points: Callable[[Any], np.ndarray]) -> np.ndarray:
        return at_points(self.points)

    def interpolation(self, points: np.ndarray, outside: str = "refuse") -> sparse.csr_array:
        """The (n, size) matrix that takes nodal values to those at (n, d) points.

        `outside` says what becomes of a point outside the mesh: "refuse" it, give "nan", or "extend" the value of the
        nearest node, if that is no further away than its own neighbours.
        """
        cells, barycentric = self.mesh.locate(points)
        values, nodes = shape_values(barycentric, self.degree), self.elements[cells]
        values[np.abs(values) < 1e-13] = 0
        is_outside = cells < 0
        if outside == "nan":
            values[is_outside] = np.nan
        elif is_outside.any():
            values[is_outside] = 1 / values.shape[1]
            nodes[is_outside] = self._nearest_nodes(points[is_outside], may_extend=outside == "extend")[:, None]
        matrix = sparse_rows(values, nodes, self.size)
        return with_curvature(matrix, self._derivatives, self.points, points) if self._derivatives else matrix

    def _nearest_nodes(self, points: np.ndarray, may_extend: bool) -> np.ndarray:
        """The number of the node nearest to each of (n, d) points that lie in no cell. Points far away are refused."""
        tree = KDTree(self.points)
        distances, nearest = tree.query(points)
        reach = 1e-6 * np.ptp(self.mesh.box)  # scattered data may have a node that no cell holds
        if may_extend:
            reach = tree.query(self.points[nearest], [min(self.size, 2 * self.mesh.dimension)])[0][:, 0]
        for row in np.flatnonzero(distances > reach):
            raise InputError(
                f"the point {points[row].tolist()} lies outside the domain; the nearest node is at "
                f"{self.points[nearest[row]].round(9).tolist()}. Check the coordinates and their unit."
            )
        return nearest

    @cached_property
    def _derivatives(self) -> list[sparse.csr_array]:
        """The derivative matrices of a masked grid, whose values are smooth and not linear in each cell; else none."""
        is_grid = self.kept is not None and self.kept.ndim == self.mesh.dimension
        return derivative_matrices(np.asarray(self.kept), self.points) if is_grid else []

    @lru_cache(maxsize=32)  # noqa: B019 (the cache is bounded)
    def transfer(self, target: PointSet) -> sparse.csr_array:
        """The (target.size, size) matrix that takes nodal values to those on other points.

        If both sets of nodes are on the same mesh, no search is needed: each node of the target is evaluated in the
        first simplex that it belongs to.
        """
        if not (isinstance(target, MeshNodes) and target.mesh == self.mesh):
            if self.boundary:
                return nodes_of_mesh(self.mesh, self.degree, None).transfer(target)[:, self.index]
            return self.interpolation(target.points, "extend")  # the centres of cells stop short of the boundary
        if (target.degree, target.boundary) == (self.degree, self.boundary):
            return sparse.eye_array(self.size, format="csr")
        source = self if target.boundary == self.boundary else self.face(str(target.boundary))
        shapes = shape_values(lattice_points(target.simplices.shape[1] - 1, target.degree), self.degree)
        simplices, local = target.first_simplices()
        columns = np.searchsorted(self.index, source.index)[source.elements[simplices]]
        matrix = sparse_rows(shapes[local], columns, self.size)
        matrix.eliminate_zeros()
        return matrix

    def interpolation_at(self, points: np.ndarray) -> Interpolation:
        return Interpolation([self.interpolation(points)])

    def gradients_at(self, points: np.ndarray) -> list[Interpolation]:
        """A node of scattered data that no cell holds has the gradient NaN."""
        cells, barycentric = self.mesh.locate(points)
        if (cells < 0).any():
            self._nearest_nodes(points[cells < 0], may_extend=False)
        if self._derivatives:
            linear = sparse_rows(barycentric, self.elements[cells], self.size)
            return [Interpolation([linear @ derivative]) for derivative in self._derivatives]
        gradients = self.gradients_in(cells, barycentric)
        gradients[cells < 0] = np.nan
        by_axis = np.moveaxis(gradients, 2, 0)
        return [Interpolation([sparse_rows(each, self.elements[cells], self.size)]) for each in by_axis]

    def gradients_in(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """The gradients of the L_i of n cells, each at one barycentric point: (n, nodes of a cell, d)."""
        corners = self.mesh.control_points(self.mesh.cells[cells])
        jacobians = corners.transpose(0, 2, 1) @ shape_gradients(barycentric, self.mesh.order)
        return shape_gradients(barycentric, self.degree) @ np.linalg.inv(jacobians)

    def off_edges(self, points: np.ndarray) -> np.ndarray:
        cells, _ = self.mesh.locate(points)
        centres = self.mesh.vertices[self.mesh.cells[cells]].mean(axis=1)
        return points + 1e-10 * (centres - points) * (cells >= 0)[:, None]

    def patches(self, part: Part, box: Box) -> tuple[PointSet, Patches]:
        nodes = self.face(part.face) if part.face else self
        inside: Any = self.mesh.regions[part.region] if part.region else slice(None)
        region = (part.holds, self.points) if part.holds else None
        rule = nodes.integrator(self.degree + self.mesh.order)
        search = simplex_search(nodes.simplices.shape[1] - 1, self.degree)
        return self, Patches(nodes.index[nodes.elements[inside]], rule.weights[inside] @ rule.values, search, region)

    def interpolation_to(self, target: PointSet, box: Box | None = None) -> Interpolation:
        return Interpolation([None if target is self else self.transfer(target)])

    def covered_part(self, target: PointSet) -> PointSet:
        return self

    def without_masked(self, values: Any) -> Any:
        if self.kept is None or self.kept.shape != values.shape[values.ndim > self.kept.ndim :]:
            return values
        return values.reshape(*values.shape[: -self.kept.ndim], self.kept.size)[..., np.flatnonzero(self.kept)]

    @cached_property
    def _pixel_matrix(self) -> sparse.csr_array:
        centres = (np.indices((_PIXELS, _PIXELS)).reshape(2, -1).T + 0.5) / _PIXELS
        return self.interpolation(in_middle_plane(self.mesh.box, centres), "nan")

    def middle_plane(self, values: np.ndarray) -> np.ndarray:
        pixels = (self._pixel_matrix @ values.reshape(-1, self.size).T).T
        return np.ma.masked_invalid(pixels.reshape(*values.shape[:-1], _PIXELS, _PIXELS))

    def picture(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        return self.middle_plane(values), np.ravel(self.mesh.box[:2])

    def cells(self) -> tuple[str, np.ndarray]:
        """They are all right-handed, because ParaView's integrals count the others as negative. Cubic ones are cut."""
        is_quadratic, points = self.degree == 2, self.points
        cells = (self.mesh.cells if is_quadratic else self.linear_elements).copy()
        is_mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells[is_mirrored, :2] = cells[is_mirrored, 1::-1]
        nodes = _numbering(self.mesh, 2).of(cells) if is_quadratic else cells
        return _CELL_TYPES[self.mesh.dimension][is_quadratic], nodes

    def named_arrays(self) -> dict[str, np.ndarray]:
        return {"points": self.points, "cells": self.linear_elements}

    def array_axes(self, role: str = "node", face: str | None = None) -> dict[str, int]:
        return {f"{role}_on_{face}": self.face(face).size} if face else {role: self.size}

    def write(self, writer: ArrayWriter, role: str = "node", faces: Sequence[str] = ()) -> dict[str, Any]:
        writer.axis(role, np.arange(self.size), self.volumes)
        writer.array(f"{role}_points", self.points, [role, "coordinate"])
        for name in dict.fromkeys(faces):
            writer.axis(f"{role}_on_{name}", self.face(name).index, self.face(name).volumes)
        return self.write_mesh(writer)

    def write_mesh(self, writer: ArrayWriter) -> dict[str, Any]:
        """Store the mesh, unless the file has it already. Returns the description that `read_mesh_nodes` needs."""
        facts = writer.facts
        name = "mesh" if facts.get("mesh", {}).get("checksum") in (None, self.mesh.checksum) else "sensor_mesh"
        if name not in facts:
            self.mesh.write(writer, name)
            if self.kept is not None:
                writer.array(f"{name}_kept", self.kept.astype(np.uint8))
        return {"mesh": name, "degree": self.degree}


@lru_cache(maxsize=64)
def nodes_of_mesh(mesh: Mesh, degree: int, boundary: str | None) -> MeshNodes:
    """The nodes of a mesh. The same arguments give the same object, so that its matrices are computed once."""
    return MeshNodes(mesh, degree, boundary)


@lru_cache(maxsize=8)
def _numbering(mesh: Mesh, degree: int) -> Numbering:
    return mesh.quadratic_numbering if degree == 2 else Numbering(mesh.cells, len(mesh.vertices), degree)


def sparse_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """The sparse matrix whose row i has values[i] in the columns[i]."""
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))
