"""Points that form no grid: the Lagrange nodes of a mesh, or of one of its boundaries."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pgvarmion.errors import InputError, suggest
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.elements.integrator import CellIntegrator
from pgvarmion.geometry.elements.masks import curved, slope_matrices
from pgvarmion.geometry.elements.simplex import (
    SUBDIVISIONS,
    Numbering,
    gauss_rule,
    lattice_points,
    shape_values,
)
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class MeshNodes:
    """As with a `Grid`, values on it are arrays of its `shape`. Between the nodes they are piecewise polynomials.

    The vertices come first, in the mesh's order. The nodes of a `boundary` keep the order that they have in the whole.
    """

    mesh: Mesh
    degree: int = 1
    boundary: str | None = None
    kept: np.ndarray | None = None  # for data that came with a mask: True at its nodes, in the shape that it had

    @cached_property
    def simplices(self) -> np.ndarray:
        return self.mesh.cells if self.boundary is None else self.mesh.boundaries[self.boundary]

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

    @property
    def linear_elements(self) -> np.ndarray:
        """Straight simplices that join all nodes, for degrees 1 and 2."""
        corners = self.simplices.shape[1]
        return self.elements if self.degree == 1 else self.elements[:, SUBDIVISIONS[corners - 1]].reshape(-1, corners)

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @cached_property
    def points(self) -> np.ndarray:
        """(size, d)"""
        if self.degree == 1:
            return self.mesh.vertices[self.index]
        points = np.empty((self.size, self.mesh.dimension))
        points[self.elements] = self.mesh.mapped(
            self.simplices, lattice_points(self.simplices.shape[1] - 1, self.degree)
        )
        return points

    @property
    def coordinates(self) -> list[np.ndarray]:
        """x, y and z of every node."""
        return list(self.points.T.copy())

    @cached_property
    def volumes(self) -> np.ndarray:
        """Positive quadrature weights: the diagonal of the mass matrix, scaled to the volume."""
        diagonal = self.mass.diagonal()
        return diagonal * (self.mass.sum() / diagonal.sum())

    def integrator(self, points_per_axis: int) -> CellIntegrator:
        """Integrals of these nodes' Lagrange functions L_i, by points_per_axis^d Gauss points in each simplex."""
        rule = gauss_rule(self.simplices.shape[1] - 1, points_per_axis)
        return CellIntegrator(self.mesh, self.simplices, self.elements, self.size, self.degree, rule)

    @cached_property
    def mass(self) -> sparse.csr_array:
        """The mass matrix ∫ L_i L_j. A node of scattered data that no cell holds gets a small weight."""
        mass = self.integrator(self.degree + self.mesh.order).matrix({(0, 0): 1})
        diagonal = mass.diagonal()
        return mass + sparse.diags_array(np.where(diagonal > 0, 0, diagonal[diagonal > 0].min()))

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The stiffness matrix ∫ ∇L_i·∇L_j. On a boundary it takes the tangential gradients."""
        laplacian = {(axis, axis): 1 for axis in range(1, self.mesh.dimension + 1)}
        return self.integrator(self.degree + self.mesh.order - 1).matrix(laplacian)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Rows d with d·w = ∫ v w for all values w, for (n, size) values v."""
        return (self.mass @ values.T).T

    def face(self, name: str, box: Box | None = None) -> "MeshNodes":
        if name not in self.mesh.boundaries:
            raise InputError(f"the mesh has no boundary {name!r}; {suggest(name, self.mesh.boundaries)}")
        return nodes_of_mesh(self.mesh, self.degree, name)

    def on_faces(self, names: Any) -> np.ndarray:
        """Whether each node lies on one of these boundaries."""
        found = np.zeros(self.size, dtype=bool)
        for name in names:
            found[self.face(name).index] = True
        return found

    def matches(self, other: "PointSet") -> bool:
        if not isinstance(other, MeshNodes) or self.points.shape != other.points.shape:
            return False
        return np.allclose(self.points, other.points, rtol=0, atol=1e-6 * np.ptp(self.mesh.box))

    def interpolation(self, points: np.ndarray, outside: str = "refuse") -> sparse.csr_array:
        """The (n, size) matrix that takes nodal values to those at (n, d) points.

        For a point `outside`: "refuse", give "nan", or "extend" the nearest node's value by one cell's size.
        """
        cells, barycentric = self.mesh.locate(points)
        values, nodes = shape_values(barycentric, self.degree), self.elements[cells]
        values[np.abs(values) < 1e-13] = 0
        if outside == "nan":
            values[cells < 0] = np.nan
        elif (rows := np.flatnonzero(cells < 0)).size:
            tree = KDTree(self.points)
            distances, nearest = tree.query(points[rows])
            reach = 1e-6 * np.ptp(self.mesh.box)  # for a node that no cell holds
            if outside == "extend":
                reach = tree.query(self.points[nearest], [min(self.size, 2 * self.mesh.dimension)])[0][:, 0]
            if (far := distances > reach).any():
                raise InputError(
                    f"the point {points[rows[far][0]].tolist()} lies outside the domain; the nearest node is at "
                    f"{self.points[nearest[far][0]].round(9).tolist()}"
                )
            values[rows], nodes[rows] = 1 / values.shape[1], nearest[:, None]
        starts = np.arange(0, values.size + 1, values.shape[1])
        matrix = sparse.csr_array((values.ravel(), nodes.ravel(), starts), (len(points), self.size))
        return curved(matrix, self._slopes, self.points, points) if self._slopes else matrix

    @cached_property
    def _slopes(self) -> list[sparse.csr_array]:
        """Only for a masked grid. Its cells are ours, so its values are not meant to be linear on them."""
        is_grid = self.kept is not None and self.kept.ndim == self.mesh.dimension
        return slope_matrices(np.asarray(self.kept), self.points) if is_grid else []

    def transfer(self, target: "PointSet") -> sparse.csr_array:
        """`interpolation` at other points, which are kept for the next call."""
        return _transfer(self, target)


PointSet = Grid | MeshNodes


@lru_cache(maxsize=64)
def nodes_of_mesh(mesh: Mesh, degree: int, boundary: str | None) -> MeshNodes:
    """The same object for the same arguments, so that its matrices are computed once."""
    return MeshNodes(mesh, degree, boundary)


@lru_cache(maxsize=8)
def _numbering(mesh: Mesh, degree: int) -> Numbering:
    return mesh.quadratic_numbering if degree == 2 else Numbering(mesh.cells, len(mesh.vertices), degree)


@lru_cache(maxsize=32)
def _transfer(source: MeshNodes, target: PointSet) -> sparse.csr_array:
    if not (isinstance(target, MeshNodes) and target.mesh == source.mesh):
        return source.interpolation(target.points, "extend")  # the centres of cells stop short of the boundary
    if (target.degree, target.boundary) == (source.degree, source.boundary):
        return sparse.eye_array(source.size, format="csr")
    # On one mesh no point has to be searched for: each node of the target is evaluated in its first simplex.
    holder = source if target.boundary == source.boundary else source.face(str(target.boundary))
    shapes = shape_values(lattice_points(target.simplices.shape[1] - 1, target.degree), source.degree)
    nodes, first = np.unique(target.elements, return_index=True)
    simplices, local = np.divmod(first, target.elements.shape[1])
    columns = np.searchsorted(source.index, holder.index)[holder.elements[simplices]]
    entries = shapes[local].ravel(), (nodes.repeat(columns.shape[1]), columns.ravel())
    matrix = sparse.csr_array(entries, (target.size, source.size))
    matrix.eliminate_zeros()
    return matrix
