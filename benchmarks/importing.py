"""Time and memory of importing 2 GB of float32."""

import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.common import in_new_process
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.conversion import Options, import_samples
from pgvarmion.data.importer.readings import Hints
from pgvarmion.workflow.report.tables import Table, number

SAMPLES, SIDE = 4000, 256
FILES = {
    "HDF5": ["data.h5"],
    "HDF5, samples last": ["last.h5"],
    ".npy": ["f.npy", "u.npy"],
    ".npy, samples last": ["f-last.npy", "u-last.npy"],
}


def write(folder: Path, names: list[str]) -> None:
    values = np.random.default_rng(0).random((SAMPLES, SIDE, SIDE), dtype=np.float32)
    if "last" in names[0]:
        values = np.ascontiguousarray(np.moveaxis(values, 0, -1))
    if len(names) == 1:
        with h5py.File(folder / names[0], "w") as file:
            file.update(f=values, u=values)
    else:
        for name in names:
            np.save(folder / name, values)


def stream(folder: Path, names: list[str]) -> None:
    nodes = np.linspace(0, 1, SIDE)
    files = [str(folder / name) for name in names]
    layout, arrays, origin, _ = import_samples({}, None, files, Options(f_grid=[nodes, nodes], hints=Hints(axes="xy")))
    Dataset(layout, arrays, origin=origin).save(folder / "dataset.h5")


def measure() -> list[Table]:
    rows = []
    for kind, names in FILES.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            in_new_process(write, folder, names)
            megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
            seconds, peak = in_new_process(stream, folder, names)
        rows.append([kind, *map(number, (megabytes, seconds, peak, peak / megabytes))])
    return [Table("", ["format", "input, MB", "time, s", "peak memory, MB", "peak ÷ input"], rows)]
