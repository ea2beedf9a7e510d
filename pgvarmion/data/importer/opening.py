"""Opening data by the names of its files, in any format."""

from collections.abc import Mapping, Sequence
from typing import Any

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.conversion import Options, import_samples
from pgvarmion.data.importer.readings import Hints, Reading
from pgvarmion.data.importer.rewritten import is_rewritten, restored, stored_inputs
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import read_arrays
from pgvarmion.io.text import is_file
from pgvarmion.problem.input_kinds import Input


def open_data(files: Sequence[str], hints: Hints | None = None) -> Dataset:
    """Open a stored data set, or import files that need no options. The arrays are read when they are used."""
    if len(files) == 1 and hdf5.is_kind(files[0], "dataset"):
        return Dataset.from_file(files[0])
    return imported({}, None, files, Options(hints=hints or Hints()))[0]


def imported(
    inputs: Mapping[Input, Any], u: Any, files: Sequence[str], options: Options
) -> tuple[Dataset, dict[str, Reading]]:
    """The data set, and the reading of each array. One of our own that is whole again needs no readings."""
    if len(files) == 1 and not (inputs or u) and is_file(files[0]) and is_rewritten(files[0]):
        arrays = read_arrays(files[0])
        if options._replace(hints=Hints()) == Options() and (data := restored(files[0], arrays)) is not None:
            return data, {}
        inputs = stored_inputs(files[0], arrays)
    layout, lazy, origin, readings = import_samples(inputs, u, files, options)
    return Dataset(layout, lazy, origin=origin), readings
