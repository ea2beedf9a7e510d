"""The checksums of a user's data files, by which a study notices that they have changed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5_links
from pgvarmion.io.arrays import split_source
from pgvarmion.io.atomic import checksum
from pgvarmion.io.meshes.linked import is_parallel_vtk, named_files
from pgvarmion.io.meshes.mesh_files import mesh_format
from pgvarmion.io.text import existing_file, is_file, readable
from pgvarmion.workflow.study.state import STATE


def data_checksums(files: Sequence[str]) -> tuple[str, ...]:
    """The checksum of each file, and then of each file that these point to, directly or through others."""
    found = [existing_file(file) for file in files]
    seen = {file.resolve() for file in found}
    for file in found:  # The list grows during the loop.
        with readable(file):
            for other in filter(is_file, _pointed_to(file)):
                if other.resolve() not in seen:
                    seen.add(other.resolve())
                    found.append(existing_file(other))
    return tuple(checksum(file, STATE / "checksums") for file in found)


@contextmanager
def unchanged(files: Sequence[str], checksums: Sequence[str], outputs: Sequence[str]) -> Iterator[None]:
    """Require that the files have the planned checksums before and after the block, which reads them for `outputs`."""
    is_unchanged = data_checksums(files) == tuple(checksums)
    if is_unchanged:
        yield
        is_unchanged = data_checksums(files) == tuple(checksums)
    if not is_unchanged:
        for output in outputs:
            Path(output).unlink(missing_ok=True)
        raise InputError(f"The data in {files[0]} has changed since the run began. Start the run again.")


def prediction_checksums(files: Mapping[str, str]) -> dict[str, list[str]]:
    """Those of the file of predictions for each test set. A missing file has none."""
    paths = {name: split_source(source)[0] for name, source in files.items()}
    return {name: list(data_checksums([path])) if is_file(path) else [] for name, path in paths.items()}


def require_predictions(files: Mapping[str, str], checksums: Mapping[str, list[str]], tests: Sequence[str]) -> None:
    """Refuse missing files of predictions, and those that have changed since the plan was made."""
    found = prediction_checksums(files)
    for (name, source), test in zip(files.items(), tests, strict=True):
        if not found[name]:
            raise InputError(
                f"The predictions for {name} are missing. Predict u for the inputs in {test}, and save it as {source}."
            )
        if found[name] != checksums[name]:
            raise InputError(f"{source} has changed since the run began. Start the run again.")


def _pointed_to(file: Path) -> Iterator[Path]:
    if mesh_format(file) in ("pvd", "xdmf") or is_parallel_vtk(file):
        yield from (other for other, _ in named_files(file))
    elif h5py.is_hdf5(file):
        yield from hdf5_links.linked_files(file)
