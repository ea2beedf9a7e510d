"""The interfaces of point sets and of their norms, through which all code outside this folder uses them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.elements.patches import Patches
from pgvarmion.geometry.mesh import ArrayWriter, Mesh


class Interpolation(NamedTuple):
    """A linear map from values on one point set to values on another, as a matrix for each axis of the values.

    The map is the Kronecker product of the matrices, unless it is `pointwise`. Then row k of every matrix belongs to
    the same target point k. None stands for the identity. If the targets are `picked`, they are only those of the
    product's flat results.
    """

    matrices: list[Any]
    pointwise: bool = False
    has_components: bool = False  # whether the values have a further, last axis, which the map leaves alone
    picked: np.ndarray | None = None


class Part(NamedTuple):
    """A part of a domain: a face, a region of its mesh, where a condition holds, or else all of it."""

    face: str | None = None
    region: str | None = None
    holds: Callable[[np.ndarray], np.ndarray] | None = None  # whether the condition holds at each of (n, d) points
    planes: Sequence[Sequence[float]] = ((), (), ())  # for each axis, where that condition switches


class PointSet(Hashable, Protocol):
    """Points with a quadrature rule, at which f or u is sampled: a tensor `Grid`, or the `MeshNodes` of a mesh.

    The values of n functions on it are an array (n, *shape). `box` is always the least box around the domain.
    """

    refinement_advice: ClassVar[str]  # the remedy that a message gives if these points are too few

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values of one function."""

    @property
    def size(self) -> int:
        """The number of points."""

    @property
    def points(self) -> np.ndarray:
        """The coordinates of all points, in the C order of `shape`: (size, d)."""

    @property
    def coordinates(self) -> list[np.ndarray]:
        """An array for each of x, y and z: the nodes of that axis of a grid, or that coordinate of every node."""

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The nodes of each axis along which the points form a tensor product. A mesh has none."""

    @property
    def volumes(self) -> np.ndarray:
        """The positive quadrature weight of each point, in `shape`."""

    @property
    def plain(self) -> "PointSet":
        """The same points, for values without components."""

    @property
    def radial_power(self) -> int:
        """The power of the radius x in the weights: 0, or 1 in cylindrical and 2 in spherical coordinates."""

    @property
    def mesh(self) -> Mesh | None:
        """The mesh that the points are the nodes of, if any."""

    def describe(self) -> str:
        """A few words by which a message tells these points from others."""

    def matches(self, other: "PointSet") -> bool:
        """Whether the other points are the same, in the same order, up to round-off."""

    @property
    def linear_elements(self) -> np.ndarray:
        """Straight simplices that join the points, as (simplices, d + 1) numbers of points."""

    @property
    def coarse_elements(self) -> np.ndarray:
        """The same, but without the points on the edges of quadratic elements."""

    def face(self, name: str, box: Box) -> "PointSet":
        """The points on a named part of the boundary, with a quadrature rule for that part."""

    def part_names(self) -> tuple[Sequence[str], Sequence[str]]:
        """The names of the faces, and those of the regions."""

    def has_faces_of(self, other: "PointSet") -> bool:
        """Whether values on the faces of the other points can be interpolated to the faces of these."""

    def margins(self, box: Box, is_box_exact: bool) -> Any:
        """How far outside the box, along each axis, a point may lie before it is refused without a closer look."""

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each of (n, d) points of the box lies in the domain."""

    def cutoff(self, points: np.ndarray, faces: Sequence[str], steepness: float, box: Box) -> np.ndarray:
        """A function that is 0 on the faces and rises quickly to 1 away from them, at (n, d) points: (n,)."""

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """For (n, *shape) values v, the (n, size) rows d with d·w = ∫ v w for all flat values w."""

    def norm(self, gradient_weight: float) -> "Norm":
        """The norm ‖u‖² = ∫ u² + gradient_weight ∫ |∇u|² of values on these points."""

    def fourth_differences(self, values: np.ndarray) -> np.ndarray:
        """Local combinations of (n, *shape) values that give 0 for cubics, and keep the variance of white noise.

        The result is (n, combinations). There are none if the points are too few.
        """

    def evaluate(self, on_axes: Callable[[Any], np.ndarray], at_points: Callable[[Any], np.ndarray]) -> np.ndarray:
        """The (n, *shape) values of functions, by `on_axes(nodes of each axis)` if possible, or `at_points(points)`."""

    def interpolation_at(self, points: np.ndarray) -> Interpolation:
        """The map from values here to values at (n, d) points."""

    def gradients_at(self, points: np.ndarray) -> list[Interpolation]:
        """For each axis, the map from values here to the derivatives along it at (n, d) points."""

    def off_edges(self, points: np.ndarray) -> np.ndarray:
        """(n, d) points, each moved slightly into one cell, so that a gradient and a material share that cell."""

    def patches(self, part: Part, box: Box) -> tuple["PointSet", Patches]:
        """Points that cover a part of the domain up to its edges, and the polynomial pieces that they form there."""

    def interpolation_to(self, target: "PointSet", box: Box | None = None) -> Interpolation:
        """The map from values here to values on `target`. With the box, Gauss points interpolate by a polynomial."""

    def covered_part(self, target: "PointSet") -> "PointSet":
        """Where to evaluate a function on this domain, to get it on `target`, which may reach a little further."""

    def without_masked(self, values: Any) -> Any:
        """Values on the whole of a masked grid, reduced to the nodes that the mask keeps. Others are unchanged."""

    def middle_plane(self, values: np.ndarray) -> np.ndarray:
        """For pictures: (..., *shape) values as (..., x, y), at the middle of z, and masked outside the domain."""

    def picture(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        """The `middle_plane` of one function on evenly spaced pixels, and their `extent` for `imshow`."""

    def cells(self) -> tuple[str, np.ndarray]:
        """Cells that join the points: meshio's name of their type, and (cells, nodes of one) in VTK's order."""

    def named_arrays(self) -> dict[str, np.ndarray]:
        """The arrays, by name, from which another program can tell where the points are."""

    def array_axes(self, role: str = "node", face: str | None = None) -> dict[str, int]:
        """The name and length of each axis of a function's values in a file. The role is "node" or "sensor"."""

    def write(self, writer: ArrayWriter, role: str = "node", faces: Sequence[str] = ()) -> dict[str, Any] | None:
        """Store the `array_axes`, also of the faces. Returns the description, if any, that `read_points` needs."""


class Norm(ABC):
    """The discrete norm ‖u‖² = ∫ u² + gradient_weight ∫ |∇u|² of values on the points `nodes`.

    `gradients` holds one matrix for each axis of the array of values, and is empty for the L2 norm. To get the gradient
    term of the norm, apply each matrix along its axis, square the results, and sum them with the quadrature weights of
    the nodes.
    """

    nodes: PointSet
    gradients: Any

    @abstractmethod
    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Vectors whose Euclidean length is the norm: (n, *nodes.shape) -> (n, nodes.size)."""

    @abstractmethod
    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""

    @abstractmethod
    def dual(self, values: np.ndarray) -> np.ndarray:
        """For (n, *nodes.shape) values v, the rows d with d·u = (v, u) for all flat values u."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The norm of each function: (n, *nodes.shape) -> (n,)."""
        white = self.whiten(values)
        return np.sqrt(np.einsum("ij,ij->i", white, white))

    def random_tests(self, count: int = 48) -> np.ndarray:
        """(count, nodes) rows d_k of white noise, with Σ_k (d_k·v)² ≈ ‖v‖² for any flat values v."""
        noise = np.random.default_rng(0).standard_normal((count, self.nodes.size)) / np.sqrt(count)
        return self.dual(self.unwhiten(noise))
