"""The parts of an XDMF file: its inclusions, its arrays, and the geometry and topology of a grid."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block
from pgvarmion.io import hdf5
from pgvarmion.io.meshes.formats.by_meshio import block_of
from pgvarmion.io.text import existing_file

_INCLUDE = re.compile(r"\{.*XInclude\}include")
_NAMES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle", "tet": "tetra"}
_NAMES |= {"hex": "hexahedron", "quadrilateral": "quad", "tetrahedron": "tetra"}
# The shape and the number of nodes for each code in a mixed topology. Where that number is 0, the file gives it.
_CODES = {1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4)}
_CODES |= {7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9)}
_CODES |= {36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15)}
_CODES |= {41: ("wedge", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27)}
_CORNERS = {name: count for code, (name, count) in _CODES.items() if 4 <= code <= 9} | {"vertex": 1, "line": 2}


def _not_read(what: str) -> InputError:
    return InputError(f"The file has {what}, which is not read. Open it in ParaView, and save it as a .vtu file.")


class Document:
    """An XDMF file, in which each inclusion has been replaced by what it points to."""

    def __init__(self, path: Path) -> None:
        self.folder, self.root = path.parent, ElementTree.parse(path).getroot()
        self._values: dict[Element, np.ndarray] = {}
        for parent in list(self.root.iter()):
            parent[:] = [found for child in parent for found in self._included(child)]

    def _included(self, element: Element) -> list[Element]:
        if not _INCLUDE.match(element.tag):
            return [element]
        pointer = re.fullmatch(r"(xpointer|element)\((.*)\)", element.get("xpointer", "").strip())
        if element.get("href") or not pointer:
            raise _not_read("an inclusion of another file")
        if pointer[1] == "xpointer":
            return self._at(pointer[2])
        found = self.root
        for place in pointer[2].split("/")[2:]:
            found = found[int(place) - 1]
        return [found]

    def _at(self, xpath: str) -> list[Element]:
        """The elements at a path. ElementTree lacks the test *[self::A or self::B], which FEniCS and meshio write."""
        tags = re.findall(r"self::(\w+)", xpath)
        relative = re.sub(r"\[self::.*?\]", "", xpath).removeprefix("//Xdmf").removeprefix("/Xdmf")
        found = [each for each in self.root.findall(f".{relative}") if not tags or each.tag in tags]
        if not found:
            raise ValueError(f"it refers to {xpath}, which it does not have")
        return found

    def values(self, item: Element, keep: bool = False) -> np.ndarray:
        """The array of a DataItem. With `keep` it is read only once, because the steps of a series may share it."""
        if item in self._values:
            return self._values[item]
        if reference := item.get("Reference"):
            return self.values(self._at((item.text or "").strip() if reference == "XML" else reference)[0], keep)
        if (kind := item.get("ItemType", item.get("Type", "Uniform"))).lower() != "uniform":
            raise _not_read(f"an array of the type {kind}")
        values, shape = self._stored(item), [int(length) for length in item.get("Dimensions", "").split()]
        values = values.reshape(shape) if shape and values.size == np.prod(shape) else values
        if keep:
            self._values[item] = values
        return values

    def _stored(self, item: Element) -> np.ndarray:
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if storage == "HDF":
            file, _, name = text.rpartition(":")
            return hdf5.read_part(self.folder / file, name, ())
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        letter, size = {"float": "f", "int": "i", "char": "i"}.get(kind, "u"), item.get("Precision", "4")
        count = int(np.prod([int(length) for length in item.attrib["Dimensions"].split()]))
        if storage == "Binary":
            dtype = f"{'>' if item.get('Endian') == 'Big' else '<'}{letter}{1 if 'char' in kind else size}"
            values = np.fromfile(existing_file(self.folder / text), dtype, count, offset=int(item.get("Seek", 0)))
        else:
            values = np.array(text.split(), dtype=f"{letter}8")
        if values.size != count:
            raise ValueError(f"an array has {values.size} values where it should have {count}")
        return values

    def points(self, geometry: Element) -> np.ndarray:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self.values(item, keep=True) for item in geometry.findall("DataItem")]
        if kind in ("X_Y", "X_Y_Z"):
            return np.stack([each.ravel() for each in arrays], axis=1)
        if kind not in ("X", "XY", "XYZ"):
            raise _not_read(f"a geometry of the type {kind}")
        return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind))

    def blocks(self, topology: Element) -> list[Block]:
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        name, _, count = kind.partition("_")
        name, item = _NAMES.get(name, name), topology.find("DataItem")
        if item is None or name not in (*_CORNERS, "polygon", "mixed"):
            raise _not_read(f"a topology of the type {kind}")
        nodes, offset = self.values(item, keep=True).astype(np.int64), int(topology.get("BaseOffset", 0))
        if name == "mixed":
            return [Block(shape, each - offset) for shape, each in _mixed_blocks(nodes.ravel().tolist())]
        if nodes.ndim != 2 or nodes.shape[1] == 1:
            nodes = nodes.reshape(-1, int(count or topology.get("NodesPerElement") or _CORNERS[name]))
        return [block_of(name, nodes - offset)]


def _mixed_blocks(numbers: list[int]) -> list[Block]:
    """Read cells that each begin with the code of their type."""
    runs, position = list[tuple[tuple[str, int], list[list[int]]]](), 0
    while position < len(numbers):
        if numbers[position] not in _CODES:
            raise _not_read(f"a cell with the code {numbers[position]}")
        name, count = _CODES[numbers[position]]
        if not count:
            position += 1
            count = numbers[position]
        if not runs or runs[-1][0] != (name, count):
            runs.append(((name, count), []))
        runs[-1][1].append(numbers[position + 1 : position + 1 + count])
        position += 1 + count
    return [block_of(name, np.array(rows)) for (name, _), rows in runs]
