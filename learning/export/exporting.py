"""Writing a model in the format that the name of a file asks for."""

import io
import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pgvarmion.diagnostics import Kind, one_warning_per_cause, report, warn
from pgvarmion.errors import InputError
from pgvarmion.io.atomic import replacing, require_replaceable
from pgvarmion.learning.estimators.kinds import NO_ESTIMATE
from pgvarmion.learning.export.array_formats import array_program, coordinates, description, verify
from pgvarmion.learning.export.page.document import page
from pgvarmion.learning.export.program import Program
from pgvarmion.learning.parts import ModelParts

SUFFIXES = (".onnx", ".npz", ".html")
_MOST_ONNX_BYTES = 1.9e9  # The format ends at 2 GiB.
# How our files begin. An ONNX file states its version and then its producer, and a page has our policy for browsers.
_STARTS = {
    ".onnx": rb"\x08.\x12\tpgvarmion",
    ".html": rb"<!doctype html>.*default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'.*<aside",
}
_MARKED_BYTES = 10_000


@torch.no_grad()
@one_warning_per_cause
def export(model: ModelParts, path: Path, with_estimate: bool, overwrite: bool) -> None:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: This format cannot be written. End the name with one of {', '.join(SUFFIXES)}.")
    if model.estimator is None and (with_estimate or suffix == ".html"):
        raise InputError(NO_ESTIMATE)
    if suffix == ".html" and model.layout.own_input_box:
        raise InputError("A page needs f on the domain of u, and this model has it on fewer axes. Export to .npz.")
    if suffix == ".html":
        content = page(model).encode()
    else:
        program = array_program(model, with_estimate)
        content = (_onnx if suffix == ".onnx" else _npz)(model, program)
    if not overwrite:
        require_replaceable(path, "a model that pgvarmion exported", _is_export)
    with replacing(path) as partial:
        partial.write_bytes(content)
    report(model.record.doubts())
    for name, output in model.layout.outputs.items():
        if output.kind == "flux" and model.output_map.weighted is None:
            finding = f"The output {name} is left out, because this model cannot give a consistent flux."
            warn(Kind.MISSING_OUTPUT, finding, "Use pgvarmion.outputs.", cause="no consistent flux", subject=name)


def _is_export(path: Path) -> bool:
    """Whether `export` wrote this file, by the marks that it leaves in the format of the file's suffix."""
    if path.suffix.lower() == ".npz":
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return {"formula.npy", "description.npy"} <= set(archive.namelist())
        return False
    with path.open("rb") as file:
        start = file.read(_MARKED_BYTES)
    return bool(re.match(_STARTS[path.suffix.lower()], start, re.DOTALL))


def _onnx(model: ModelParts, program: Program) -> bytes:
    from pgvarmion.learning.export.onnx_graph import onnx_file, onnx_runner  # only this format needs the libraries

    if sum(values.nbytes for values in program.arrays.values()) > _MOST_ONNX_BYTES:
        raise InputError("The model is larger than an ONNX file can be. Export to .npz, or fit a smaller basis.")
    points = {name: json.dumps(each.tolist()) for name, each in coordinates(model.layout).items()}
    content = onnx_file(program, {"description": description(model, program)} | points)
    verify(model, program, onnx_runner(content))
    return content


def _npz(model: ModelParts, program: Program) -> bytes:
    verify(model, program, program)
    arrays = {
        name: np.ascontiguousarray(values) for name, values in (program.arrays | coordinates(model.layout)).items()
    }
    texts = {"formula": np.array(program.code), "description": np.array(description(model, program))}
    buffer = io.BytesIO()
    np.savez(buffer, **dict[str, Any](arrays | texts))
    return buffer.getvalue()
