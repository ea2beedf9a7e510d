"""VTK's legacy and XML formats, and ParaView's collections of such files.

meshio reads the usual files. VTK's own readers, an optional extra, read those that it cannot, and files with several
pieces, of which it would keep only the last, and files with raw appended data, whose arrays it can swap.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.io.isolation import read_isolated
from pgvarmion.io.meshes.formats.by_meshio import block_of, from_arrays, from_meshio, read_with_meshio
from pgvarmion.io.meshes.linked import is_parallel_vtk, named_files
from pgvarmion.io.meshes.mesh_contents import MeshFile
from pgvarmion.io.meshes.pieces import joined
from pgvarmion.io.text import existing_file

# meshio's names for VTK's numbers of the types of cells.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 68),
    "triangle": (5, 22, 69),
    "polygon": (7,),
    "pixel": (8,),
    "quad": (9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_NAMES = {number: name for name, numbers in _TYPES.items() for number in numbers}


def read_vtk(path: Path) -> Iterator[MeshFile]:
    head, _, appended = path.read_bytes().partition(b"<AppendedData")
    is_legacy = head.lstrip().startswith(b"#")
    if not is_legacy and b'"UnstructuredGrid"' not in head[:1000].replace(b"'", b'"'):
        yield _read_with_vtk(path, is_legacy, "it is not a single unstructured grid")
    elif not is_legacy and head.count(b"<Piece") > 1:
        yield _read_with_vtk(path, is_legacy, "it has several pieces")
    elif not is_legacy and b"raw" in appended[:100].partition(b">")[0]:
        yield _read_with_vtk(path, is_legacy, "it has raw appended data")
    else:
        try:
            mesh = read_with_meshio(path, "vtk" if is_legacy else "vtu")
        except (PermissionError, MemoryError):
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:100] or type(error).__name__
            yield _read_with_vtk(path, is_legacy, f"meshio cannot read it ({reason})")
        else:
            yield from_meshio(mesh)


def collection_steps(path: Path) -> list[tuple[float, list[Path]]]:
    """The time and the files of each step of a ParaView collection. A step has several files if it has parts."""
    by_time: dict[str, list[dict[str, str]]] = {}
    for entry in ElementTree.parse(path).iter("DataSet"):
        by_time.setdefault(str(float(entry.get("timestep") or "nan")), []).append(entry.attrib)
    steps = []
    for time, parts in by_time.items():
        files = [existing_file(path.parent / each["file"]) for each in parts]
        is_divided = len({each.get("part") for each in parts}) == len(parts) and time != "nan"
        steps += [(float(time), files)] if is_divided else [(float(time), [file]) for file in files]
    return steps


def read_collection(path: Path) -> Iterator[MeshFile]:
    for time, files in collection_steps(path):
        pieces = [next(read_vtk(file)) for file in files]
        if all(np.array_equal(piece.points, pieces[0].points) for piece in pieces):  # The parts are samples.
            yield from (piece.at_time(time).called(file.stem) for piece, file in zip(pieces, files, strict=True))
        else:
            yield joined(pieces).at_time(time).called(files[0].stem)


def _read_with_vtk(path: Path, is_legacy: bool, reason: str) -> MeshFile:
    if not find_spec("vtkmodules"):
        raise InputError(
            f"{path} needs VTK's own readers, because {reason}. Install the extra `vtk`, with `pip install vtk` or "
            "`./run setup vtk`."
        )
    if is_parallel_vtk(path):
        for file, _ in named_files(path):
            existing_file(file)
    return joined(read_isolated(_pieces_by_vtk, path, is_legacy))


def _pieces_by_vtk(path: Path, is_legacy: bool) -> list[MeshFile]:
    from vtkmodules import vtkCommonCore as core

    # VTK reports a fault only by printing it, and then returns whatever it has read.
    messages = core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(messages)
    pieces = []
    for data in _legacy_pieces(path) if is_legacy else _xml_pieces(path):
        if data is None or messages.GetOutput():
            raise ValueError("VTK's own reader reports a fault")
        pieces.append(_from_vtk(data))
    return pieces


def _legacy_pieces(path: Path) -> Iterator[Any]:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.SetFileName(str(path))
    for kind in ("Scalars", "Vectors", "Tensors", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    reader.Update()
    yield reader.GetOutput()


def _xml_pieces(path: Path) -> Iterator[Any]:
    """Each piece of an unstructured grid or a surface. VTK itself joins the pieces of a structured grid."""
    from vtkmodules import vtkIOXML

    tester = vtkIOXML.vtkXMLFileReadTester()
    tester.SetFileName(str(path))
    kind = (tester.TestReadFile() and tester.GetFileDataType()) or "UnstructuredGrid"
    if not kind.endswith(("Grid", "ImageData", "PolyData")):
        raise InputError(
            f"{path} is a {kind}, which is not read. In ParaView, apply Merge Blocks and save a .vtu file."
        )
    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    is_unstructured = kind.endswith(("UnstructuredGrid", "PolyData"))
    count = max(1, reader.GetNumberOfPieces()) if is_unstructured else 1
    for piece in range(count):
        reader.UpdatePiece(piece, count, 0)
        yield reader.GetOutput()


def _from_vtk(data: Any) -> MeshFile:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    def arrays(attributes: Any) -> dict[str, np.ndarray]:
        numeric = filter(None, map(attributes.GetArray, range(attributes.GetNumberOfArrays())))
        return {each.GetName(): vtk_to_numpy(each).copy() for each in numeric if each.GetNumberOfTuples()}

    if not data.GetNumberOfPoints():
        return MeshFile(np.zeros((0, 3)), [])
    converter = vtkAppendFilter()  # It turns any data set into an unstructured grid.
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(data)
    converter.Update()
    grid = converter.GetOutput()
    types = np.array([grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())], dtype=int)
    offsets, nodes = map(vtk_to_numpy, (grid.GetCells().GetOffsetsArray(), grid.GetCells().GetConnectivityArray()))
    starts = np.flatnonzero(np.diff(types, prepend=-1) | np.diff(np.diff(offsets), prepend=-1)).tolist()
    blocks = []
    for start, end in pairwise([*starts, len(types)]):
        rows = nodes[offsets[start] : offsets[end]].reshape(end - start, -1).copy()
        blocks.append(block_of(_NAMES.get(types[start], f"number {types[start]} of VTK's list"), rows))
    point_data, cell_data, field_data = map(arrays, (grid.GetPointData(), grid.GetCellData(), data.GetFieldData()))
    return from_arrays(vtk_to_numpy(grid.GetPoints().GetData()).copy(), blocks, point_data, cell_data, field_data)
