"""The named boundaries and regions of a problem's mesh."""

import keyword
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations
from typing import Any

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import FUNCTIONS
from pgvarmion.forms.parsing import CONSTANTS
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.domain import uncut
from pgvarmion.geometry.elements.into_simplices import facet_candidates
from pgvarmion.geometry.elements.partitions import MeshPartition
from pgvarmion.geometry.elements.shapes import Block
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.problem.given_functions import Piecewise, values_at

REST = "rest"  # the name for all of the boundary, or for all cells, that have no other name
AXIS = "axis"  # the name for the facets at the radius 0, unless a boundary has only those
_MARKING_KEYS = {"region": "tags", "boundary": "facets"}


def with_named_parts(mesh: Mesh, boundaries: Mapping[str, str], regions: Mapping[str, str]) -> Mesh:
    """Add the boundaries and regions that conditions on the coordinates select. They replace any of the same name."""
    facets, cells = dict(mesh.boundaries), dict(mesh.regions)
    for name, condition in boundaries.items():
        with located(f"mesh.boundaries.{name}"):
            facets[name] = mesh.exterior[_selected(mesh, _holds_on_facets(mesh, condition))]
    for name, condition in regions.items():
        with located(f"mesh.regions.{name}"):
            cells[name] = _selected(mesh, _holds_in_cells(mesh, condition))
    return replace(mesh, boundaries=facets, regions=cells)


def variable_name(array: str) -> str:
    """What formulas call a cell array: its name, with _ for other signs, and after it if the name is reserved."""
    name = re.sub(r"\W|^(?=\d)", "_", array)
    return f"{name}_" if name in (*AXES, *CONSTANTS, *FUNCTIONS) or keyword.iskeyword(name) else name


def with_used_values(mesh: Mesh, formulas: Iterable[str], taken: Collection[str]) -> Mesh:
    """The mesh with only those of its cell arrays that the formulas name. The names `taken` mean something else."""
    words = {word for formula in formulas for word in re.findall(r"\b[^\W\d]\w*", formula)} - set(taken)
    for name in sorted(words & mesh.cell_values.keys() & set(CONSTANTS)):
        warn(
            Kind.DOUBTFUL_STATEMENT,
            f"{name} is taken for the constant.",
            f"For the mesh's cell array of that name, write {variable_name(name)}.",
        )
    renamed = {variable_name(name): values for name, values in mesh.cell_values.items()}
    return replace(mesh, cell_values={name: each.astype(float) for name, each in renamed.items() if name in words})


def _holds_in_cells(mesh: Mesh, condition: str) -> np.ndarray:
    """Whether a condition holds at the centre of each cell of the file. It may use the cell arrays."""
    return where_holds(condition, mesh.file_centres[mesh.parents], with_used_values(mesh, [condition], ()).cell_values)


def where_holds(condition: str, points: np.ndarray, variables: Mapping[str, np.ndarray] | None = None) -> np.ndarray:
    values = values_at(condition, points, variables)
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{condition!r:.60} is not a condition. Write a comparison, such as x < 0.001.")
    return values > 0


def _holds_on_facets(mesh: Mesh, condition: str) -> np.ndarray:
    """Whether a condition holds on each exterior facet: at all its vertices, or at its centre and at one vertex.

    The centre alone would not do, because the centre of a straight facet does not lie on a curved boundary. But a
    condition that holds at the corners wherever they move along the normal is about other faces, as on the rim of a
    thin plate. The two halves of a quadrilateral face are taken or left together.
    """

    def holds_on(facets: np.ndarray) -> np.ndarray:
        corners = mesh.vertices[facets]
        at_corners, at_centre = holds_at(corners), where_holds(condition, corners.mean(axis=1))
        holds, rows = at_corners.any(axis=1) & at_centre, np.flatnonzero(at_corners.all(axis=1) & ~at_centre)
        _, spreads, directions = np.linalg.svd(corners[rows] - corners[rows].mean(axis=1, keepdims=True))
        shift = 0.25 * spreads[:, :1, None] * directions[:, -1:]
        holds[rows] = ~(holds_at(corners[rows] + shift) & holds_at(corners[rows] - shift)).all(axis=1)
        return holds

    def holds_at(corners: np.ndarray) -> np.ndarray:
        points = corners.reshape(-1, mesh.dimension)
        return (where_holds(condition, points) if len(points) else np.zeros(0, bool)).reshape(corners.shape[:2])

    holds = holds_on(mesh.exterior)
    if mesh.file_cells and len(faces := mesh.file_cells.quadrilaterals):
        halves, parents = facet_candidates([Block("quad", faces)], 3)
        is_outer = mesh.among(halves, mesh.exterior)
        halves, taken = halves[is_outer], holds_on(faces[parents[is_outer]])
        holds = np.where(mesh.among(mesh.exterior, halves), mesh.among(mesh.exterior, halves[taken]), holds)
    return holds


def _selected(mesh: Mesh, holds: np.ndarray) -> np.ndarray:
    if not holds.any():
        span = [[round(end, 9) for end in ends] for ends in mesh.box]
        raise InputError(f"the condition holds nowhere on the mesh, which spans {span}. Leave a margin for round-off.")
    return np.flatnonzero(holds)


def with_rest(mesh: Mesh) -> Mesh:
    """The mesh with the boundary REST for all exterior facets that have no name, if there are any."""
    no_facets = mesh.exterior[:0]
    unnamed = mesh.exterior[~mesh.among(mesh.exterior, np.vstack([no_facets, *mesh.boundaries.values()]))]
    rest = {REST: np.vstack([mesh.boundaries.get(REST, no_facets), unnamed])} if len(unnamed) else {}
    return replace(mesh, boundaries=mesh.boundaries | rest)


def _with_axis(mesh: Mesh) -> Mesh:
    """The mesh with its facets at the radius 0 in boundaries of their own, because they take no condition."""
    boundaries, on_axis = {}, mesh.exterior[mesh.lie_on_axis(mesh.exterior)]
    for name, facets in mesh.boundaries.items():
        is_on_axis = mesh.lie_on_axis(facets)
        boundaries[name] = facets if is_on_axis.all() else facets[~is_on_axis]
    unnamed = on_axis[~mesh.among(on_axis, np.vstack([on_axis[:0], *boundaries.values()]))]
    if len(unnamed):
        boundaries[f"{AXIS}_" if AXIS in boundaries else AXIS] = unnamed
    return replace(mesh, boundaries=boundaries)


def disjoint_parts(mesh: Mesh) -> tuple[list[str], bool, list[str]]:
    """Regions that do not overlap, whether they leave cells out, and exterior boundaries that can take conditions.

    Of two parts that overlap, the smaller is taken. Of two boundaries, both are if one lies within the other.
    """
    regions, covered = list[str](), np.zeros(0, int)
    for name in sorted(mesh.regions, key=lambda name: len(mesh.regions[name])):
        if not np.isin(mesh.regions[name], covered).any():
            regions, covered = [*regions, name], np.r_[covered, mesh.regions[name]]
    boundaries: list[str] = []
    for name, facets in sorted(mesh.boundaries.items(), key=lambda item: len(item[1])):
        is_outer = mesh.among(facets, mesh.exterior).all()
        taken = [mesh.boundaries[other] for other in boundaries]
        has_own_facets = not mesh.among(facets, np.vstack([facets[:0], *taken])).all()
        if is_outer and has_own_facets and not any(_collide(mesh, other, facets) for other in taken):
            boundaries.append(name)
    return regions, len(covered) < len(mesh.cells), boundaries


def _collide(mesh: Mesh, smaller: np.ndarray, larger: np.ndarray) -> bool:
    """Whether two boundaries overlap, without the smaller being a proper part of the larger."""
    is_shared = mesh.among(smaller, larger)
    return bool(is_shared.any()) and not (is_shared.all() and len(smaller) < len(larger))


def with_conditions(
    mesh: Mesh,
    conditions: Mapping[str, Collection[str]],
    used_regions: Collection[str],
    heated: Sequence[str] = (),
    measured: Sequence[str] = (),
) -> Mesh:
    """Adapt the named parts of a mesh to a problem, so that every exterior facet has one boundary condition.

    `conditions` lists the boundaries under each kind of condition. REST becomes the name of the facets without a name.
    If it is among the `used_regions`, it also becomes the name of the cells that are in none of the others.

    The boundaries `heated` have sources, and are insulated where no condition is stated. Those and the boundaries
    `measured` by outputs get an `uncut` copy if they lose facets.
    """
    boundaries, regions = dict(with_rest(_with_axis(mesh)).boundaries), dict(mesh.regions)
    for key, names in conditions.items():
        _require_known(key, names, boundaries, "boundary", "boundaries")
    if REST in used_regions and REST not in regions:
        regions[REST] = _cells_outside(mesh, used_regions)
    stated = list(dict.fromkeys(chain(*conditions.values())))
    kept = _without_overlaps(mesh, boundaries, stated, [name for name in heated if name in boundaries])
    for name in (*heated, *measured):
        if len(kept.get(name, ())) < len(boundaries.get(name, ())):
            kept[uncut(name)] = boundaries[name]
    return replace(mesh, boundaries=kept, regions=regions)


def _cells_outside(mesh: Mesh, names: Collection[str]) -> np.ndarray:
    """The numbers of the cells that are in none of the named regions. The name REST is passed over."""
    named = [cells for name, cells in mesh.regions.items() if name in names and name != REST]
    return np.setdiff1d(np.arange(len(mesh.cells)), np.concatenate([np.zeros(0, int), *named]))


def _without_overlaps(
    mesh: Mesh, boundaries: dict[str, np.ndarray], stated: list[str], heated: list[str]
) -> dict[str, np.ndarray]:
    """Refuse overlaps among the `stated` boundaries, except that one within another takes its facets from that.

    The others keep only exterior facets that no stated one has. Among those others, the `heated` come first.
    """
    kept = dict(boundaries)
    for first, second in combinations(sorted(stated, key=lambda name: len(boundaries[name])), 2):
        if _collide(mesh, boundaries[first], boundaries[second]):
            raise InputError(
                f"the boundaries {first!r} and {second!r} overlap. Give a condition to only one of them. What that "
                "leaves of the other can be named by a condition under `mesh.boundaries`."
            )
        kept[second] = kept[second][~mesh.among(kept[second], boundaries[first])]
        if not len(kept[second]):
            raise InputError(f"other boundaries with conditions cover all of {second!r}. Remove its condition.")
    covered = np.vstack([mesh.exterior[:0], *(boundaries[name] for name in stated)])
    for name in dict.fromkeys([*heated, *boundaries]):
        if name not in stated:
            facets = boundaries[name]
            kept[name] = facets[mesh.among(facets, mesh.exterior) & ~mesh.among(facets, covered)]
            covered = np.vstack([covered, kept[name]]) if name in heated else covered
    return {name: facets for name, facets in kept.items() if len(facets)}


def require_partition(key: str, names: Collection[str], mesh: Mesh) -> None:
    """Refuse the regions of the coefficient `key` unless each cell is in exactly one of them."""
    _require_known(key, names, mesh.regions, "region", "regions")
    counts = np.bincount(np.concatenate([mesh.regions[name] for name in names]), minlength=len(mesh.cells))
    if counts.max() > 1:
        both = [name for name in names if counts.argmax() in mesh.regions[name]]
        raise InputError(f"{key}: the regions {both[0]!r} and {both[1]!r} overlap. Replace the larger by `{REST}`.")
    if not counts.all():
        count = len(np.unique(mesh.parents[counts == 0]))
        missing = [name for name, cells in mesh.regions.items() if not counts[cells].any()] or [REST]
        raise InputError(f"{key}: {count} cells have no value. Give one for {', '.join(missing)}.")


def by_region(formulas: Mapping[Any, Any], meshes: Sequence[Mesh]) -> Piecewise:
    """The function with a number, an expression or a callable in each region of the one mesh among `meshes`."""
    if not meshes or not formulas:
        raise InputError("only a mesh file has regions. On a box, write a condition, as in `1 if y < 0.5 else 0`.")
    mesh, names = meshes[0], list(map(str, formulas))
    if REST in names:
        mesh = replace(mesh, regions=mesh.regions | {REST: _cells_outside(mesh, names)})
    require_partition("by region", names, mesh)
    numbers = np.empty(len(mesh.cells), dtype=int)
    for number, name in enumerate(names):
        numbers[mesh.regions[name]] = number
    return Piecewise(MeshPartition(meshes[0], numbers), np.zeros(len(names)), dict(enumerate(formulas.values())))


def _require_known(key: str, names: Iterable[str], known: Collection[str], noun: str, plural: str) -> None:
    for name in names:
        if name == REST and name not in known:
            raise InputError(f"{key}: all of the {noun} has names, so there is no `{REST}`. Use {', '.join(known)}.")
        if name not in known:
            raise InputError(
                f"{key}: the mesh has no {noun} {name!r}. Its {plural} are {', '.join(known) or f'just `{REST}`'}. "
                f'To name another, write a condition such as `mesh: {{{plural}: {{{name}: "x < 0.001"}}}}`. '
                f"If an array or a file marks it by a number, give that as `mesh.{_MARKING_KEYS[noun]}`."
            )
