"""Splitting quadrilaterals, hexahedra, prisms and pyramids into simplices that meet facet to facet.

The nodes are given ranks. Each quadrilateral face is cut along the diagonal through its corner of the lowest rank, so
both cells at a face cut it alike. A cell is then filled by the cones from its own lowest corner to its facets. This is
the pulling triangulation. It needs no new vertices, and also serves cells that have collapsed corners.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block, cell_count, facets_of, grouped, mirrored
from pgvarmion.geometry.elements.simplex import Numbering

# Ranks rise along this direction, so that opposite faces of a cell are mostly cut alike, whatever the file's numbering.
_DIRECTION = np.array([1, 0.5772, 0.3183])
_POOR_SHARE = 0.05  # A simplex is poor if it has less than this fraction of the mean volume of those in its cell.
_SEARCH_ROUNDS = 200


def split(blocks: Sequence[Block], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (simplices, d + 1) simplices that fill the cells, and the number of the cell that each belongs to.

    The `points` have as many coordinates as the cells have dimensions. Cells that are simplices stay as they are.
    """
    groups = grouped(blocks)
    others = [Block(block.name, block.corners) for block, _ in groups if not block.shape.is_simplex]
    ranks, simplices, parents = _ranks(others, points), [], []
    for block, rows in groups:
        cones, is_proper = (block.corners[:, None], True) if block.shape.is_simplex else _cones(block, ranks)
        cells, pieces = np.nonzero(np.broadcast_to(is_proper, cones.shape[:2]))
        simplices.append(cones[cells, pieces])
        parents.append(rows[cells])
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(simplices)[order], np.concatenate(parents)[order]


def split_by_numbers(block: Block) -> np.ndarray:
    """The simplices that fill cells of the first order, if the numbers of the nodes serve as their ranks."""
    if block.shape.is_simplex:
        return block.nodes
    cones, is_proper = _cones(block, np.arange(block.nodes.max() + 1))
    return cones[is_proper]


def _cones(block: Block, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (cells, cones, d + 1) cones from each cell's lowest corner, and whether each has d + 1 distinct vertices."""
    bases = []
    for facet in block.shape.facets:
        corners = block.nodes[:, facet]
        if len(facet) == 4:
            turn = ranks[corners].argmin(axis=1)[:, None] + np.arange(4)
            corners = np.take_along_axis(corners, turn % 4, axis=1)
            bases += [corners[:, [0, 1, 2]], corners[:, [0, 2, 3]]]
        else:
            bases.append(corners)
    apex = np.take_along_axis(block.corners, ranks[block.corners].argmin(axis=1)[:, None], axis=1)
    cones = np.stack([np.hstack([apex, base]) for base in bases], axis=1)
    return cones, np.asarray(np.diff(np.sort(cones, axis=2), axis=2).all(axis=2))


def _volumes(block: Block, points: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The signed volumes of the `_cones` times d!, with NaN for those that are not proper: (cells, cones)."""
    cones, is_proper = _cones(block, ranks)
    volumes = np.full(is_proper.shape, np.nan)
    volumes[is_proper] = np.linalg.det(points[cones[is_proper][:, 1:]] - points[cones[is_proper][:, :1]])
    return volumes


def _least_shares(block: Block, points: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For each cell, the volume of its smallest simplex divided by their mean. It is negative if one is inverted."""
    volumes = _volumes(block, points, ranks)
    with np.errstate(all="ignore"):
        means = np.nansum(volumes, axis=1) / np.isfinite(volumes).sum(axis=1)
        return np.nan_to_num(np.fmin.reduce(volumes / means[:, None], axis=1), nan=-1).clip(-1, 1)


def _ranks(blocks: Sequence[Block], points: np.ndarray) -> np.ndarray:
    """Distinct ranks of the nodes, with which no cell has an inverted simplex, and if possible none a poor one.

    A strongly warped or concave cell can be split well only from some of its corners. So the rank of a random corner
    of each poor cell is changed, and the change is kept if the cells around that corner have improved.
    """
    ranks = np.argsort(np.argsort(points @ _DIRECTION[: points.shape[1]], kind="stable")).astype(float)
    shares = [_least_shares(block, points, ranks) for block in blocks]
    generator = np.random.default_rng(0)
    for _ in range(_SEARCH_ROUNDS):
        poor = [block.nodes[each < _POOR_SHARE] for block, each in zip(blocks, shares, strict=True)]
        if not any(map(len, poor)):
            break
        proposed = ranks.copy()
        for cells in poor:
            around = ranks[cells]
            chosen = cells[np.arange(len(cells)), generator.integers(cells.shape[1], size=len(cells))]
            proposed[chosen] = around.min(axis=1) + np.ptp(around, axis=1) * generator.uniform(-0.5, 1.5, len(cells))
        ranks, shares = _improvements(blocks, points, ranks, shares, proposed)
    for block, each in zip(blocks, shares, strict=True):
        for cell in block.nodes[each <= 1e-9]:
            raise InputError(
                f"the cell near {points[cell].mean(axis=0).round(9).tolist()} is flat, or too distorted to be split "
                "into simplices. Improve or refine the mesh there."
            )
    return ranks


def _improvements(
    blocks: Sequence[Block], points: np.ndarray, ranks: np.ndarray, shares: list[np.ndarray], proposed: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The ranks with those `proposed` changes that make the cells at their node no worse, and the new shares."""

    def shares_with(new: np.ndarray) -> list[np.ndarray]:
        found = [each.copy() for each in shares]
        for block, each in zip(blocks, found, strict=True):
            touched = (new != ranks)[block.nodes].any(axis=1)
            each[touched] = _least_shares(Block(block.name, block.nodes[touched]), points, new)
        return found

    def defects(values: np.ndarray) -> np.ndarray:
        return (_POOR_SHARE - values).clip(0) + (values <= 1e-9)

    gains = np.zeros(len(points))
    for block, old, new in zip(blocks, shares, shares_with(proposed), strict=True):
        np.add.at(gains, block.nodes, (defects(old) - defects(new))[:, None])
    accepted = np.where(gains >= 0, proposed, ranks)
    return accepted, shares_with(accepted)


def right_handed(block: Block, points: np.ndarray) -> Block:
    """The block with all its volumes positive, because ParaView's integrals count the others as negative."""
    return mirrored(block, np.nansum(_volumes(block, points, np.arange(len(points))), axis=1) < 0)


def curved_midpoints(blocks: Sequence[Block], points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """The middle of each edge of the `simplices`, in the order of `Numbering`, on the curved cells that they fill.

    The blocks must be in VTK's order. An edge that only cells of the first order have is straight.
    """
    keys = Numbering(simplices, len(points), 2).keys
    midpoints = points[np.array(np.divmod(keys, len(points)))].mean(axis=0)
    quadratic = [block for block, _ in grouped(blocks) if block.is_quadratic]
    quadratic.sort(key=lambda block: block.nodes.shape[1] == len(block.shape.places))  # A node beats an interpolation.
    # Edges of cells come last, because in a cell with collapsed corners a diagonal may be an edge too.
    for size in (8, 4, 2):
        for block in quadratic:
            for first, second in combinations(range(block.shape.corners), 2):
                place = next(each for each in block.shape.places if {first, second} <= set(each))
                if len(place) == size:
                    wanted = np.sort(block.nodes[:, [first, second]], axis=1) @ [len(points), 1]
                    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
                    is_edge = keys[found] == wanted
                    midpoints[found[is_edge]] = _middles(block, points, place)[is_edge]
    return midpoints


def _middles(block: Block, points: np.ndarray, place: tuple[int, ...]) -> np.ndarray:
    """The middle of an edge, a face or the whole of each cell: its node, or else by the serendipity map."""
    shape = block.shape
    if (column := shape.places.index(place)) < block.nodes.shape[1]:
        return points[block.nodes[:, column]]
    edges = [shape.places.index(edge) for edge in shape.edges if set(edge) <= set(place)]
    of_corners, of_edges = (points[block.nodes[:, columns]].mean(axis=1) for columns in (list(place), edges))
    return of_corners + np.log2(len(place)) * (of_edges - of_corners)


def facet_candidates(facets: Sequence[Block], dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """All (n, dimension) simplices into which the facets may have been split, and the number of the facet of each."""
    simplices, parents = [np.zeros((0, dimension), int)], [np.zeros(0, int)]
    for block, rows in grouped(facets):
        for corners in combinations(range(block.shape.corners), dimension):
            simplices.append(block.nodes[:, corners])
            parents.append(rows)
    return np.concatenate(simplices), np.concatenate(parents)


def facets_within(blocks: Sequence[Block], nodes: np.ndarray) -> list[Block]:
    """The facets of the cells that have all their nodes among the given ones."""
    facets = [facets_of(block, facet) for block, _ in grouped(blocks) for facet in block.shape.facets]
    corners_within = [Block(name, each[np.isin(Block(name, each).corners, nodes).all(axis=1)]) for name, each in facets]
    complete = [Block(name, each[np.isin(each, nodes).all(axis=1)]) for name, each in corners_within]
    return complete if cell_count(complete) else corners_within  # Some programs list only the corners.
