"""A mesh to solve on, made from the cells of a file, with its named boundaries and regions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.elements.file_cells import FileCells
from pgvarmion.geometry.elements.into_simplices import (
    curved_midpoints,
    facet_candidates,
    facets_within,
    right_handed,
    split,
)
from pgvarmion.geometry.elements.mesh_defects import require_joined, require_sound
from pgvarmion.geometry.elements.shapes import Block, cell_count, grouped, in_vtk_order, taken
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io.meshes.mesh_contents import MeshFile
from pgvarmion.io.meshes.mesh_files import mesh_format, read_first
from pgvarmion.io.meshes.tags import plain_name, with_numbered_boundaries, with_numbered_regions
from pgvarmion.io.text import existing_file
from pgvarmion.progress import announce

_ANNOUNCED_BYTES = 3_000_000


def read_mesh_file(
    path: str | Path, tags: str | None = None, facets: str | None = None, check: bool = True, numbered: bool = True
) -> Mesh:
    """Read and check a mesh. Unused nodes are dropped, and the others keep their order.

    `tags`, `facets` and `check` are the keys of a problem file. The result has all arrays with one number for each
    cell as its `cell_values`. An array on facets may mean anything, so in VTK and XDMF files it marks boundaries only
    if they are asked for, by `facets` or by `numbered`.
    """
    if existing_file(path).stat().st_size > _ANNOUNCED_BYTES:
        announce(f"reading and checking {path}")
    stored = read_first(path)
    with located("tags" if tags else path):
        stored = with_numbered_regions(stored, Path(path), tags)
    if facets or numbered or mesh_format(path) == "dolfin":
        with located("facets" if facets else path):
            stored = with_numbered_boundaries(stored, Path(path), facets, tags)
    with located(path):
        if check and stored.unapplied:
            raise InputError(
                f"The file has {', '.join(dict.fromkeys(stored.unapplied))}, which would change the solution, but "
                "cannot be applied. Mesh the body in one piece, or set `mesh: {check: false}` to leave that out."
            )
        return _solvable(stored, check)


def _solvable(stored: MeshFile, check: bool) -> Mesh:
    if stored.dimension < 2:
        raise InputError("The mesh has no cells with an area or a volume. In gmsh, put the domain in a physical group.")
    axes = _axes(stored)
    points = np.asarray(stored.points[:, axes], dtype=float)
    kept, numbers = _distinct_cells(stored.cells)
    blocks = _in_order(taken(stored.cells, kept), points)
    simplices, parents = split(blocks, points)
    used = np.unique(simplices)
    mesh = Mesh(points[used], np.searchsorted(used, simplices), _midpoints(blocks, points, simplices))
    require_sound(mesh)
    if check:
        require_joined(mesh)
    file_cells = None
    if axes != list(range(len(axes))) or not all(block.shape.is_simplex for block in blocks):
        file_cells = FileCells.of(stored.points, axes, [right_handed(block, points) for block in blocks], parents)
    regions = {
        plain_name(name): np.flatnonzero(np.isin(parents, numbers[rows])) for name, rows in stored.regions.items()
    }
    values = {name: each.ravel()[kept][parents] for name, each in stored.cell_data.items() if each.size == len(each)}
    boundaries = {plain_name(name): facets for name, facets in _boundaries(stored, blocks, mesh, used, check).items()}
    supports = {plain_name(name): each for name, each in _supports(stored, blocks, used).items()}
    return replace(
        mesh,
        boundaries=boundaries,
        regions=regions,
        file_cells=file_cells,
        cell_values=values,
        supports={name: each for name, each in supports.items() if name not in boundaries},
        thickness=None if stored.thickness is None else stored.thickness[kept][parents],
        radial_power=int(stored.is_axisymmetric),
    )


def _supports(stored: MeshFile, blocks: list[Block], used: np.ndarray) -> dict[str, np.ndarray]:
    """Each node set and each group of edges or points, as (n, 2) edges, or as (n, 1) vertices if one is on no edge."""
    found = {name: each[0][0].corners for name, group in stored.edges_and_points.items() if (each := grouped(group))}
    edges = _edges(blocks) if stored.node_sets else []
    for name, nodes in stored.node_sets.items():
        within = [each[np.isin(each, nodes).all(axis=1), :2] for each in edges]
        spanned, vertices = np.unique(np.sort(np.vstack(within), axis=1), axis=0), np.intersect1d(nodes, used)
        found[name] = spanned if np.isin(vertices, spanned).all() else vertices[:, None]
    return {
        name: np.searchsorted(used, each) for name, each in found.items() if len(each) and np.isin(each, used).all()
    }


def _edges(blocks: list[Block]) -> list[np.ndarray]:
    """The two ends of the edges of the cells, each followed by its middle node if it has one."""
    return [
        block.nodes[:, [*edge, *[block.shape.corners + number] * block.is_quadratic]]
        for block, _ in grouped(blocks)
        for number, edge in enumerate(block.shape.edges)
    ]


def _axes(stored: MeshFile) -> list[int]:
    """The columns of the points that are the coordinates of the mesh. A flat mesh must lie in a coordinate plane."""
    used = stored.points[np.unique(np.concatenate([block.nodes.ravel() for block in stored.cells]))]
    if not np.isfinite(used).all():
        raise InputError("The mesh is broken: a node is NaN or infinite. Mesh the domain again.")
    if used.shape[1] == stored.dimension:
        return list(range(stored.dimension))
    extents = np.ptp(used, axis=0)
    for normal in (2, 1, 0) if used.shape[1] > stored.dimension else ():
        if extents[normal] <= 1e-9 * extents.max():
            return [axis for axis in range(3) if axis != normal]
    raise InputError(
        "The cells do not lie in a plane on which x, y or z is constant. Nothing is solved on a curved surface. For "
        "a solid, mesh and save its volume."
    )


def _distinct_cells(blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The cells to keep, and the new number of each cell. gmsh's format 2.2 repeats a cell for each of its groups."""
    first_copies = np.arange(cell_count(blocks))
    for block, rows in grouped(blocks):
        _, first, copies = np.unique(np.sort(block.nodes, axis=1), axis=0, return_index=True, return_inverse=True)
        first_copies[rows] = rows[first[copies.ravel()]]
    return np.unique(first_copies, return_inverse=True)


def _in_order(blocks: list[Block], points: np.ndarray) -> list[Block]:
    """The same cells with their nodes in VTK's order, which is found for all cells of one kind together."""
    ordered = {(each.name, each.nodes.shape[1]): (in_vtk_order(each, points), rows) for each, rows in grouped(blocks)}
    found, start = [], 0
    for name, nodes in blocks:
        block, rows = ordered[name, nodes.shape[1]]
        found.append(Block(name, block.nodes[np.searchsorted(rows, start) :][: len(nodes)]))
        start += len(nodes)
    return found


def _midpoints(blocks: list[Block], points: np.ndarray, simplices: np.ndarray) -> np.ndarray | None:
    """The middles of the edges of the simplices, if they are curved, or if the file has quadratic simplices."""
    if not any(block.is_quadratic for block in blocks):
        return None
    midpoints = curved_midpoints(blocks, points, simplices)
    if all(block.shape.is_simplex for block in blocks):
        return midpoints
    # The diagonals of a cell with straight edges can be straight too.
    for block in (block for block, _ in grouped(blocks) if block.is_quadratic):
        places = block.shape.places[block.shape.corners : block.nodes.shape[1]]
        positions = points[block.nodes]
        straight = np.stack([positions[:, place].mean(axis=1) for place in places], axis=1)
        if np.abs(positions[:, block.shape.corners :] - straight).max() > 1e-9 * np.ptp(positions, axis=1).max():
            return midpoints
    return None


def _boundaries(
    stored: MeshFile, blocks: list[Block], mesh: Mesh, used: np.ndarray, check: bool
) -> dict[str, np.ndarray]:
    """The facets of each named boundary, in the numbering of the mesh, whose vertices are the nodes `used`."""

    def facets_among(facets: list[Block], others: np.ndarray) -> tuple[np.ndarray, bool]:
        """The simplices into which the facets were split, and whether each facet has some."""
        candidates, parents = facet_candidates(facets, mesh.dimension)
        renumbered = np.searchsorted(used, candidates)
        is_found = np.isin(candidates, used).all(axis=1) & mesh.among(renumbered, others)
        found = np.unique(np.sort(renumbered[is_found], axis=1), axis=0)
        return found, len(np.unique(parents[is_found])) == cell_count(facets)

    boundaries = {}
    for name, facets in stored.boundaries.items():
        boundaries[name], is_complete = facets_among(facets, mesh.facets)
        if check and not is_complete:
            raise InputError(
                f"The boundary {name!r} does not lie on the cells. In gmsh, put all parts in physical groups. To "
                "leave out shells or beams that stand apart from the cells, set `mesh: {check: false}`."
            )
    for name, nodes in stored.node_sets.items():
        cells = taken(stored.cells, stored.regions[name]) if name in stored.regions and not name.isdigit() else []
        if not (cells and all(np.isin(block.corners, nodes).all() for block in cells)):  # else it is that region
            spanned, _ = facets_among(facets_within(blocks, nodes), mesh.exterior)
            if not (np.isin(used, nodes).all() or np.array_equal(spanned, boundaries.get(name, ()))):
                boundaries[f"nodes_{name}" if name in boundaries else name] = spanned
    return {name: facets for name, facets in boundaries.items() if len(facets)}
