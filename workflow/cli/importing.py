"""pgvarmion import"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pgvarmion.data.array_shapes import SIDES, NamedArray
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importing import F_NAMES, U_NAMES
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io.arrays import split_source
from pgvarmion.problem.inputs import FORCING, Input, by_keyword
from pgvarmion.workflow.cli.options import arrays_of, constant, given_array, given_axes, has_node_column, require_new


@dataclass(frozen=True)
class Request:
    inputs: dict[Input, str]
    u: str | None
    files: list[Path]
    f_grid: list[str]
    u_grid: list[str]
    domain: list[str]
    norm: str
    samples: str | None
    order: str | None
    decimal: str | None


def import_arrays(request: Request, output: Path, force: bool) -> None:
    require_new(output, force, (".h5", ".hdf5"))
    files, decimal = [str(file) for file in request.files], request.decimal
    f_text = request.inputs.get(Input(FORCING))
    if len(files) > 2 or not (files or (f_text and request.u)):
        raise InputError("give one file with all arrays, or a file with f and one with u, or --f and --u")
    f_home = files[0] if files else split_source(str(f_text))[0]
    u_home = files[-1] if files else split_source(str(request.u))[0]
    f = given_array(f_text or f_home, f_home, decimal, F_NAMES)
    u = given_array(request.u or u_home, u_home, decimal, U_NAMES)
    if f.label == u.label:
        raise InputError(f"{f.label}: would be both f and u; name each, with --f and --u")
    f_grid, u_grid = given_axes(request.f_grid, f_home, decimal), given_axes(request.u_grid, u_home, decimal)
    if not f_grid and not u_grid:
        f_grid, u_grid = (
            _find_grid(*each, f, u, request) for each in ((f, f_home, "--f-grid"), (u, u_home, "--u-grid"))
        )
    others = {each: given_array(text, f_home, decimal) for each, text in request.inputs.items() if each.kind.keyed}
    data = Dataset.from_arrays(
        **by_keyword(others | {Input(FORCING): f}),
        u=u,
        f_grid=f_grid or None,
        u_grid=u_grid or None,
        domain=[constant(end, "--domain") for text in request.domain for end in text.split(":")] or None,
        norm=request.norm,
        samples=request.samples or ("columns" if has_node_column(f_home, decimal) else None),
        order=request.order,
    )
    data.save(output)
    source = data.origin["source"]
    flattened = f", flattened in {source['order']} order" if source["order"] else ""
    print(f"wrote {output}: {len(data)} samples, read as {source['samples']}{flattened}")
    for name, given, axes, values in (("f", f, f_grid or u_grid, data.f), ("u", u, u_grid or f_grid, data.u)):
        nodes = " × ".join(f"{axis.label} ({axis.values.size})" for axis in axes)
        print(f"  {name} = {given.label} on {nodes}, from {values.min():.6g} to {values.max():.6g}")


def _find_grid(
    field: NamedArray, home: str, option: str, f: NamedArray, u: NamedArray, request: Request
) -> list[NamedArray]:
    """The nodes among the file's other arrays, if just one choice fits the field."""
    if has_node_column(home, request.decimal):
        return given_axes(["x"], home, request.decimal)
    vectors = {
        name: NamedArray(values.ravel(), f"{home}:{name}")
        for name, values in arrays_of(home, request.decimal).items()
        if name and values.squeeze().ndim == 1 and abs(np.sign(np.diff(values.ravel().real.astype(float))).mean()) == 1
    }
    named = [vector for axis in AXES for name, vector in vectors.items() if name.lower() == axis]
    paired = [
        side for side, end in zip(SIDES, (0, -1), strict=True) if f.values.shape[end:][:1] == u.values.shape[end:][:1]
    ]
    fitting: dict[bytes, list[NamedArray]] = {}
    for axes in [[vector] for vector in vectors.values()] + ([named] if len(named) > 1 else []):
        if set(field.counts(tuple(axis.values.size for axis in axes))) & set(
            [request.samples] if request.samples else paired
        ):
            fitting.setdefault(np.concatenate([axis.values for axis in axes]).round(12).tobytes(), axes)
    if len(fitting) != 1:
        hint = f"; the file has {', '.join(vectors)}" if vectors else ""
        raise InputError(
            f"{field.label}: cannot tell on which nodes it is given; pass {option} once for each axis, "
            f"with a variable, a file or START:STOP:COUNT{hint}"
        )
    return next(iter(fitting.values()))
