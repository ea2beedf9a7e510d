"""The domain of a problem, with its finite elements: a box, or a mesh from a file."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.geometry.box import AXES, FACES, Box, FacePart, checked_points, faces_of
from pgvarmion.geometry.elements.partitions import BoxPartition, MeshPartition, Partition
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.line import piecewise_lobatto
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.geometry.points import PointSet

MAX_QUADRATIC_NODES = 60_000  # on a mesh with more, f and u are stored at the vertices alone
_MAX_BLOCK_VALUES = 5_000_000
_PROBED_CELLS = 1000


def indicator(region: str) -> str:
    """The name of the variable that is 1 in a region and 0 elsewhere. Its space keeps it apart from users' names."""
    return f"in {region}"


def uncut(face: str) -> str:
    """The name of a copy of a boundary from which other conditions have taken facets. It takes no condition."""
    return f"whole: {face}"


def whole_faces(names: Sequence[str], points: PointSet) -> tuple[str, ...]:
    """The names without those of the parts of a box's faces, and of the faces that have lost such parts."""
    parts = points.parts if isinstance(points, Grid) else {}
    return tuple(name for name in names if name not in parts and uncut(name) not in parts)


class Domain(ABC):
    """All that depends on the shape of a domain and on how it is divided into elements.

    A face is a named part of the boundary. Where a method takes `face=None`, that means the whole domain.
    """

    box: Box  # the smallest box that contains the domain
    faces: tuple[str, ...]  # the faces that take a boundary condition
    axis_faces: tuple[str, ...]  # those among the `faces` that lie at the radius 0, and so have no area
    supports: tuple[str, ...] = ()  # the sets of edges or vertices at which a body is held
    elements: tuple[int, ...]  # the number of elements along each axis of a box, or in the whole mesh
    unknowns: int  # the number of finite element functions
    max_unknowns: int
    meshes: tuple[Mesh, ...] = ()  # the meshes that must be stored with a problem in order to restore it
    cell_arrays: tuple[str, ...] = ()  # the names of the mesh file's arrays on the cells that the coefficients use
    parts: Mapping[str, FacePart] = MappingProxyType({})  # the named parts of the faces of a box
    margin = 0.0  # how far a point may lie outside `box`, as a fraction of each side
    max_superposed_values = 0  # the memory, in numbers, for solving each Fourier mode of the random loads only once

    @abstractmethod
    def nodes(self) -> PointSet:
        """The points at which the solution is sampled."""

    @abstractmethod
    def probe_variables(self, face: str | None) -> dict[str, np.ndarray]:
        """The coordinates and region indicators of up to about 1000 points, at which formulas are checked."""

    @abstractmethod
    def depth(self, face: str) -> float:
        """The volume of the domain divided by the area of a face."""

    @abstractmethod
    def block_size(self) -> int:
        """How many samples are solved at once."""

    @abstractmethod
    def factor_width(self, unknowns: float) -> float:
        """About how many entries a row of the LU factors has, if the domain is refined to so many unknowns."""

    @abstractmethod
    def partition(self, count: int, centres: np.ndarray | None) -> Partition | None:
        """The cells that `count` values belong to, or None if they belong to no cells.

        The values lie at (count, 2 or 3) `centres`. Without those, they are in the order of the cells of a mesh file.
        """

    @abstractmethod
    def overlap(self, face: str, other: str) -> np.ndarray:
        """Whether each facet of a face belongs to the other face too. A face of a box counts as one facet."""

    @abstractmethod
    def as_mesh(self) -> Mesh:
        """A mesh with the domain's shape, regions and faces, by which it is drawn."""

    @abstractmethod
    def on_face(self, face: str) -> tuple[dict[str, Any], np.ndarray]:
        """The variables of the coefficients at n points of a face, and the outward normals there: (d, n) or (d, 1)."""

    def is_outer(self, face: str) -> bool:
        """Whether all of a named face lies between the domain and its surroundings."""
        return face in self.faces

    def unresolved_distance(self, point: np.ndarray) -> float:
        """The distance from a point within which the nodes and the elements cannot follow a singularity there."""
        distances = np.sort(np.linalg.norm(self.nodes().points - point, axis=1))
        return float(distances[: 4 ** len(point)][-1])

    def band_width(self, unknowns: float) -> float:
        """The same as `factor_width` for a matrix that is used only once. On a box, that is factored as a band."""
        return self.factor_width(unknowns)

    def sensors(self) -> PointSet:
        """The points at which the inputs are sampled. By default they are the `nodes`."""
        return self.nodes()

    def nodes_with_kinks(self, interfaces: Sequence[np.ndarray]) -> PointSet | None:
        """As many points as `nodes`, which also resolve kinks of u on the planes `interfaces` of each axis.

        The result is None if the `nodes` cannot be improved on.
        """
        return None

    def nodes_at_kinks(self, interfaces: Sequence[np.ndarray]) -> PointSet:
        """The `nodes`, with a kink of their interpolants on each of those planes that passes through them."""
        return self.nodes()

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Whether each of (n, d) points of `box` lies in the domain, and the (n,) indicator of each region there."""
        return np.ones(len(points), dtype=bool), {}

    def variables_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The coordinates and the region indicators at (n, d) points."""
        return dict(zip(AXES, points.T, strict=False)) | self.locate(points)[1]

    def normal_axis(self, face: str | None) -> int | None:
        """The axis that is normal to a face, if the kind of domain guarantees one."""
        return None

    def peak_grids(self) -> list[PointSet]:
        """The point sets on which a random load is scanned for its largest value."""
        return [Grid.on_box(self.box, [(1001, 81, 21)[len(self.box) - 1]] * len(self.box), "uniform")]

    def stored_settings(self) -> dict[str, str]:
        """The keys under `mesh` by which a stored problem names its `meshes`."""
        return {}

    def checked_points(self, points: Any) -> np.ndarray:
        """A user's points as (n, d) floats. Those outside `box` are refused here, and others when they are located."""
        return checked_points(points, self.box, self.margin * np.ptp(self.box, axis=1))


def box_mesh(edges: Sequence[np.ndarray], radial_power: int = 0) -> Mesh:
    """The cells between these edges of each axis, divided into simplices. The boundaries are the faces of the box."""
    grid = Grid.from_rules([(x, x) for x in edges])
    plain, faces = Mesh(grid.points, grid.linear_elements), {}
    for face in faces_of(len(edges)):
        axis, side = FACES[face]
        faces[face] = plain.exterior[(plain.vertices[plain.exterior, axis] == edges[axis][-side]).all(axis=1)]
    return Mesh(plain.vertices, plain.cells, boundaries=faces, radial_power=radial_power)


@dataclass
class BoxDomain(Domain):
    """A box with B-splines of one `degree`. Sensors and nodes are grids, each given by its counts and its rule."""

    box: Box
    elements: tuple[int, ...]
    degree: int
    periodic: tuple[str, ...]
    sensor_grid: tuple[tuple[int, ...], str]
    node_grid: tuple[tuple[int, ...], str]
    radial_power: int = 0

    def __post_init__(self) -> None:
        self.dimension = len(self.box)
        self.faces = tuple(face for face in faces_of(self.dimension) if AXES[FACES[face][0]] not in self.periodic)
        self.axis_faces = ("left",) if self.radial_power and self.box[0][0] == 0 else ()
        self.unknowns = prod(count + self.degree for count in self.elements)
        self.max_unknowns = (200_000, 300_000, 40_000)[self.dimension - 1]

    def sensors(self) -> Grid:
        return self._own(Grid.on_box(self.box, *self.sensor_grid))

    def nodes(self) -> Grid:
        return self._own(Grid.on_box(self.box, *self.node_grid))

    def _own(self, grid: Grid) -> Grid:
        return replace(grid.revolved(self.radial_power), parts=dict(self.parts))

    def nodes_with_kinks(self, interfaces: Sequence[np.ndarray]) -> Grid | None:
        """An axis follows its interfaces if it has enough nodes for a cubic in each layer."""
        rules, kinks = Grid.on_box(self.box, *self.node_grid).rules, []
        for axis, (places, (low, high)) in enumerate(zip(interfaces, self.box, strict=True)):
            count = len(rules[axis][0])
            kinks.append(places.tolist() if 3 * (len(places) + 1) < count else [])
            if kinks[axis]:
                rules[axis] = piecewise_lobatto(np.r_[low, places, high], count)
        return self._own(Grid.from_rules(rules, kinks)) if any(kinks) else None

    def nodes_at_kinks(self, interfaces: Sequence[np.ndarray]) -> Grid:
        grid, kinks = self.nodes(), []
        for x, places in zip(grid.nodes, interfaces, strict=True):
            numbers = np.flatnonzero((np.abs(x[:, None] - places) < 1e-9 * np.ptp(x)).any(axis=1))
            has_room = np.diff(np.r_[0, numbers, len(x) - 1]).min() >= 3  # for a cubic in each layer
            kinks.append(x[numbers].tolist() if has_room else [])
        return replace(grid, kinks=kinks) if any(kinks) else grid

    def probe_variables(self, face: str | None) -> dict[str, np.ndarray]:
        grid = Grid.on_box(self.box, [(201, 33, 11)[self.dimension - 1]] * self.dimension)
        return dict(zip(AXES, (grid.face(face, self.box) if face else grid).points.T, strict=False))

    def side(self, face: str) -> tuple[int, int]:
        """The entry of `FACES` for a face, or for the face of a part."""
        return FACES[self.parts[face].face if face in self.parts else face]

    def on_face(self, face: str) -> tuple[dict[str, Any], np.ndarray]:
        axis, side = self.side(face)
        return self.probe_variables(face), (2 * side - 1) * np.eye(self.dimension)[axis, :, None]

    def depth(self, face: str) -> float:
        return float(np.ptp(self.box[self.side(face)[0]]))

    def overlap(self, face: str, other: str) -> np.ndarray:
        return np.array([face == other])

    def unresolved_distance(self, point: np.ndarray) -> float:
        """Splines oscillate around a singularity, and those of a higher degree do so for more elements."""
        size = float(np.max(np.ptp(self.box, axis=1) / self.elements))
        return max(super().unresolved_distance(point), (self.degree + self.dimension - 1) * size)

    def partition(self, count: int, centres: np.ndarray | None) -> Partition | None:
        """Only the centres of equal cells count. Those of graded cells cannot be told from nodes."""
        if centres is None:
            return None
        unit = (centres[:, : self.dimension] - np.array(self.box)[:, 0]) / np.ptp(self.box, axis=1)
        shape = [len(np.unique(x.round(6))) for x in unit.T]
        places = unit * shape - 0.5
        if prod(shape) != count or np.abs(places - places.round().clip(0, np.array(shape) - 1)).max() > 1e-3:
            return None
        numbers = np.empty(shape, dtype=int)
        numbers[tuple(places.round().astype(int).T)] = np.arange(count)
        planes = (np.linspace(*ends, cells + 1)[1:-1] for ends, cells in zip(self.box, shape, strict=True))
        return BoxPartition(tuple(tuple(x.tolist()) for x in planes), numbers)

    def block_size(self) -> int:
        """Few enough samples that their arrays stay in the processor's cache."""
        values = self.unknowns + prod(self.sensor_grid[0]) + prod(self.node_grid[0])
        return min((500, 100, 20)[self.dimension - 1], max(10, _MAX_BLOCK_VALUES // values))

    def factor_width(self, unknowns: float) -> float:
        in_a_plane = 2 * (self.degree + 1) ** 2 * np.log2(unknowns)
        return min(self.band_width(unknowns), in_a_plane if self.dimension == 2 else np.inf)

    def band_width(self, unknowns: float) -> float:
        return (self.degree + 1) * unknowns ** (1 - 1 / self.dimension)

    def as_mesh(self) -> Mesh:
        return box_mesh([np.linspace(*ends, 5) for ends in self.box])

    def normal_axis(self, face: str | None) -> int | None:
        return self.side(face)[0] if face else None

    def peak_grids(self) -> list[PointSet]:
        """A uniform grid, and the points at which a data set stores f: the sensors, and in 1D also the nodes."""
        return [*super().peak_grids(), self.sensors(), *([self.nodes()] if self.dimension == 1 else [])]


@dataclass(kw_only=True)
class DividedBox(BoxDomain):
    """A box with named `parts` of its faces. They are among the boundaries of the mesh `outline`."""

    outline: Mesh
    with_conditions: tuple[str, ...]  # the faces and parts that take a boundary condition
    parts: Mapping[str, FacePart] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.faces = self.with_conditions

    def probe_variables(self, face: str | None) -> dict[str, np.ndarray]:
        if face is None:
            return super().probe_variables(None)
        return dict(zip(AXES, self.outline.vertices[self.outline.boundaries[face]].mean(axis=1).T, strict=False))

    def overlap(self, face: str, other: str) -> np.ndarray:
        return self.outline.among(self.outline.boundaries[face], self.outline.boundaries[other])

    def is_outer(self, face: str) -> bool:
        return True

    def as_mesh(self) -> Mesh:
        return replace(self.outline, boundaries={face: self.outline.boundaries[face] for face in self.faces})


@dataclass
class MeshDomain(Domain):
    """A mesh with Lagrange elements of one `degree`. Its faces are its named boundaries. Sensors and nodes coincide."""

    mesh: Mesh
    degree: int
    file_name: str
    margin = 0.1  # curved cells may bulge beyond their nodes
    max_superposed_values = 80_000_000

    def __post_init__(self) -> None:
        self.box, self.meshes = self.mesh.box, (self.mesh,)
        self.faces = tuple(face for face in self.mesh.boundaries if not face.startswith(uncut("")))
        self.axis_faces = tuple(face for face in self.faces if self.mesh.lie_on_axis(self.mesh.boundaries[face]).all())
        self.supports = tuple(self.mesh.supports)
        self.elements, self.cell_arrays = (len(self.mesh.cells),), tuple(self.mesh.cell_values)
        self.unknowns = nodes_of_mesh(self.mesh, self.degree, None).size
        self.max_unknowns = 1_000_000

    def nodes(self) -> MeshNodes:
        is_quadratic = self.degree > 1 and self.mesh.quadratic_numbering.size <= MAX_QUADRATIC_NODES
        return nodes_of_mesh(self.mesh, 2 if is_quadratic else 1, None)

    def indicators(self, cells: Any = slice(None)) -> dict[str, np.ndarray]:
        """The value of each region's indicator, and of each of the `cell_arrays`, in the given cells or in all."""
        regions, count = self.mesh.regions.items(), len(self.mesh.cells)
        found = {indicator(name): np.bincount(rows, minlength=count).astype(np.int8)[cells] for name, rows in regions}
        return found | {name: values[cells] for name, values in self.mesh.cell_values.items()}

    def probe_variables(self, face: str | None) -> dict[str, np.ndarray]:
        simplices = self.mesh.part(face) if face else self.mesh.cells
        chosen = slice(None, None, 1 + len(simplices) // _PROBED_CELLS)
        centres = self.mesh.vertices[simplices[chosen]].mean(axis=1)
        return dict(zip(AXES, centres.T, strict=False)) | ({} if face else self.indicators(chosen))

    def on_face(self, face: str) -> tuple[dict[str, Any], np.ndarray]:
        mesh, facets = self.mesh, self.mesh.boundaries[face]
        centres = dict(zip(AXES, mesh.vertices[facets].mean(axis=1).T, strict=False))
        normals = mesh.normals(facets, np.full((1, mesh.dimension), 1 / mesh.dimension))[:, 0]
        return centres | self.indicators(mesh.cells_behind(facets)), normals.T

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        cells, _ = self.mesh.locate(points)
        return cells >= 0, self.indicators(cells)

    def depth(self, face: str) -> float:
        return float(self.nodes().volumes.sum() / self.nodes().face(face, self.box).volumes.sum())

    def overlap(self, face: str, other: str) -> np.ndarray:
        return self.mesh.among(self.mesh.boundaries[face], self.mesh.boundaries[other])

    def is_outer(self, face: str) -> bool:
        return bool(self.mesh.among(self.mesh.boundaries[face], self.mesh.exterior).all())

    def partition(self, count: int, centres: np.ndarray | None) -> Partition | None:
        mesh, parents = self.mesh, self.mesh.parents
        if count != parents[-1] + 1:
            return None
        if centres is None:
            return MeshPartition(mesh, parents)
        is_in_space = centres.shape[1] > mesh.dimension
        own = centres[:, mesh.file_cells.axes] if mesh.file_cells and is_in_space else centres[:, : mesh.dimension]
        distances, nearest = KDTree(own).query(mesh.file_centres)
        sizes = np.ptp(mesh.vertices[mesh.cells], axis=1).max(axis=1)
        is_matched = len(np.unique(nearest)) == count and (distances[parents] < 0.2 * sizes).all()
        return MeshPartition(mesh, nearest[parents]) if is_matched else None

    def block_size(self) -> int:
        """Larger blocks than on a box, because each block evaluates the Fourier modes of the loads at all nodes."""
        return min(100, max(10, 3 * _MAX_BLOCK_VALUES // (self.unknowns + 2 * self.nodes().size)))

    def factor_width(self, unknowns: float) -> float:
        """In 3D this was fitted to fins and blocks. A thin part, with many nodes on its boundary, has fewer."""
        if self.mesh.dimension == 2:
            return 20 * unknowns**0.2
        thickness = self.unknowns / (self.mesh.is_exterior.sum() * self.degree**2 / 2)
        return 5 * unknowns**0.35 * max(1, thickness * (unknowns / self.unknowns) ** (1 / 3)) ** 0.65

    def as_mesh(self) -> Mesh:
        return self.mesh

    def stored_settings(self) -> dict[str, str]:
        return {"file": self.file_name, "checksum": self.mesh.checksum}
