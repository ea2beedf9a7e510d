"""What the search for a mesh needs of one: how to make it coarser and finer, and where a solution needs it finer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.spaces.base import Space


class Details(NamedTuple):
    """For each cell, the part of some solutions that a coarser space cannot hold, and the cell's relative size."""

    peaks: np.ndarray  # the largest value of that part
    norms: np.ndarray  # its L2 norm
    sizes: np.ndarray


class SolverMesh(ABC):
    """Elements and their degree. Its *cells* are what can be split: simplices, or on a box the slabs along an axis."""

    problem: Problem
    degree: int
    share_of_change = 1.0  # The error on this mesh is at most about this share of the change from the `coarser` one.

    @property
    @abstractmethod
    def unknowns(self) -> int:
        """The number of scalar basis functions."""

    @property
    @abstractmethod
    def elements(self) -> tuple[int, ...]:
        """The number of elements along each axis, or of simplices."""

    @property
    @abstractmethod
    def search_limit(self) -> int:
        """The most `unknowns` of a mesh of this kind that the solver chooses by itself."""

    @abstractmethod
    def factor_width(self) -> float:
        """About how many entries a row of the LU factors of a scalar problem has."""

    @abstractmethod
    def space(self, layout: Layout) -> Space: ...

    @abstractmethod
    def coarser(self) -> "SolverMesh | None":
        """A mesh that is less accurate everywhere, if there is one."""

    @abstractmethod
    def finer(self, most_unknowns: float) -> "SolverMesh | None":
        """A mesh that is more accurate everywhere, if one is small enough."""

    @abstractmethod
    def thinned(self) -> "SolverMesh | None":
        """A mesh with fewer `own_nodes` that keeps the layers and the interfaces, if there is one."""

    @abstractmethod
    def own_nodes(self) -> PointSet:
        """Output nodes between which the solutions on this mesh can be interpolated without loss."""

    @abstractmethod
    def refined(self, is_marked: np.ndarray) -> "SolverMesh":
        """A mesh that is more accurate at least in the marked cells."""

    @abstractmethod
    def details(self, coefficients: np.ndarray) -> Details:
        """The details of the scalar functions with these (n, unknowns) coefficients. The largest of the n counts."""

    @abstractmethod
    def cells_at(self, points: np.ndarray) -> np.ndarray:
        """The numbers of the cells that hold each of (n, d) points: (n, 1) for simplices, and (n, d) for slabs."""

    @abstractmethod
    def centres_at(self, points: np.ndarray) -> np.ndarray:
        """The centre of the element that holds each of (n, d) points."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """A few numbers that tell a reader what the mesh is like."""

    @abstractmethod
    def recipe(self) -> dict[str, Any]:
        """All that `stored_mesh` needs, beside the problem, to make this mesh again."""


@dataclass(frozen=True)
class FollowingNodes:
    """The `own_nodes` of a mesh that has been `thinned` so many times. They replace the default output nodes."""

    mesh: SolverMesh
    thinnings: int

    @cached_property
    def points(self) -> PointSet | None:
        mesh: SolverMesh | None = self.mesh
        for _ in range(self.thinnings):
            mesh = mesh and mesh.thinned()
        return mesh.own_nodes() if mesh else None
