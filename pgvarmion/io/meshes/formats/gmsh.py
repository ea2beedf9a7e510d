"""gmsh's formats 2.2 and 4.1, as text or binary.

meshio reads the nodes and the cells. The groups are read here, because meshio keeps only the first group of an entity,
and fails if some entities have none. So are the arrays, because meshio ignores the tags of their rows.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block
from pgvarmion.io.meshes.formats.by_meshio import blocks_of, cell_arrays, from_arrays, read_with_meshio
from pgvarmion.io.meshes.mesh_contents import (
    PHYSICAL,
    Arrays,
    MeshFile,
    add_rows,
    dimensions_of,
    physical_groups,
    rows_of,
)
from pgvarmion.io.text import as_text, read_text

Entity = tuple[int, int]  # a dimension and a tag
_DATA = re.compile(rb"(?ms)^\$(Node|Element)Data\r?\n(.*?)^\$End\1Data")


class _Numbers:
    """Reads through a section. The types are int, double, and size for C's size_t."""

    def __init__(self, section: bytes, is_binary: bool, size: int) -> None:
        self.section, self.words, self.position = section, None if is_binary else section.split(), 0
        self.types = {"int": "i4", "double": "f8", "size": f"u{size}"}

    def table(self, kinds: Sequence[str], count: int) -> np.ndarray:
        """The next `count` rows, each with a number of each of the `kinds`."""
        if self.words is None:
            rows = np.frombuffer(self.section, [("", self.types[kind]) for kind in kinds], max(count, 0), self.position)
            self.position += rows.nbytes
            return structured_to_unstructured(rows, float)
        start, self.position = self.position, self.position + count * len(kinds)
        return np.array(self.words[start : self.position], float).reshape(max(count, 0), len(kinds))

    def take(self, kind: str, count: int) -> list[int]:
        values = self.table([kind], count).ravel()
        return [] if kind == "double" else values.astype(int).tolist()


def read_gmsh(path: Path) -> Iterator[MeshFile]:
    content = path.read_bytes()
    if not re.match(rb"\$\w+\r?\n", content):  # A text editor has changed the encoding or the line ends.
        content = read_text(path).lstrip().encode()
    version, is_binary, size = _section(content, "MeshFormat").split()[:3]
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', _section(content, "PhysicalNames").decode(errors="replace"))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    tags: dict[Entity, list[int]] | None = None
    numbers, data = partial(_Numbers, is_binary=is_binary == b"1", size=int(size)), _DATA.findall(content)
    content = _DATA.sub(b"", content)
    if version in (b"4", b"4.1"):
        tags = {}
        for name in ("Entities", "PartitionedEntities"):
            if section := _section(content, name):
                tags |= _groups_of_entities(numbers(section).take, name != "Entities")
                content = content.replace(section, b"", 1).replace(f"${name}".encode(), b"$Comments", 1)
                content = content.replace(f"$End{name}".encode(), b"$EndComments", 1)
    with TemporaryDirectory() as folder:
        Path(folder, "plain.msh").write_bytes(content)
        try:
            mesh = read_with_meshio(f"{folder}/plain.msh", "gmsh")
        except InputError:
            raise InputError(f"{path} is cut short: one of its sections has no end. Save it again.") from None
    blocks = blocks_of(mesh)
    groups = _groups(blocks, cell_arrays(mesh), tags, names)
    row_tags = _row_tags(content, numbers, tags is not None, blocks) if data else {}
    steps = _arrays_by_step(data, numbers, row_tags)
    for time, on_nodes, on_cells in steps or [(np.nan, {}, {})]:
        step = from_arrays(mesh.points, blocks, on_nodes, on_cells, {}, groups)
        yield step.at_time(time).called(f"{time:.7g}") if len(steps) > 1 else step


def _groups(
    blocks: list[Block], arrays: Arrays, tags: dict[Entity, list[int]] | None, names: dict[Entity, str]
) -> Arrays:
    """The physical groups, from the `tags` of the entities, or in the format 2.2 from those of the cells."""
    if tags is None:
        return physical_groups(blocks, arrays[PHYSICAL], names) if PHYSICAL in arrays else {}
    groups, dimensions = dict[str, np.ndarray](), dimensions_of(blocks)
    for tag, (dimension, entity) in sorted((tag, key) for key, each in tags.items() for tag in each):
        rows = np.flatnonzero((dimensions == dimension) & (arrays["gmsh:geometrical"] == entity))
        add_rows(groups, names.get((dimension, tag), str(tag)), rows)
    return groups


def _row_tags(content: bytes, numbers: Any, is_version_4: bool, blocks: list[Block]) -> dict[bytes, np.ndarray]:
    """The tags of the nodes and of the elements, in the order of the file."""
    nodes, elements = _section(content, "Nodes"), _section(content, "Elements")
    of_nodes, of_elements = list[int](), list[int]()
    if is_version_4:
        reader = numbers(nodes)
        for _ in range(reader.take("size", 4)[0]):
            count = int(reader.table(["int", "int", "int", "size"], 1)[0, 3])
            of_nodes += reader.take("size", count)
            reader.take("double", 3 * count)
        (reader := numbers(elements)).take("size", 4)
        for _, rows in blocks:
            reader.table(["int", "int", "int", "size"], 1)
            of_elements += reader.take("size", rows.size + len(rows))[:: 1 + rows.shape[1]]
    else:
        (first_line, _, nodes), elements = nodes.partition(b"\n"), elements.partition(b"\n")[2]
        of_nodes += numbers(nodes).table(["int", *["double"] * 3], int(first_line))[:, 0].tolist()
        reader, widths = numbers(elements), [rows.shape[1] for _, rows in blocks for _ in rows]
        while reader.words is None and len(of_elements) < len(widths):
            _, count, tag_count = reader.take("int", 3)
            width = 1 + tag_count + widths[len(of_elements)]
            of_elements += reader.take("int", count * width)[::width]
        of_elements = of_elements or [int(line.split()[0]) for line in elements.splitlines() if line.strip()]
    return {b"Node": np.array(of_nodes, np.int64), b"Element": np.array(of_elements, np.int64)}


def _arrays_by_step(data: list[tuple[bytes, bytes]], numbers: Any, row_tags: dict[bytes, np.ndarray]) -> list[Any]:
    """The time, and the arrays on the nodes and on the elements, of each step. A row without a value is NaN."""
    steps: dict[int, Any] = {}
    for kind, section in data:
        lines = io.BytesIO(section)
        texts, times, integers = ([lines.readline().strip() for _ in range(_count(lines))] for _ in range(3))
        (step, width, count), tags = map(int, integers[:3]), row_tags[kind]
        if width not in range(1, 100):
            raise ValueError(f"an array has {width} components")
        table = numbers(lines.read()).table(["int", *["double"] * width], count)
        _, *arrays = steps.setdefault(step, (float(times[0]) if times else np.nan, {}, {}))
        name, shape = as_text(texts[0]).strip('"'), (len(tags), width) if width > 1 else len(tags)
        values = arrays[kind == b"Element"].setdefault(name, np.full(shape, np.nan))
        values.reshape(len(tags), -1)[rows_of(table[:, 0].astype(np.int64), tags, as_text(kind).lower())] = table[:, 1:]
    return list(steps.values())


def _count(lines: io.BytesIO) -> int:
    """The number of tags in a header, which has its own line."""
    return min(int(lines.readline()), 100)


def _section(content: bytes, name: str) -> bytes:
    """What lies between the line that opens a section and the mark that closes it, or nothing if there is none."""
    start = content.find(f"${name}".encode())
    if start < 0:
        return b""
    return content[content.index(b"\n", start) + 1 : content.index(f"$End{name}".encode(), start)]


def _groups_of_entities(take: Callable[[str, int], list[int]], is_partitioned: bool) -> dict[Entity, list[int]]:
    """The tags of the physical groups of each entity."""
    if is_partitioned:
        take("int", 2 * take("size", 2)[1])  # the ghost entities
    groups = {}
    for dimension, count in enumerate(take("size", 4)):
        for _ in range(count):
            (tag,), parent_dimension = take("int", 1), dimension
            if is_partitioned:
                parent_dimension, _ = take("int", 2)
                take("int", *take("size", 1))  # its partitions
            take("double", 6 if dimension else 3)  # its bounding box
            tags = [abs(each) for each in take("int", *take("size", 1))]  # A sign only reverses the direction.
            groups[dimension, tag] = tags if parent_dimension == dimension else []  # not for a cut between partitions
            if dimension:
                take("int", *take("size", 1))  # the entities that bound it
    return groups
