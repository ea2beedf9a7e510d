"""Opening data by the names of its files, in any format."""

from collections.abc import Sequence

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.conversion import Options, import_samples
from pgvarmion.data.importer.readings import Hints
from pgvarmion.io import hdf5


def open_data(files: Sequence[str], hints: Hints | None = None) -> Dataset:
    """Open a stored data set, or import files that need no options. The arrays are read when they are used."""
    if len(files) == 1 and hdf5.is_kind(files[0], "dataset"):
        return Dataset.from_file(files[0])
    layout, arrays, origin, _ = import_samples({}, None, files, Options(hints=hints or Hints()))
    return Dataset(layout, arrays, origin=origin)
