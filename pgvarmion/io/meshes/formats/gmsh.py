"""gmsh's formats 2.2 and 4.1, as text or binary.

meshio reads the nodes and the cells. The groups are read here, because meshio keeps only the first group of an entity,
and fails if some entities have none.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.io.meshes.formats.by_meshio import blocks_of, cell_arrays, from_meshio, read_with_meshio
from pgvarmion.io.meshes.mesh_contents import PHYSICAL, MeshFile, add_rows, dimensions_of, physical_groups
from pgvarmion.io.text import read_text

Entity = tuple[int, int]  # a dimension and a tag
Take = Callable[[str, int], list[int]]  # gives the next so many numbers of a type


def read_gmsh(path: Path) -> Iterator[MeshFile]:
    content = path.read_bytes()
    if not re.match(rb"\$\w+\r?\n", content):  # A text editor has changed the encoding or the line ends.
        content = read_text(path).lstrip().encode()
    version, is_binary, size = _section(content, "MeshFormat").split()[:3]
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', _section(content, "PhysicalNames").decode(errors="replace"))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in listed}
    tags: dict[Entity, list[int]] | None = None
    if version in (b"4", b"4.1"):
        tags = {}
        for name in ("Entities", "PartitionedEntities"):
            if section := _section(content, name):
                tags |= _groups_of_entities(_numbers(section, is_binary == b"1", int(size)), name != "Entities")
                content = content.replace(section, b"", 1).replace(f"${name}".encode(), b"$Comments", 1)
                content = content.replace(f"$End{name}".encode(), b"$EndComments", 1)
    with TemporaryDirectory() as folder:
        Path(folder, "plain.msh").write_bytes(content)
        try:
            mesh = read_with_meshio(f"{folder}/plain.msh", "gmsh")
        except InputError:
            raise InputError(f"{path} is cut short: one of its sections has no end. Save it again.") from None
    blocks, arrays, groups = blocks_of(mesh), cell_arrays(mesh), dict[str, np.ndarray]()
    if tags is None and PHYSICAL in arrays:
        groups |= physical_groups(blocks, arrays[PHYSICAL], names)
    dimensions = dimensions_of(blocks)
    for tag, (dimension, entity) in sorted((tag, key) for key, each in (tags or {}).items() for tag in each):
        rows = np.flatnonzero((dimensions == dimension) & (arrays["gmsh:geometrical"] == entity))
        add_rows(groups, names.get((dimension, tag), str(tag)), rows)
    yield from_meshio(mesh, groups)


def _section(content: bytes, name: str) -> bytes:
    """What lies between the line that opens a section and the mark that closes it, or nothing if there is none."""
    start = content.find(f"${name}".encode())
    if start < 0:
        return b""
    return content[content.index(b"\n", start) + 1 : content.index(f"$End{name}".encode(), start)]


def _numbers(section: bytes, is_binary: bool, size: int) -> Take:
    """A function that reads through a section. The types are int, double, and size for C's size_t."""
    words, types, position = section.split(), {"int": "i4", "double": "f8", "size": f"u{size}"}, 0

    def take(kind: str, count: int) -> list[int]:
        nonlocal position
        if is_binary:
            values = np.frombuffer(section, types[kind], count, position)
            position += values.nbytes
        else:
            values = np.array(words[position : position + count], dtype=float)
            position += count
        return [] if kind == "double" else values.astype(int).tolist()

    return take


def _groups_of_entities(take: Take, is_partitioned: bool) -> dict[Entity, list[int]]:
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
