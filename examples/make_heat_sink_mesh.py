"""Write the mesh of heat-sink-2d: python make_heat_sink_mesh.py FILE.msh [cells per millimetre]

A copper base of 40 × 5 mm carries five aluminium fins of 2 × 20 mm. The middle 16 mm of its underside touch a chip.
"""

import sys

import meshio
import numpy as np

GROUPS = {"chip": (1, 1), "underside": (2, 1), "fins": (3, 1), "copper": (4, 2), "aluminium": (5, 2)}  # tag, dimension


def heat_sink(per_millimetre: int = 1) -> meshio.Mesh:
    x, y = (np.linspace(0, side, side * per_millimetre + 1) for side in (40, 25))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    number = np.arange(len(points)).reshape(len(x), len(y))
    squares = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], axis=-1).reshape(-1, 4)
    centre_x, centre_y = points[squares].mean(axis=1).T
    squares = squares[(centre_y < 5) | (np.abs(centre_x % 8 - 4) < 1)]
    used, triangles = np.unique(squares[:, [[0, 1, 2], [0, 2, 3]]], return_inverse=True)
    points, triangles = points[used], triangles.reshape(-1, 3)

    edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    lines = edges[counts == 1]
    line_x, line_y = points[lines].mean(axis=1).T
    line_tags = np.where(line_y > 0, 3, np.where(np.abs(line_x - 20) < 8, 1, 2))
    triangle_tags = np.where(points[triangles].mean(axis=1)[:, 1] < 5, 4, 5)
    tags = {name: [line_tags, triangle_tags] for name in ("gmsh:physical", "gmsh:geometrical")}
    metres = np.c_[points / 1000, np.zeros(len(points))]
    groups = {name: np.array(tag) for name, tag in GROUPS.items()}
    return meshio.Mesh(metres, [("line", lines), ("triangle", triangles)], cell_data=tags, field_data=groups)


if __name__ == "__main__":
    meshio.gmsh.write(sys.argv[1], heat_sink(*map(int, sys.argv[2:])), "2.2", binary=False, float_fmt=".10g")
