"""Joining the pieces into which a parallel program has divided a mesh."""

from collections.abc import Sequence

import numpy as np

from pgvarmion.geometry.elements.shapes import Block, cell_count, taken
from pgvarmion.io.meshes.mesh_contents import Boundaries, MeshFile, add_rows

_GHOSTS = "vtkGhostType"  # Its lowest bit marks a cell as the copy of one that another piece owns.


def joined(pieces: Sequence[MeshFile]) -> MeshFile:
    """One mesh, with the arrays that all pieces have. Nodes of different pieces at the same place become one."""
    dimension = max(piece.dimension for piece in pieces)
    pieces = [piece for piece in pieces if piece.dimension == dimension]
    if len(pieces) == 1:
        return pieces[0]
    kept, numbers = _distinct_nodes([piece.points for piece in pieces])
    cells, regions, owned = list[Block](), dict[str, np.ndarray](), []
    boundaries, facet_tags = Boundaries(), dict[str, Boundaries]()
    for piece, renumbered in zip(pieces, numbers, strict=True):
        is_owned = piece.cell_data.get(_GHOSTS, np.zeros(cell_count(piece.cells), int)).ravel() % 2 == 0
        for name, rows in piece.regions.items():
            add_rows(regions, name, cell_count(cells) + (np.cumsum(is_owned) - 1)[rows[is_owned[rows]]])
        cells += [Block(name, renumbered[nodes]) for name, nodes in taken(piece.cells, np.flatnonzero(is_owned))]
        _add_facets(boundaries, piece.boundaries, renumbered)
        for name, tagged in piece.facet_tags.items():
            _add_facets(facet_tags.setdefault(name, {}), tagged, renumbered)
        owned.append(is_owned)
    return MeshFile(
        np.concatenate([piece.points for piece in pieces])[kept],
        cells,
        regions,
        boundaries,
        facet_tags=facet_tags,
        point_data=_shared_arrays([piece.point_data for piece in pieces], kept),
        cell_data=_shared_arrays([piece.cell_data for piece in pieces], np.concatenate(owned)),
        numbers=pieces[0].numbers,
    )


def _add_facets(boundaries: Boundaries, more: Boundaries, renumbered: np.ndarray) -> None:
    for name, blocks in more.items():
        boundaries.setdefault(name, []).extend(Block(shape, renumbered[nodes]) for shape, nodes in blocks)


def _shared_arrays(arrays: Sequence[dict[str, np.ndarray]], rows: np.ndarray) -> dict[str, np.ndarray]:
    names = [name for name in arrays[0] if name != _GHOSTS and all(name in each for each in arrays)]
    return {name: np.concatenate([each[name] for each in arrays])[rows] for name in names}


def _distinct_nodes(points: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The nodes to keep among those of all pieces, and for each piece the new numbers of its nodes.

    Where one piece has two nodes at the same place, it has a crack on purpose, so no nodes are joined there.
    """
    _, first, places = np.unique(np.concatenate(points) + 0.0, axis=0, return_index=True, return_inverse=True)
    places, ends = places.ravel(), np.cumsum([len(each) for each in points])[:-1]
    is_crack = np.any([np.bincount(each, minlength=len(first)) > 1 for each in np.split(places, ends)], axis=0)
    kept, numbers = np.unique(np.where(is_crack[places], np.arange(len(places)), first[places]), return_inverse=True)
    return kept, np.split(numbers, ends)
