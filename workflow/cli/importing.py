"""The command `pgvarmion import`, which converts a user's files to a data set and reports how it read them."""

from pathlib import Path
from typing import Any

from pgvarmion.data.importer.conversion import Options
from pgvarmion.data.importer.opening import imported
from pgvarmion.data.importer.pairing import sample_names
from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.io.yaml import read_yaml
from pgvarmion.problem.given_functions import constant
from pgvarmion.problem.input_kinds import Input
from pgvarmion.spaces.components import Components
from pgvarmion.workflow.cli.options import require_new


def import_and_report(
    files: list[str],
    inputs: dict[Input, str],
    u: str | None,
    domain: list[str],
    outputs_file: Path | None,
    output: Path,
    force: bool,
    **options: Any,
) -> None:
    require_new(output, force, (".h5", ".hdf5"))
    if not (files or (inputs and u)):
        raise InputError("No data is named. Give one file with all arrays, a file each for f and u, or --f and --u.")
    ends = [constant(end, "--domain") for text in domain for end in text.split(":")]
    outputs = read_yaml(outputs_file).get("outputs") if outputs_file else None
    if outputs_file and not outputs:
        raise InputError(f"{outputs_file}: has no key `outputs`. Write one as in a problem file.")
    data, readings = imported(inputs, u, files, Options(domain=ends or None, **options))
    data.with_outputs(outputs).save(output, overwrite=force)
    if not readings:
        print(f"wrote {output}: {len(data)} samples of a data set of pgvarmion, with all its inputs")
        return
    source = data.origin["source"]
    flattened = f", flattened in {source['order']} order" if source["order"] else ""
    print(f"wrote {output}: {len(data)} samples, read as {source['samples']}{flattened}")
    if len(files) > 2 or "*" in "".join(files):
        print(f"  in the order {', '.join(sample_names(list(readings.values())[-1])[:12])}, …")
    _report_arrays(output, readings, data.layout.components)


def _report_arrays(output: Path, readings: dict[str, Reading], components: Components) -> None:
    with hdf5.reading(output) as file:
        for name, reading in readings.items():
            stored = file.get(name)
            _report_array(name, reading, "" if stored is None else "from {min:.6g} to {max:.6g}".format(**stored.attrs))
    for name, scale in zip(components.names, components.scales, strict=False):
        print(f"  errors of {name} are measured in units of {scale:g}")


def _report_array(name: str, reading: Reading, extent: str) -> None:
    """Print where an array came from and the range of its values; for a function on the domain, also its nodes."""
    pairing = "" if reading.samples is None else ", with its samples paired to those of f by name"
    print(f"  {name} = {reading.array.label}, {extent} {reading.array.unit}".rstrip(", ") + pairing)
    if name.partition("_")[0] in ("f", "u", "field"):
        for line in reading.nodes.describe(dict(zip(reading.storage, reading.grid_axes, strict=False))):
            print(f"    {line}")
