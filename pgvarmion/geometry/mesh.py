"""A mesh of intervals, triangles or tetrahedra, with named boundaries and regions."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Protocol, Self

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.geometry.box import Box, radial_weight
from pgvarmion.geometry.elements.file_cells import FileCells
from pgvarmion.geometry.elements.simplex import Numbering, gauss_rule, lattice_points, shape_gradients, shape_values

# A point may lie this far outside a cell, relative to its size, because straight facets cut into a curved boundary.
_TOLERANCE = 0.05
_NEAREST_CELLS = 6


class ArrayWriter(Protocol):
    """What this folder uses of `io.hdf5.Writer`, which it may not import."""

    @property
    def facts(self) -> dict[str, Any]: ...
    def describe(self, **facts: Any) -> None: ...
    def require_version(self, version: int) -> None: ...
    def axis(self, name: str, nodes: np.ndarray, weights: np.ndarray | None = None) -> None: ...
    def array(self, name: str, values: Any, axes: Any = None) -> None: ...


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh whose cells are rows of vertex numbers. Its facets are the simplices that bound the cells."""

    vertices: np.ndarray  # (n, d)
    cells: np.ndarray  # (cells, d + 1)
    midpoints: np.ndarray | None = None  # (edges, d) in the order of `Numbering`, if the edges are curved
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)  # (facets, d) for each name
    regions: dict[str, np.ndarray] = field(default_factory=dict)  # the numbers of its cells for each name
    file_cells: FileCells | None = None  # the cells of its file, unless they are these simplices in these coordinates
    cell_values: dict[str, np.ndarray] = field(default_factory=dict)  # (cells,) for each array that formulas may use
    radial_power: int = 0  # if x is a radius, the power of it with which all integrals are weighted
    original: "Mesh | None" = None  # the mesh that this one was split from, which decides what lies inside
    thickness: np.ndarray | None = None  # (cells,) for a flat body that is not 1 thick; it weighs all integrals too
    supports: dict[str, np.ndarray] = field(default_factory=dict)  # (n, 2) edges or (n, 1) vertices for each name

    @property
    def dimension(self) -> int:
        return self.vertices.shape[1]

    @property
    def order(self) -> int:
        """The degree of the map from the reference cell."""
        return 1 if self.midpoints is None else 2

    @cached_property
    def box(self) -> Box:
        points = self.vertices if self.midpoints is None else np.vstack([self.vertices, self.midpoints])
        return tuple((float(x.min()), float(x.max())) for x in points.T)

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256(repr([list(self.boundaries), list(self.regions)]).encode())
        for values in (self.vertices, self.cells, self.midpoints, *self.boundaries.values(), *self.regions.values()):
            digest.update(b"" if values is None else np.asarray(values, "<f8").tobytes())
        for name, values in (self._newer_arrays | self._arrays_of_decks).items():
            digest.update(name.encode() + np.asarray(values, "<f8").tobytes())
        digest.update(bytes(self.radial_power) + "".join(self.supports).encode())
        return digest.hexdigest()[:16]

    @property
    def _newer_arrays(self) -> dict[str, np.ndarray]:
        """The arrays that need format version 3, by the ends of their stored names."""
        of_file = self.file_cells.arrays if self.file_cells else {}
        arrays = {f"values_{name}": values for name, values in self.cell_values.items()}
        return arrays | {f"file_{name}": values for name, values in of_file.items()}

    @property
    def _arrays_of_decks(self) -> dict[str, np.ndarray]:
        """The arrays that need format version 4."""
        arrays = {f"support{number}": each for number, each in enumerate(self.supports.values())}
        return arrays | ({} if self.thickness is None else {"thickness": self.thickness})

    def part(self, name: str) -> np.ndarray:
        """The simplices of a boundary or of a support."""
        return self.supports[name] if name in self.supports else self.boundaries[name]

    @property
    def parents(self) -> np.ndarray:
        """For each cell, the number of the file's cell that it is a part of."""
        return self.file_cells.parents if self.file_cells else np.arange(len(self.cells))

    @property
    def file_centres(self) -> np.ndarray:
        """The mean of the corners of each of the file's cells."""
        return self.file_cells.centres if self.file_cells else self.vertices[self.cells].mean(axis=1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self.checksum == other.checksum

    def __hash__(self) -> int:
        return hash(self.checksum)

    def write(self, writer: ArrayWriter, name: str = "mesh") -> None:
        """Store the mesh. Its boundaries and regions are numbered, because their names may hold any character."""
        writer.require_version(2)
        writer.array(f"{name}_vertices", self.vertices, [f"{name}_vertex", "coordinate"])
        writer.array(f"{name}_cells", self.cells, [f"{name}_cell", "corner"])
        if self.midpoints is not None:
            writer.array(f"{name}_midpoints", self.midpoints, [f"{name}_edge", "coordinate"])
        for kind, parts in (("boundary", self.boundaries), ("region", self.regions)):
            for number, part in enumerate(parts.values()):
                writer.array(f"{name}_{kind}{number}", part)
        names: dict[str, Any] = {"boundaries": list(self.boundaries), "regions": list(self.regions)}
        for ending, values in self._newer_arrays.items():
            writer.require_version(3)
            writer.array(f"{name}_{ending}", values)
        for ending, values in self._arrays_of_decks.items():
            writer.require_version(4)
            writer.array(f"{name}_{ending}", values)
        if self.supports:
            names["supports"] = list(self.supports)
        if self.cell_values:
            names["cell_values"] = list(self.cell_values)
        if self.file_cells:
            names["file_cells"] = self.file_cells.facts
        if self.radial_power:
            writer.require_version(3)
            names["radial_power"] = self.radial_power
        writer.describe(**{name: names | {"checksum": self.checksum}})

    @classmethod
    def read(cls, file: Any, facts: Mapping[str, Any], name: str = "mesh") -> Self:
        """The mesh that `write` stored in an HDF5 file with the attributes `facts`."""
        boundaries = {part: file[f"{name}_boundary{i}"][()] for i, part in enumerate(facts[name]["boundaries"])}
        regions = {part: file[f"{name}_region{i}"][()] for i, part in enumerate(facts[name]["regions"])}
        midpoints = file[f"{name}_midpoints"][()] if f"{name}_midpoints" in file else None
        of_file = facts[name].get("file_cells")
        file_cells = FileCells.read(file, of_file, f"{name}_file_") if of_file else None
        values = {key: file[f"{name}_values_{key}"][()] for key in facts[name].get("cell_values", ())}
        vertices, cells = file[f"{name}_vertices"][()], file[f"{name}_cells"][()]
        radial_power = facts[name].get("radial_power", 0)
        thickness = file[f"{name}_thickness"][()] if f"{name}_thickness" in file else None
        supports = {part: file[f"{name}_support{i}"][()] for i, part in enumerate(facts[name].get("supports", ()))}
        parts = boundaries, regions, file_cells, values
        return cls(vertices, cells, midpoints, *parts, radial_power, thickness=thickness, supports=supports)

    @cached_property
    def quadratic_numbering(self) -> Numbering:
        return Numbering(self.cells, len(self.vertices), 2)

    @cached_property
    def facets(self) -> np.ndarray:
        """(cells, d + 1, d): the facet opposite each vertex of each cell, with its vertices sorted."""
        corners = range(self.dimension + 1)
        return np.sort(np.stack([np.delete(self.cells, corner, axis=1) for corner in corners], axis=1), axis=2)

    @cached_property
    def facet_numbers(self) -> np.ndarray:
        """(cells, d + 1): a number for each of `facets`, which is the same from both sides."""
        return np.unique(self.keys(self.facets), return_inverse=True)[1].reshape(self.cells.shape)

    @cached_property
    def is_exterior(self) -> np.ndarray:
        """(cells, d + 1): whether each of `facets` belongs to one cell alone."""
        return np.bincount(self.facet_numbers.ravel())[self.facet_numbers] == 1

    @property
    def exterior(self) -> np.ndarray:
        return self.facets[self.is_exterior]

    def keys(self, facets: np.ndarray) -> np.ndarray:
        """One whole number for each facet, whatever the order of its vertices."""
        return np.sort(facets, axis=-1) @ len(self.vertices) ** np.arange(self.dimension)

    def among(self, facets: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Whether each of the facets is one of the others."""
        return np.isin(self.keys(facets), self.keys(others))

    def cells_behind(self, facets: np.ndarray) -> np.ndarray:
        """For each of the facets, the number of a cell that it bounds."""
        keys = self.keys(self.facets).ravel()
        order = np.argsort(keys)
        return order[np.searchsorted(keys[order], self.keys(facets))] // (self.dimension + 1)

    def normals(self, facets: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """The outward unit normals of exterior facets at the barycentric points: (facets, points, d)."""
        outward = self.vertices[facets].mean(axis=1) - self.vertices[self.cells[self.cells_behind(facets)]].mean(axis=1)
        normals = outward[:, None, :, None]
        if self.dimension > 1:
            tangents = np.linalg.qr(self.jacobians(facets, barycentric))[0]
            normals = normals - tangents @ (tangents.swapaxes(2, 3) @ normals)
        return (normals / np.linalg.norm(normals, axis=2, keepdims=True))[..., 0]

    def lie_on_axis(self, facets: np.ndarray) -> np.ndarray:
        """Whether each of the facets lies at the radius 0. None does in Cartesian coordinates."""
        return (self.vertices[facets, 0] < 1e-9 * self.box[0][1]).all(axis=1) & bool(self.radial_power)

    def control_points(self, simplices: np.ndarray) -> np.ndarray:
        """The nodes of the map from the reference simplex: (simplices, nodes, d)."""
        if self.midpoints is None:
            return self.vertices[simplices]
        return np.vstack([self.vertices, self.midpoints])[self.quadratic_numbering.of(simplices)]

    def mapped(self, simplices: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """The places in space of the barycentric points in every simplex: (simplices, points, d)."""
        return shape_values(barycentric, self.order) @ self.control_points(simplices)

    def jacobians(self, simplices: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """∂x/∂ξ at the barycentric points: (simplices, points, d, ξ). Straight simplices give one point for all."""
        gradients = shape_gradients(barycentric[:1] if self.order == 1 else barycentric, self.order)
        return self.control_points(simplices).transpose(0, 2, 1)[:, None] @ gradients

    def measures(self, simplices: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """The ratio of a volume in space to that in the reference simplex: (simplices, points), as for `jacobians`.

        If x is a radius, that volume is the one of the body of revolution. A flat body may have a thickness.
        """
        measures = self._cartesian_measures(simplices, barycentric) * self._thickness_of(simplices)
        if not self.radial_power:
            return measures
        return measures * radial_weight(self.mapped(simplices, barycentric)[:, :, 0].clip(0), self.radial_power)

    def _thickness_of(self, simplices: np.ndarray) -> np.ndarray | float:
        """(simplices, 1): the thickness of cells, or that of a cell behind each facet."""
        if self.thickness is None or simplices.shape[1] < self.dimension:
            return 1.0
        if simplices.shape[1] == self.dimension:
            return self.thickness[self.cells_behind(simplices), None]
        return self.thickness[self._centres.query(self.vertices[simplices].mean(axis=1))[1], None]

    def _cartesian_measures(self, simplices: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        if simplices.shape[1] == 1:  # the boundary of an interval
            return np.ones((len(simplices), 1))
        jacobians = self.jacobians(simplices, barycentric)
        if simplices.shape[1] > self.dimension:
            return np.abs(np.linalg.det(jacobians))
        return np.sqrt(np.linalg.det(jacobians.swapaxes(2, 3) @ jacobians).clip(0))

    def sizes(self, simplices: np.ndarray) -> np.ndarray:
        """The length, area or volume of each of some cells or facets."""
        barycentric, weights = gauss_rule(simplices.shape[1] - 1, 2 if self.order == 1 else 4)
        return (self.measures(simplices, barycentric) * weights).sum(axis=1)

    def locate(self, points: np.ndarray, tolerance: float = _TOLERANCE) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each of (n, d) points, or −1 outside the mesh, and its (n, d + 1) barycentric coordinates.

        Next to small cells, a point may lie in a large or long cell whose centre is not among the nearest centres. So
        the points that are not found at first are tested against every cell that is large enough to reach them.
        """
        if self.original:  # Its tolerance holds, however small the cells at the boundary have become.
            points, is_inside = self.original._pulled_in(points, tolerance)
            cells, barycentric = self._located(points)
            return np.where(is_inside, cells, -1), barycentric
        cells, barycentric = self._located(points)
        return np.where(barycentric.min(axis=1) >= -tolerance, cells, -1), barycentric

    def _pulled_in(self, points: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The points, with those outside moved onto the boundary, and whether each was within the tolerance."""
        cells, barycentric = self._located(points)
        depths, points = barycentric.min(axis=1), points.copy()
        rows = np.flatnonzero(depths < -1e-12)
        inside = barycentric[rows].clip(1e-300)
        shapes = shape_values(inside / inside.sum(axis=1, keepdims=True), self.order)
        points[rows] = np.einsum("nk,nka->na", shapes, self.control_points(self.cells[cells[rows]]))
        return points, depths >= -tolerance

    def _located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last result is kept, because values, gradients and coefficients often need the same points."""
        kept = self._last_located
        if (found := kept.get(key := np.asarray(points, float).tobytes())) is None:
            kept.clear()
            found = kept[key] = self._searched(points)
        return found[0].copy(), found[1].copy()

    @cached_property
    def _last_located(self) -> dict[bytes, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _searched(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres, nearest = self._centres, min(_NEAREST_CELLS, len(self.cells))
        candidates = centres.query(points, range(1, nearest + 1))[1]
        cells, barycentric = self._deepest(points, np.arange(len(points)).repeat(nearest), candidates.ravel())
        if (not_found := np.flatnonzero(barycentric.min(axis=1) < -1e-9)).size:
            radii = np.linalg.norm(self.control_points(self.cells) - centres.data[:, None], axis=2).max(axis=1)
            near = KDTree(points[not_found]).query_ball_point(centres.data, 1.3 * radii)
            which = np.r_[np.arange(len(not_found)), np.fromiter(chain.from_iterable(near), int)]
            candidates = np.r_[cells[not_found], np.arange(len(near)).repeat([len(each) for each in near])]
            cells[not_found], barycentric[not_found] = self._deepest(points[not_found], which, candidates)
        return cells, barycentric

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.vertices[self.cells].mean(axis=1))

    @cached_property
    def _inverse_edges(self) -> np.ndarray:
        return np.linalg.inv(self.vertices[self.cells[:, 1:]] - self.vertices[self.cells[:, :1]])

    @cached_property
    def _bulges(self) -> np.ndarray:
        """How far below 0 the barycentric coordinates of a straight cell may be in the curved one: (cells, d + 1)."""
        straight = lattice_points(self.dimension, 2) @ self.vertices[self.cells]
        shifts = (self.control_points(self.cells) - straight) @ self._inverse_edges
        return 0.5 + 1.5 * np.abs(np.concatenate([shifts.sum(axis=2, keepdims=True), shifts], axis=2)).max(axis=1)

    def _deepest(self, points: np.ndarray, which: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Among the candidate pairs (points[which], cells), the cell in which each point lies furthest inside."""
        barycentric = self.barycentric_in(points[which], cells)
        order = np.lexsort([-barycentric.min(axis=1), which])
        best = order[np.searchsorted(which[order], np.arange(len(points)))]
        return cells[best], barycentric[best]

    def barycentric_in(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The barycentric coordinates of each point in its cell. In a curved cell, Newton's method finds them."""
        xi = np.einsum("na,nab->nb", points - self.vertices[self.cells[cells, 0]], self._inverse_edges[cells])
        barycentric = np.c_[1 - xi.sum(axis=1), xi]
        if self.order == 1 or not (near := np.flatnonzero((barycentric > -self._bulges[cells]).all(axis=1))).size:
            return barycentric
        nodes, found = self.control_points(self.cells[cells[near]]), barycentric[near]
        for _ in range(7):
            misfit = points[near] - np.einsum("nk,nka->na", shape_values(found, 2), nodes)
            step = np.linalg.solve(nodes.transpose(0, 2, 1) @ shape_gradients(found, 2), misfit[:, :, None])[:, :, 0]
            xi = (found[:, 1:] + step).clip(-2, 3)
            found = np.c_[1 - xi.sum(axis=1), xi]
        barycentric[near] = np.where(np.abs(step).max(axis=1, keepdims=True) < 1e-6, found, -1)
        return barycentric
