"""The elements of a Nutils topology, cut into small simplices.

They serve three ends. They carry the quadrature of the loads. They lead from a point in space to its element. And as a
`Mesh` they describe the domain to files and models, which know nothing of Nutils.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from nutils import function
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.simplex import gauss_rule, lattice_points, shape_values
from pgvarmion.geometry.integration.cells import CurvedSimplices
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh, sparse_rows
from pgvarmion.solvers.bilinear import quietly
from pgvarmion.solvers.own_forms.user_space import LocalPoints, UserSpace

_SAME_POINT = 1e-10  # relative to the size of the domain
_RULE_POINTS = (8, 5, 3)  # along each axis of a simplex, in 1, 2 and 3 dimensions
_MOST_RULE_POINTS = 500_000  # Where the simplices are so many, three points along each axis are enough.
_NEWTON_STEPS = 30


class Simplices(NamedTuple):
    """Simplices within `elements`, by the (simplices, corners, d) coordinates of their `corners` in those."""

    elements: np.ndarray
    corners: np.ndarray

    def subset(self, rows: Any) -> "Simplices":
        return Simplices(self.elements[rows], self.corners[rows])

    def points(self, barycentric: np.ndarray) -> LocalPoints:
        """The same (q, corners) barycentric points in each simplex."""
        coordinates = (barycentric @ self.corners).reshape(-1, self.corners.shape[2])
        return LocalPoints(self.elements.repeat(len(barycentric)), coordinates)

    @property
    def centres(self) -> LocalPoints:
        return LocalPoints(self.elements, self.corners.mean(axis=1))


class Rule(NamedTuple):
    """A quadrature on the exact geometry. The points of the `cells` are the `local` ones."""

    cells: CurvedSimplices
    local: LocalPoints


class Subdivision:
    """Each element is cut into so many `pieces` along each axis. `mesh` has a quadratic cell for each of the `cells`.

    A part of the boundary is a mask of the `facets`, which are the mesh's exterior facets, in its order.
    """

    def __init__(self, space: UserSpace, pieces: int) -> None:
        self.space, self.pieces, topology = space, pieces, space.topology
        with quietly():
            sample = topology.sample("bezier", pieces + 1)
            elements, coordinates, places = sample.eval([topology.f_index, topology.f_coords, space.geometry])
            self.length = float(np.ptp(places, axis=0).max())
            places = np.where(np.abs(places) < 1e-14 * self.length, 0, places)  # Messages would show that round-off.
            # Points are the same only if the basis has the same values there. So the two sides of a crack stay apart.
            random_field = space.field(np.random.default_rng(0).standard_normal(space.size)).sum()
            self._mark = np.concatenate([space.geometry / self.length, 1e-4 * random_field[None]])
            numbers = _first_of_equals(sample.eval(self._mark))
        self._all_cells = Simplices(elements[sample.tri[:, 0]], coordinates[sample.tri])
        has_volume = _has_volume(places[sample.tri]) & (np.diff(np.sort(numbers[sample.tri])) > 0).all(axis=1)
        used, cells = np.unique(numbers[sample.tri[has_volume]], return_inverse=True)
        self.cells = self._all_cells.subset(has_volume)
        self.mesh = self._curved(Mesh(places[used], cells.reshape(-1, space.dimension + 1)))
        behind, opposite = np.nonzero(self.mesh.is_exterior)
        others = np.array([np.delete(np.arange(space.dimension + 1), each) for each in range(space.dimension + 1)])
        self.facets = Simplices(self.cells.elements[behind], self.cells.corners[behind[:, None], others[opposite]])
        self.faces: dict[str, np.ndarray] = {}

    def _curved(self, mesh: Mesh) -> Mesh:
        """The mesh with the true midpoints of its edges. Near a singular point of the geometry, they stay straight."""
        corners = mesh.dimension + 1
        nodes, edges = lattice_points(mesh.dimension, 2), mesh.quadratic_numbering.of(mesh.cells)[:, corners:]
        edges, straight = edges - len(mesh.vertices), nodes_of_mesh(mesh, 2, None).points[len(mesh.vertices) :]
        midpoints = straight.copy()
        midpoints[edges.ravel()] = self.space.evaluate(self.space.geometry, self.cells.points(nodes[corners:]))
        volumes = np.linalg.det(mesh.jacobians(mesh.cells, nodes))
        while np.abs(midpoints - straight).max() > _SAME_POINT * self.length:
            curved = replace(mesh, midpoints=midpoints)
            is_distorted = (np.linalg.det(curved.jacobians(mesh.cells, nodes)) / volumes).min(axis=1) < 0.2
            if not is_distorted.any():
                return curved
            midpoints[edges[is_distorted]] = straight[edges[is_distorted]]
        return mesh

    def on_boundary(self, boundary: Any) -> np.ndarray:
        """Whether each of the `facets` is a part of a Nutils topology of the boundary."""
        with quietly():  # These points of its elements include the centres of the facets.
            marks = boundary.sample("bezier", self.space.dimension * self.pieces + 1).eval(self._mark)
        return KDTree(marks).query(self.space.evaluate(self._mark, self.facets.centres))[0] < _SAME_POINT

    def named_boundary(self, name: str) -> np.ndarray | None:
        """The mask of the boundary that has this name in the topology, or None if there is none."""
        try:
            boundary = self.space.topology.boundary[name]
        except KeyError:
            return None
        facets = self.on_boundary(boundary)
        with quietly():
            area = boundary.integrate(function.J(self.space.geometry), degree=4)
        if not np.isclose(self.mesh.sizes(self.mesh.exterior[facets]).sum() if facets.any() else 0, area, rtol=0.02):
            raise InputError(
                f"the boundary {name!r} is not made of faces of elements at the edge of the domain. Use another."
            )
        return facets

    def name_faces(self, faces: Mapping[str, np.ndarray]) -> None:
        self.faces = dict(faces)
        self.mesh = replace(self.mesh, boundaries={name: self.mesh.exterior[mask] for name, mask in faces.items()})

    def rule(self, face: str | None) -> Rule:
        """The quadrature of the domain or of a face."""
        simplices = self.facets.subset(self.faces[face]) if face else self._all_cells
        number, corners, d = simplices.corners.shape
        count = _RULE_POINTS[d - 1] if number * _RULE_POINTS[d - 1] ** (corners - 1) <= _MOST_RULE_POINTS else 3
        barycentric, weights = gauss_rule(corners - 1, count)
        local = simplices.points(barycentric)
        points, jacobians = self.space.mapping(local)
        edges = (simplices.corners[:, 1:] - simplices.corners[:, :1]).mT
        tangents = jacobians.reshape(number, -1, d, d) @ edges[:, None]
        weights = weights * np.sqrt(np.linalg.det(tangents.mT @ tangents).clip(0))
        order = 3 if d == 3 else 4
        nodes = self.space.evaluate(self.space.geometry, simplices.points(lattice_points(corners - 1, order)))
        return Rule(CurvedSimplices(corners - 1, count, nodes.reshape(number, -1, d), order, points, weights), local)

    def locate(self, points: np.ndarray) -> LocalPoints:
        """Where (n, d) points lie in the elements."""
        return self._corrected(points, *self.mesh.locate(points))

    def locate_nodes(self, nodes: MeshNodes) -> LocalPoints:
        """The same for nodes of the mesh. They need no search, which could not tell the two sides of a crack apart."""
        cells, numbers = nodes.first_simplices()
        return self._corrected(nodes.points, cells, lattice_points(self.mesh.dimension, nodes.degree)[numbers])

    def from_nodes(self, face: str | None, points: np.ndarray) -> sparse.csr_array:
        """The matrix from values at the quadratic nodes of the mesh or a face to those at the points of its rule."""
        nodes = nodes_of_mesh(self.mesh, 2, None)
        if face is None:
            return nodes.interpolation(points, "extend")
        behind = np.nonzero(self.mesh.is_exterior)[0][self.faces[face]]
        cells = behind.repeat(len(points) // len(behind))
        values = shape_values(self.mesh.barycentric_in(points, cells), 2)
        return sparse_rows(values, nodes.elements[cells], nodes.size)[:, nodes.face(face).index]

    def _corrected(self, points: np.ndarray, cells: np.ndarray, barycentric: np.ndarray) -> LocalPoints:
        """Newton's method on the exact geometry, from the places of the points in the cells of the mesh."""
        missed = cells < 0
        local = LocalPoints(self.cells.elements[cells], np.einsum("nk,nkd->nd", barycentric, self.cells.corners[cells]))
        round_off, pending = 1e-14 * max(self.length, np.abs(self.mesh.box).max()), np.flatnonzero(~missed)
        for _ in range(_NEWTON_STEPS):
            if not pending.size:
                break
            places, jacobians = self.space.mapping(local.subset(pending))
            misfits = points[pending] - places
            steps = (np.linalg.pinv(jacobians) @ misfits[:, :, None])[:, :, 0]
            local.coordinates[pending] += steps.clip(-0.25, 0.25) * (np.abs(misfits) > round_off).any(axis=1)[:, None]
            missed[pending] = np.abs(misfits).max(axis=1) > 1e-6 * self.length
            # The error after a step is about its square.
            pending = pending[(np.abs(steps).max(axis=1) > 1e-8) & (np.abs(misfits).max(axis=1) > round_off)]
        for point in points[missed]:
            raise InputError(
                f"the point {point.tolist()} lies outside the domain. Check the coordinates and their unit."
            )
        return local


def _first_of_equals(marks: np.ndarray) -> np.ndarray:
    """For each of the (n, k) rows, the number of the first one that is the same up to round-off."""
    pairs = KDTree(marks).query_pairs(_SAME_POINT, output_type="ndarray")
    groups = connected_components(sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(marks),) * 2))[1]
    return np.unique(groups, return_index=True)[1][groups]


def _has_volume(corners: np.ndarray) -> np.ndarray:
    """Whether each simplex with these (simplices, d + 1, d) corners is more than a point, a line or a plane."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(edges)) > 1e-10 * np.linalg.norm(edges, axis=2).prod(axis=1)
