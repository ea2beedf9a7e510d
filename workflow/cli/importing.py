"""pgvarmion import"""

from pathlib import Path
from typing import Any

from pgvarmion.data.importing import import_data
from pgvarmion.data.readings import Reading
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io import hdf5
from pgvarmion.problem.expressions import constant
from pgvarmion.problem.inputs import FORCING, Input
from pgvarmion.workflow.cli.options import require_new


def import_and_report(
    files: list[str],
    inputs: dict[Input, str],
    u: str | None,
    domain: list[str],
    output: Path,
    force: bool,
    **options: Any,
) -> None:
    require_new(output, force, (".h5", ".hdf5"))
    if len(files) > 2 or not (files or (Input(FORCING) in inputs and u)):
        raise InputError("give one file with all arrays, or a file with f and one with u, or --f and --u")
    ends = [constant(end, "--domain") for text in domain for end in text.split(":")]
    imported = import_data(inputs, u, files=files, domain=ends or None, **options)
    imported.data.save(output)
    source = imported.data.origin["source"]
    flattened = f", flattened in {source['order']} order" if source["order"] else ""
    print(f"wrote {output}: {len(imported.data)} samples, read as {source['samples']}{flattened}")
    with hdf5.reading(output) as file:
        for name, reading in imported.readings.items():
            low, high = (file[name].attrs[end] for end in ("min", "max"))
            pairing = "" if reading.samples is None else ", with its samples paired to those of f by name"
            print(
                f"  {name} = {reading.array.label}, from {low:.6g} to {high:.6g} {reading.array.unit}".rstrip()
                + pairing
            )
            if name in ("f", "u"):
                print("\n".join(f"    {_describe(reading, axis)}" for axis in range(len(reading.nodes.axes))))


def _describe(reading: Reading, axis: int) -> str:
    each, storage = reading.nodes.axes[axis], reading.storage
    place = f"axis {reading.grid_axes[storage.index(axis)]} of the array" if storage else "from the list of nodes"
    span = f"{'rising' if each.rises else 'falling'} from {each.nodes[0]:.6g} to {each.nodes[-1]:.6g} {each.unit}"
    return f"{AXES[axis]} = {each.name or 'the given nodes'}: {len(each.nodes)} nodes {span.rstrip()}, {place}"
