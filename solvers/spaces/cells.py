"""Assembly for Lagrange elements, for many cells at once."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import treelog
from nutils import function, mesh
from scipy import sparse

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.simplex import shape_functions, shape_gradients
from pgvarmion.problem.coefficients import VALUE, Pair
from pgvarmion.problem.fields import OneField

_CELLS_AT_ONCE = 4096
_MOST_KEPT_VALUES = 30_000_000


class CellIntegrator:
    """Nutils works on the reference simplex, with an axis for the cells, which is far faster than cell by cell.

    Values at the quadrature points are (cells, points), or broadcast to that.
    """

    def __init__(self, cloud: MeshNodes, size: int, indicators: Mapping[str, np.ndarray]) -> None:
        self.nodes, self.size = cloud, size
        corners = np.arange(cloud.simplices.shape[1])[None]
        with treelog.set(treelog.NullLog()):
            simplex, xi = mesh.simplex(corners, corners, np.eye(corners.size)[:, 1:], {}, {}, {})
            # The tetrahedron's rule of degree 4 has a negative weight, which a jump in κ could make indefinite.
            self.rule = simplex.sample("gauss", 5 if (corners.size, cloud.degree) == (4, 2) else 2 * cloud.degree)
            points = self.rule.eval(xi)
        self.places = places = cloud.mesh.mapped(cloud.simplices, np.c_[1 - points.sum(axis=1), points])
        self.shape, self.batch = places.shape[:2], min(_CELLS_AT_ONCE, len(places))
        self.variables = dict(zip(AXES, np.moveaxis(places, 2, 0), strict=False))
        self.variables |= {name: inside[:, None] for name, inside in indicators.items()}
        self._mapped = [self.rule.bind(each) for each in self._mapped_basis(xi)]
        self._kept: dict[int, list[np.ndarray]] = {}

    def _mapped_basis(self, xi: Any) -> list[Any]:
        """dx/dξ, B_i and ∇B_i on a batch of cells whose nodes are the argument X. On a face there is no gradient."""
        cloud, barycentric = self.nodes, [1 - np.sum(xi), *xi]
        shapes, basis = (np.stack(shape_functions(barycentric, degree)) for degree in (cloud.mesh.order, cloud.degree))
        nodes = function.Argument("X", (self.batch, len(shapes), cloud.mesh.dimension))
        # In a straight cell it is constant, and is then inverted once for all points.
        slopes = function.grad(shapes, xi) if cloud.mesh.order > 1 else shape_gradients(np.eye(len(shapes))[:1], 1)[0]
        jacobian = np.einsum("nka,kb->nab", nodes, slopes)
        if cloud.boundary is not None:
            return [np.sqrt(np.linalg.det(np.einsum("nab,nac->nbc", jacobian, jacobian))), basis]
        gradient = np.einsum("ib,nba->nia", function.grad(basis, xi), np.linalg.inv(jacobian))
        return [abs(np.linalg.det(jacobian)), basis, gradient]

    def _tables(self, start: int) -> list[np.ndarray]:
        """For a batch of cells: the (cells, points) weights, then D_a B_i as (cells, points, functions) for each a."""
        simplices = self.nodes.simplices[start : start + self.batch]
        nodes = self.nodes.mesh.control_points(np.resize(simplices, (self.batch, simplices.shape[1])))
        with treelog.set(treelog.NullLog()):
            measure, values, *gradients = function.eval(self._mapped, arguments={"X": nodes})
        slopes = [each for gradient in gradients for each in gradient.transpose(3, 1, 0, 2)]
        tables = [measure.T * self.rule.points[0].weights, np.broadcast_to(values, (self.batch, *values.shape))]
        return [each[: len(simplices)] for each in (*tables, *map(np.ascontiguousarray, slopes))]

    def _batches(self) -> Iterator[tuple[slice, np.ndarray, list[np.ndarray]]]:
        for start in range(0, self.shape[0], self.batch):
            weights, *basis = tables = self._kept.get(start) or self._tables(start)
            if start * basis[VALUE][0].size * len(basis) < _MOST_KEPT_VALUES:
                self._kept[start] = tables
            yield slice(start, start + self.batch), weights, basis

    def sampled(self, field: OneField) -> np.ndarray:
        return field.at(self.places.reshape(-1, self.places.shape[2])).reshape(self.shape)

    def matrix(self, densities: Mapping[Pair, np.ndarray]) -> sparse.csr_array:
        blocks = np.zeros((*self.nodes.elements.shape, self.nodes.elements.shape[1]))
        for cells, weights, basis in self._batches():
            for (test, trial), density in densities.items():
                weighted = (weights * np.broadcast_to(density, self.shape)[cells])[:, :, None] * basis[test]
                blocks[cells] += weighted.swapaxes(1, 2) @ basis[trial]
        matrix = self.nodes.summed(blocks)
        if self.nodes.boundary is None:
            return matrix
        listed = matrix.tocoo()
        return sparse.csr_array(
            (listed.data, tuple(self.nodes.index[each] for each in listed.coords)), (self.size,) * 2
        )

    def load(self, density: np.ndarray, component: int = VALUE) -> np.ndarray:
        density = np.broadcast_to(density, self.shape)
        blocks = [(weights * density[cells])[:, None] @ basis[component] for cells, weights, basis in self._batches()]
        return np.bincount(self.nodes.index[self.nodes.elements].ravel(), np.concatenate(blocks).ravel(), self.size)

    def at_points(self, coefficients: np.ndarray, component: int) -> np.ndarray:
        """Further axes of the coefficients follow those of the points."""
        local = coefficients.reshape(self.size, -1)[self.nodes.index[self.nodes.elements]]
        values = np.concatenate([basis[component] @ local[cells] for cells, _, basis in self._batches()])
        return values.reshape(*self.shape, *coefficients.shape[1:])

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([weights for _, weights, _ in self._batches()])
