"""Write the mesh of heat-sink-3d: python make_heat_sink_3d_mesh.py FILE.msh

A base of 42 × 40 × 5 mm carries six fins of 2 × 40 × 20 mm. Two chips, 2 mm thick, lie under it.
"""

import sys
from itertools import permutations

import meshio
import numpy as np

GROUPS = {"board": (1, 2), "air": (2, 2), "processor": (3, 3), "memory": (4, 3), "sink": (5, 3)}  # tag, dimension
PLANES = np.arange(0, 43, 2), np.arange(0, 41, 4), np.array([-2, 0, 2.5, 5, 10, 15, 20, 25])  # in millimetres


def region_tags(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The tag of the region at each point, or 0 outside the part."""
    is_sink = (z > 0) & ((z < 5) | (x % 8 < 2))
    is_processor = (z < 0) & (np.abs(x - 14) < 8) & (np.abs(y - 20) < 8)
    is_memory = (z < 0) & (np.abs(x - 34) < 4) & (np.abs(y - 20) < 12)
    return np.select([is_processor, is_memory, is_sink], [3, 4, 5])


def heat_sink() -> meshio.Mesh:
    shape = [len(planes) for planes in PLANES]
    points = np.stack(np.meshgrid(*PLANES, indexing="ij"), axis=-1).reshape(-1, 3)
    first_corners = np.arange(len(points)).reshape(shape)[:-1, :-1, :-1].ravel()
    # Each brick has six tetrahedra: one for each order in which a path along its edges can take the three axes.
    paths = np.array([np.cumsum([0, *steps]) for steps in permutations([shape[1] * shape[2], shape[2], 1])])
    cells = (first_corners[:, None, None] + paths).reshape(-1, 4)
    cell_tags = region_tags(*points[cells].mean(axis=1).T)
    used, cells = np.unique(cells[cell_tags > 0], return_inverse=True)
    points, cells, cell_tags = points[used], cells.reshape(-1, 4), cell_tags[cell_tags > 0]
    is_mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[is_mirrored, :2] = cells[is_mirrored, 1::-1]

    facets = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3), axis=1)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    facets = facets[counts == 1]
    facet_tags = np.where(points[facets, 2].mean(axis=1) > 0, 2, 1)
    tags = {name: [facet_tags, cell_tags] for name in ("gmsh:physical", "gmsh:geometrical")}
    groups = {name: np.array(tag) for name, tag in GROUPS.items()}
    return meshio.Mesh(points / 1000, [("triangle", facets), ("tetra", cells)], cell_data=tags, field_data=groups)


if __name__ == "__main__":
    meshio.gmsh.write(sys.argv[1], heat_sink(), "2.2", binary=False, float_fmt=".10g")
