"""Nastran's bulk data, in small, large and free fields.

meshio ignores included files and local coordinate systems, and takes the angle of a shell for one of its nodes.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import SHAPES, Block
from pgvarmion.io.meshes.linked import lines_with_includes
from pgvarmion.io.meshes.mesh_contents import MeshFile, groups_by_number, rows_of

INCLUDE = re.compile(r"(?i)INCLUDE\s*['\"]?([^'\"]*[^'\"\s])")
# The shape of each element, and the most nodes that it has. Other fields may follow those.
_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quad", 4)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 9)),
    **dict.fromkeys(("CPYRA", "CPYRAM"), ("pyramid", 13)),
    "CTRIA6": ("triangle", 6),
    "CQUAD8": ("quad", 8),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
_OTHER_ELEMENTS = re.compile(r"C(TRIA|TRAX|QUAD|PLST|HEX|TET|PENT|PYR)")
# The entries that join or stiffen parts of a body.
_UNAPPLIED = re.compile(
    r"R(BE\d|BAR|ROD|TRPLT)|MPC|C(ELAS\d|BUSH|GAP|WELD|FAST|ONROD)|P(BARL?|BEAML?|ROD|COMPG?)|B[CG]T?SET"
)
_CORNER_THICKNESSES = slice(11, 14)  # the fields in which a shell may state a thickness at each corner


def read_nastran(path: Path) -> Iterator[MeshFile]:
    """The number of an element's property is that of its group."""
    cards = _cards(path)
    for card in cards:
        if card[0] not in _ELEMENTS and _OTHER_ELEMENTS.match(card[0]):
            raise InputError(f"The mesh has elements of the type {card[0]}, which are not read. Use solids or shells.")
    labels, points = _nodes(cards)
    elements = [_element(card) for card in cards if card[0] in _ELEMENTS]
    properties = np.array([each[1] for each in elements], int)
    blocks = _blocks(elements, labels)
    mesh = MeshFile.of(points, blocks, groups_by_number(properties, 1), unapplied=_unapplied(cards))
    shells = {int(card[1]): _real(card[3]) for card in cards if card[0] in ("PSHELL", "PSHEAR") and card[3]}
    yield mesh.with_sections(blocks, np.array([shells.get(each, np.nan) for each in properties.tolist()]))


def _unapplied(cards: list[list[str]]) -> list[str]:
    is_tapered = any(re.match("CTRIA|CQUAD[48R]", card[0]) and any(card[_CORNER_THICKNESSES]) for card in cards)
    return [card[0] for card in cards if _UNAPPLIED.fullmatch(card[0])] + ["thicknesses at corners"] * is_tapered


def _nodes(cards: list[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the coordinates of the nodes."""
    grids = [card for card in cards if card[0] == "GRID"]
    default_system = next((card[2] for card in cards if card[0] == "GRDSET"), "")
    for card in grids:
        if int(card[2] or default_system or 0):
            raise InputError(f"The node {card[1]} is in a local coordinate system. Export all in the basic system.")
    points = np.array([list(map(_real, card[3:6])) for card in grids]).reshape(-1, 3)
    return np.array([card[1] for card in grids], dtype=np.int64), points


def _blocks(elements: list[tuple[str, int, list[int]]], labels: np.ndarray) -> list[Block]:
    """A block for each run of elements of one kind."""
    runs = [(name, list(run)) for (name, _), run in groupby(elements, lambda each: (each[0], len(each[2])))]
    all_nodes = rows_of(np.array([node for *_, nodes in elements for node in nodes], np.int64), labels, "node")
    ends = np.cumsum([len(run) * len(run[0][2]) for _, run in runs], dtype=int)
    pairs = zip(runs, np.split(all_nodes, ends), strict=False)
    return [Block(name, nodes.reshape(len(run), -1)) for (name, run), nodes in pairs]


def _element(card: list[str]) -> tuple[str, int, list[int]]:
    """The shape, the property and the nodes of an element."""
    name, most = _ELEMENTS[card[0]]
    nodes = [int(text or 0) for text in card[3 : 3 + most]]
    while nodes and not nodes[-1]:
        nodes.pop()
    if 0 in nodes or len(nodes) not in SHAPES[name].node_counts:
        raise InputError(f"The element {card[1]} lacks some of its nodes. Give its corners alone, or all its nodes.")
    return name, int(card[2] or 0), nodes


def _real(text: str) -> float:
    """A number whose exponent may lack its letter, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", text.upper().replace("D", "E")) or 0)


def _cards(path: Path) -> list[list[str]]:
    """Each entry of the bulk data, as its name and then the fields of all its lines."""
    lines = [line.partition("$")[0].expandtabs(8).rstrip() for line in lines_with_includes(path, INCLUDE)]
    starts = [number + 1 for number, line in enumerate(lines) if re.match(r"(?i)\s*BEGIN\s+BULK", line)]
    if starts and not any(line.lstrip().upper().startswith("ENDDATA") for line in lines):
        raise InputError(f"{path} is cut short: its bulk data has no ENDDATA. Save it again.")
    return _joined_lines(lines[min(starts, default=0) :])


def _joined_lines(lines: list[str]) -> list[list[str]]:
    cards: list[list[str]] = []
    for line in filter(None, lines):
        head = (line.partition(",")[0] if "," in line else line[:8]).strip().upper()
        if head == "ENDDATA":
            break
        if head.startswith(("=", "BEGIN")):
            raise InputError(f"The line {line!r:.40} repeats an entry or begins a part. Export plain bulk data.")
        if head[:1] not in "+*" or not cards:
            cards.append([head.rstrip("*")])
        cards[-1] += map(str.strip, _fields(line, is_large="*" in head))
    return cards


def _fields(line: str, is_large: bool) -> list[str]:
    """The fields of a line, without the first and the last. Those hold a name, or mark a line that is continued."""
    count, width = (4, 16) if is_large else (8, 8)
    if "," not in line:
        return [line[8 + width * place :][:width] for place in range(count)]
    fields = line.split(",")[1:]
    return fields if len(fields) > count + 1 else [*fields, *[""] * count][:count]
