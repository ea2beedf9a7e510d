"""The quadrature with which the weak form is assembled on a mesh."""

import numpy as np
from nutils import element

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.elements.integrator import CellIntegrator
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.problem.fields import OneField


class FormIntegrator(CellIntegrator):
    """Integrals over the mesh or one boundary, by Nutils' symmetric Gauss rules, which need the fewest points.

    `nodes` are those of that part, and `size` is the number of nodes of the whole mesh. `indicators` has, for each
    region's variable, its value in every cell.
    """

    def __init__(self, nodes: MeshNodes, size: int, indicators: dict[str, np.ndarray]) -> None:
        dimension = nodes.simplices.shape[1] - 1
        # The tetrahedron's rule of degree 4 has a negative weight, so a jump in κ could make the matrix indefinite.
        exactness = 5 if (dimension, nodes.degree) == (3, 2) else 2 * nodes.degree
        gauss = element.getsimplex(dimension).getpoints("gauss", exactness)
        rule = np.c_[1 - gauss.coords.sum(axis=1), gauss.coords], np.asarray(gauss.weights)
        super().__init__(nodes.mesh, nodes.simplices, nodes.index[nodes.elements], size, nodes.degree, rule)
        self.variables = dict(zip(AXES, np.moveaxis(self.points, 2, 0), strict=False))
        self.variables |= {name: inside[:, None] for name, inside in indicators.items()}

    def sampled(self, field: OneField) -> np.ndarray:
        return field.at(self.points.reshape(self.weights.size, -1)).reshape(self.weights.shape)
