"""pgvarmion import"""

from pathlib import Path
from typing import Any

from pgvarmion.data.importer.importing import import_data
from pgvarmion.data.importer.nodes import Scattered
from pgvarmion.data.importer.pairing import sample_names
from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io import hdf5
from pgvarmion.problem.expressions import constant
from pgvarmion.problem.inputs import Input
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
    if not (files or (inputs and u)):
        raise InputError("give one file with all arrays, or a file with f and one with u, or --f and --u")
    ends = [constant(end, "--domain") for text in domain for end in text.split(":")]
    imported = import_data(inputs, u, files=files, domain=ends or None, **options)
    imported.data.save(output)
    source = imported.data.origin["source"]
    flattened = f", flattened in {source['order']} order" if source["order"] else ""
    print(f"wrote {output}: {len(imported.data)} samples, read as {source['samples']}{flattened}")
    if len(files) > 2 or "*" in "".join(files):
        print(f"  in the order {', '.join((sample_names(imported.readings['u']) or [])[:12])}, …")
    with hdf5.reading(output) as file:
        for name, reading in imported.readings.items():
            low, high = (file[name].attrs[end] for end in ("min", "max"))
            pairing = "" if reading.samples is None else ", with its samples paired to those of f by name"
            print(
                f"  {name} = {reading.array.label}, from {low:.6g} to {high:.6g} {reading.array.unit}".rstrip()
                + pairing
            )
            is_placed = name in ("f", "u") or name.startswith("field_")
            if is_placed and isinstance(reading.nodes, Scattered):
                print(f"    {_describe_scattered(reading.nodes)}")
            elif is_placed:
                print("\n".join(f"    {_describe(reading, axis)}" for axis in range(len(reading.nodes.axes))))


def _describe(reading: Reading, axis: int) -> str:
    each, storage = reading.nodes.axes[axis], reading.storage
    place = f"axis {reading.grid_axes[storage.index(axis)]} of the array" if storage else "from the list of nodes"
    span = f"{'rising' if each.rises else 'falling'} from {each.nodes[0]:.6g} to {each.nodes[-1]:.6g} {each.unit}"
    return f"{AXES[axis]} = {each.name or 'the given nodes'}: {len(each.nodes)} nodes {span.rstrip()}, {place}"


def _describe_scattered(nodes: Scattered) -> str:
    spans = (
        f"{letter} = {each.name} from {each.nodes.min():.6g} to {each.nodes.max():.6g} {each.unit}".rstrip()
        for letter, each in zip(AXES, nodes.axes, strict=False)
    )
    if nodes.kept is not None:
        shape = f"{nodes.shape[0]} of {nodes.kept.size} nodes, as the others have no value in any sample"
    else:
        shape = f"{nodes.shape[0]} scattered nodes, {'without' if nodes.simplices is None else 'with their'} cells"
    return f"{shape}: {', '.join(spans)}"
