"""The cells of a mesh as its file has them, on which results are written."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from pgvarmion.geometry.elements.shapes import Block, grouped


class FileCells(NamedTuple):
    """A mesh before it was split into simplices, and before a flat one was turned into the plane of x and y."""

    points: np.ndarray  # (n, 3), in the coordinates of the file
    axes: list[int]  # the columns of `points` that are the coordinates of the mesh
    blocks: list[Block]  # one for each kind of cell, in VTK's order
    rows: np.ndarray  # for each cell of the blocks, its place in the file
    parents: np.ndarray  # for each simplex, the place of its cell in the file

    @classmethod
    def of(cls, points: np.ndarray, axes: Sequence[int], blocks: Sequence[Block], parents: np.ndarray) -> Self:
        """The cells of the `blocks`, without the points that none of them uses."""
        kinds, rows = zip(*grouped(blocks), strict=True)
        used = np.unique(np.concatenate([block.nodes.ravel() for block in kinds]))
        renumbered = [Block(name, np.searchsorted(used, nodes)) for name, nodes in kinds]
        in_space = np.pad(points[used], [(0, 0), (0, 3 - points.shape[1])]).astype(float)
        return cls(in_space, list(axes), renumbered, np.concatenate(rows), parents)

    @property
    def centres(self) -> np.ndarray:
        """The mean of the corners of each cell, in the order of the file and in the coordinates of the mesh."""
        by_block = np.concatenate([self.points[block.corners].mean(axis=1) for block in self.blocks])
        return by_block[np.argsort(self.rows)][:, self.axes]

    @property
    def quadrilaterals(self) -> np.ndarray:
        """The (n, 4) faces of the solid cells that have four corners, numbered like the vertices of the mesh."""
        vertices = np.unique(np.concatenate([block.corners.ravel() for block in self.blocks]))
        faces = [block.nodes[:, face] for block in self.blocks for face in block.shape.quadrilaterals]
        return np.searchsorted(vertices, np.vstack([np.zeros((0, 4), int), *faces]))

    @property
    def facts(self) -> dict[str, Any]:
        return {"axes": self.axes, "shapes": [block.name for block in self.blocks]}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        by_block = {f"block{number}": block.nodes for number, block in enumerate(self.blocks)}
        return {"points": self.points, "rows": self.rows, "parents": self.parents} | by_block

    @classmethod
    def read(cls, file: Any, facts: Mapping[str, Any], prefix: str) -> Self:
        """The cells whose `arrays` an HDF5 file holds under the `prefix`."""
        blocks = [Block(name, file[f"{prefix}block{number}"][()]) for number, name in enumerate(facts["shapes"])]
        points, rows, parents = (file[prefix + name][()] for name in ("points", "rows", "parents"))
        return cls(points, facts["axes"], blocks, rows, parents)
