"""The command `pgvarmion inspect`, which describes a stored file or a mesh.

To answer quickly, it reads the arrays and imports the large libraries only for --plot, --vtu and --verify.
"""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.io.hdf5_opening import axis_labels

_TOLERANCE = 1e-8  # how far a stored sample may differ from a new solve, perhaps on another machine
_VALUES_AT_ONCE = 4_000_000
# The endings of the names of long attributes, which only --json prints.
_NOT_SHOWN = ("_factors", "diagnostics", "fingerprint_parts", "quantity_errors", "solver_mesh_recipe")


def inspect_file(
    path: Path,
    as_json: bool,
    plot: Path | None,
    vtu: Path | None,
    verify: bool,
    force: bool,
    tags: str | None,
    facets: str | None,
) -> None:
    if plot or vtu:
        from pgvarmion.workflow.cli.options import require_new
        from pgvarmion.workflow.cli.output import PICTURES

        require_new(plot, force, PICTURES)
        require_new(vtu, force, (".vtu",))
    if _is_mesh_file(path):
        from pgvarmion.workflow.cli.describing_meshes import inspect_mesh

        inspect_mesh(path, tags, facets, as_json, plot, vtu)
    elif tags or facets:
        raise InputError(f"{path} is no mesh file. Leave out --tags and --facets.")
    else:
        _inspect_stored(path, as_json, plot, vtu, verify)


def _is_mesh_file(path: Path) -> bool:
    is_foreign = path.is_file() and (not h5py.is_hdf5(path) or hdf5.is_kind(path, ""))
    if not is_foreign:  # This spares the files of pgvarmion the import of all readers.
        return False
    from pgvarmion.io.meshes.mesh_files import is_geometry, mesh_format

    return mesh_format(path) is not None or is_geometry(path)  # The reader of meshes says what to do with a geometry.


def _inspect_stored(path: Path, as_json: bool, plot: Path | None, vtu: Path | None, verify: bool) -> None:
    with hdf5.reading(path) as file:
        arrays = {name: _outline(item) for name, item in file.items() if isinstance(item, h5py.Dataset)}
        kind, facts = hdf5.kind_of(file), hdf5.facts_of(file)
    summary = {"file": str(path), "bytes": path.stat().st_size, **facts, "arrays": arrays}
    if verify:
        can_be_solved_again = "problem_definition" in facts and not facts.keys() & {"forcing", "noise"}
        summary["verified"] = _verify(path, kind == "dataset" and can_be_solved_again)
    if plot:
        from pgvarmion.pictures.style import save
        from pgvarmion.workflow.figures.figure_kinds import figure_of_file

        save(figure_of_file(path, kind), plot)
    if vtu:
        from pgvarmion.workflow.figures.paraview import export

        export(path, kind, vtu)
    print(json.dumps(summary, indent=2, default=str) if as_json else _as_text(summary))


def _outline(array: h5py.Dataset) -> dict[str, Any]:
    """The shape, axis names, type and range of an array, all taken from its metadata."""
    axes = [label or array.name[1:] for label in axis_labels(array)]
    stored = {end: float(array.attrs.get(end, np.nan)) for end in ("min", "max")}
    ends = {end: value if np.isfinite(value) else None for end, value in stored.items()}
    return {"shape": list(array.shape), "axes": axes, "dtype": str(array.dtype), **ends}


def _as_text(summary: dict[str, Any]) -> str:
    arrays = summary["arrays"]
    facts = {key: value for key, value in summary.items() if key != "arrays" and not key.endswith(_NOT_SHOWN)}
    warnings = facts.pop("warnings", [])
    first = ("file", "bytes", "format", "format_version")
    width = max(map(len, [*facts, *arrays])) + 2
    lines = [
        f"{key:{width}}{json.dumps(facts[key]) if isinstance(facts[key], dict | list) else facts[key]}"
        for key in (*first, *(key for key in facts if key not in first))
    ]
    lines.append("")
    for name, array in arrays.items():
        shape = ", ".join(f"{axis}: {length}" for axis, length in zip(array["axes"], array["shape"], strict=True))
        span = "" if None in (array["min"], array["max"]) else f"  from {array['min']:.6g} to {array['max']:.6g}"
        lines.append(f"{name:{width}}{array['dtype']} ({shape}){span}")
    if warnings:
        lines += ["", *(f"warning: {message}" for message in warnings)]
    return "\n".join(lines)


def _verify(path: Path, is_generated: bool) -> dict[str, Any]:
    """Read every array, which makes HDF5 check its checksums. For generated data, also solve some samples again."""
    with hdf5.reading(path) as file:
        for name, array in file.items():
            if isinstance(array, h5py.Dataset) and array.size and array.ndim:
                step = max(1, _VALUES_AT_ONCE * len(array) // array.size)
                for start in range(0, len(array), step):
                    with hdf5.intact(path, name):
                        array[start : start + step]
    if not is_generated:
        return {"checksums": "ok"}
    from pgvarmion.data.dataset import Dataset
    from pgvarmion.solvers.stored_data_checks import largest_deviation

    deviation = largest_deviation(Dataset.from_file(path))
    if not deviation <= _TOLERANCE:
        raise InputError(
            f"{path}: The stored samples differ from new solves by {deviation:.1e}. Generate the data again."
        )
    return {"checksums": "ok", "largest_deviation_from_new_solves": deviation}
