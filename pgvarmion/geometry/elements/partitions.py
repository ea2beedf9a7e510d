"""Cells in each of which a user gives a function one value: those of a mesh file, or equal ones that fill a box."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pgvarmion.geometry.mesh import Mesh

Planes = tuple[tuple[float, ...], ...]  # positions along each axis


class Partition(Protocol):
    @property
    def planes(self) -> Planes:
        """For each axis of a box, the positions between the cells. A mesh has none, as its elements fit its cells."""

    def numbers_at(self, points: np.ndarray) -> np.ndarray:
        """For each of (n, d) points, the place of its cell in the user's list of values."""


@dataclass(frozen=True, eq=False)
class MeshPartition:
    mesh: Mesh
    numbers: np.ndarray  # for each simplex
    planes = ()

    def numbers_at(self, points: np.ndarray) -> np.ndarray:
        return self.numbers[self.mesh.locate(points, tolerance=np.inf)[0]]


@dataclass(frozen=True, eq=False)
class BoxPartition:
    planes: Planes
    numbers: np.ndarray  # with one axis for each axis of the box

    def numbers_at(self, points: np.ndarray) -> np.ndarray:
        return self.numbers[tuple(map(np.searchsorted, self.planes, points.T))]
