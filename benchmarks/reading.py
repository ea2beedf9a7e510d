"""How the time to read a file grows with its numbers of samples, of groups and of lines."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np

from benchmarks.common import timed
from pgvarmion.data.importer.opening import open_data
from pgvarmion.io.meshes.mesh_files import read_first
from pgvarmion.workflow.report.tables import Table, number

_X, _REPEATS = np.linspace(0, 1, 20), 3


def _values(count: int) -> np.ndarray:
    return np.random.default_rng(count).random((count, len(_X)))


def _groups(path: Path, count: int) -> None:
    with h5py.File(path, "w") as file:
        for sample, f in enumerate(_values(count)):
            file.update({f"case_{sample}/f": f, f"case_{sample}/u": 2 * f, f"case_{sample}/x": _X})


def _rows(path: Path, count: int) -> None:
    f = _values(count).ravel()
    table = np.c_[np.arange(count).repeat(len(_X)), np.tile(_X, count), f, 2 * f]
    np.savetxt(path, table, "%.9g", ",", header="sample,x,f,u", comments="")


def _columns(path: Path, count: int) -> None:
    names = [f"{name}{sample}" for name in "fu" for sample in range(count)]
    table = np.c_[_X, _values(count).T, 2 * _values(count).T]
    np.savetxt(path, table, "%.9g", ",", header=",".join(["x", *names]), comments="")


def _abaqus(path: Path, count: int) -> None:
    """A strip in which each element has its own block, sets, section and surface."""
    lines = ["*NODE", *(f"{2 * i + j + 1},{i},{j}" for i, j in product(range(count + 1), (0, 1)))]
    for cell in range(1, count + 1):
        lines += [
            f"*ELEMENT,TYPE=CPS4,ELSET=E{cell}",
            f"{cell},{2 * cell - 1},{2 * cell + 1},{2 * cell + 2},{2 * cell}",
        ]
        lines += [f"*NSET,NSET=N{cell}", f"{2 * cell}", f"*SOLID SECTION,ELSET=E{cell},MATERIAL=M", "0.1"]
        lines += [f"*SURFACE,NAME=S{cell}", f"E{cell},S1"]
    path.write_text("\n".join(lines))


def _nastran(path: Path, count: int) -> None:
    """A strip in which each element has its own property."""
    lines = [f"GRID,{2 * i + j + 1},,{i}.,{j}.,0." for i, j in product(range(count + 1), (0, 1))]
    for cell in range(1, count + 1):
        corners = f"{2 * cell - 1},{2 * cell + 1},{2 * cell + 2},{2 * cell}"
        lines += [f"CQUAD4,{cell},{cell},{corners}", f"PSHELL,{cell},1,0.1"]
    path.write_text("\n".join(["BEGIN BULK", *lines, "ENDDATA"]))


def _imported(path: Path) -> None:
    open_data([str(path)]).in_memory()


_CASES: dict[str, tuple[Callable[[Path, int], None], Callable[[Path], Any], int]] = {
    "HDF5, groups": (_groups, _imported, 200),
    "CSV, samples with a row for each point": (_rows, _imported, 300),
    "CSV, samples as columns": (_columns, _imported, 300),
    "Abaqus, elements with their own sets": (_abaqus, read_first, 2000),
    "Nastran, elements with their own properties": (_nastran, read_first, 2000),
}


def measure() -> list[Table]:
    rows = []
    with TemporaryDirectory() as folder:
        for name, (write, read, count) in _CASES.items():
            seconds = []
            for size in (count, 10 * count):
                write(path := Path(folder, f"{write.__name__}{size}"), size)
                seconds.append(min(timed(partial(read, path))[0] for _ in range(_REPEATS)))
            rows.append([name, str(count), *map(number, (*seconds, seconds[1] / seconds[0]))])
    return [Table("", ["file", "count", "s", "ten times as many, s", "ratio"], rows)]
