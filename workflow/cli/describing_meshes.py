"""What `pgvarmion inspect` shows of a mesh file: its cells, its named parts with their sizes, and its arrays."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import nodes_of_mesh
from pgvarmion.io.meshes.mesh_files import FORMATS, mesh_format
from pgvarmion.io.meshes.solver_mesh import read_mesh_file
from pgvarmion.io.meshes.vtu import write_vtu
from pgvarmion.problem.mesh_names import REST, variable_name, with_rest

_MEASURES = ("length", "area", "volume")


def mesh_with_all_parts(path: Path, tags: str | None, facets: str | None) -> tuple[Mesh, bool]:
    """The mesh with `rest` for its unnamed boundary, and whether it passed the check for cracks. If not, this warns."""
    try:
        return with_rest(read_mesh_file(path, tags, facets)), True
    except InputError as error:
        mesh = read_mesh_file(path, tags, facets, check=False)
        warn(Kind.SUSPECT_DATA, str(error), "")
        return with_rest(mesh), False


def inspect_mesh(
    path: Path, tags: str | None, facets: str | None, as_json: bool, plot: Path | None, vtu: Path | None
) -> None:
    mesh, _ = mesh_with_all_parts(path, tags, facets)
    if plot:
        from pgvarmion.pictures import domain_parts, style  # matplotlib is slow to import

        style.save(domain_parts.named_parts(mesh), plot)
    if vtu:
        nodes = nodes_of_mesh(mesh, mesh.order, None)
        write_vtu(vtu, nodes, {f"on {name}": nodes.on_faces([name]).astype(float) for name in mesh.boundaries})
    summary = {"file": str(path), "format": FORMATS[str(mesh_format(path))].title} | summary_of(mesh)
    print(json.dumps(summary, indent=2) if as_json else _as_text(summary))


def summary_of(mesh: Mesh) -> dict[str, Any]:
    """Counts are those of the file's cells, and of the facets after splitting. Sizes are those of the mesh itself."""
    body = {
        "axisymmetric": bool(mesh.radial_power),
        "thicknesses": [] if mesh.thickness is None else np.unique(mesh.thickness[mesh.thickness > 0]).tolist(),
        "supports": {name: {("nodes", "edges")[each.shape[1] - 1]: len(each)} for name, each in mesh.supports.items()},
    }
    mesh = replace(mesh, radial_power=0, thickness=None)
    file_cells, volumes = mesh.file_cells, mesh.sizes(mesh.cells)
    shapes = Counter({("triangle", "tetra")[mesh.dimension - 2]: len(mesh.cells)} if not file_cells else {})
    for name, nodes in file_cells.blocks if file_cells else ():
        shapes[name] += len(nodes)
    of_cells, of_facets = _MEASURES[mesh.dimension - 1], _MEASURES[mesh.dimension - 2]
    regions = {
        name: {"cells": len(np.unique(mesh.parents[rows])), of_cells: float(volumes[rows].sum())}
        for name, rows in mesh.regions.items()
    }
    boundaries = {
        name: {"facets": len(facets), of_facets: float(mesh.sizes(facets).sum())}
        | {"inner": bool(not mesh.among(facets, mesh.exterior).any())}
        for name, facets in mesh.boundaries.items()
    }
    axes = file_cells.axes if file_cells else range(mesh.dimension)
    return {
        "dimension": mesh.dimension,
        "axes": {AXES[own]: AXES[of_file] for own, of_file in enumerate(axes)},
        "box": dict(zip(AXES, map(list, mesh.box), strict=False)),
        "vertices": len(mesh.vertices),
        "cells": dict(shapes),
        "curved": mesh.order == 2,
        "unknowns": mesh.quadratic_numbering.size,
        of_cells: float(volumes.sum()),
        "regions": regions,
        "boundaries": boundaries,
        "cell_arrays": {
            variable_name(name): [float(np.fmin.reduce(each)), float(np.fmax.reduce(each))]
            for name, each in mesh.cell_values.items()
        },
    } | body


def describe_part(sizes: dict[str, Any]) -> str:
    """An entry of the summary's regions or boundaries, in words."""
    (noun, count), (measure, size), *_ = sizes.items()
    return f"{count} {noun}, {measure} {size:.6g}" + (", inside the domain" if sizes.get("inner") else "")


def describe_axes(summary: dict[str, Any]) -> list[str]:
    return [
        f"{axis} from {low:.6g} to {high:.6g}"
        + ("" if summary["axes"][axis] == axis else f" (the file's {summary['axes'][axis]})")
        for axis, (low, high) in summary["box"].items()
    ]


def _as_text(summary: dict[str, Any]) -> str:
    measure = _MEASURES[summary["dimension"] - 1]
    cells = ", ".join(f"{count} {name}" for name, count in summary["cells"].items())
    sections = {
        "": {
            "file": summary["file"],
            "format": summary["format"],
            "extent": ", ".join(describe_axes(summary)),
            "cells": f"{cells}{', of the second order' if summary['curved'] else ''}",
            "vertices": summary["vertices"],
            "unknowns": f"{summary['unknowns']} at the default degree 2",
            measure: f"{summary[measure]:.6g}",
            "body": "of revolution, with the radius x" * summary["axisymmetric"],
            "thickness": ", ".join(f"{each:g}" for each in summary["thicknesses"]),
        },
        "regions": {name: describe_part(sizes) for name, sizes in summary["regions"].items()},
        "boundaries": {name: describe_part(sizes) for name, sizes in summary["boundaries"].items()},
        "sets that can only hold an elastic body": {
            name: f"{count} {noun}" for name, each in summary["supports"].items() for noun, count in each.items()
        },
        "arrays on the cells": {
            name: f"from {low:.6g} to {high:.6g}" for name, (low, high) in summary["cell_arrays"].items()
        },
    }
    lines = _aligned(sections)
    if REST in summary["boundaries"]:
        lines += ["", f"`{REST}` is the part of the boundary that has no name."]
    return "\n".join(lines)


def _aligned(sections: dict[str, dict[str, Any]]) -> list[str]:
    """The lines of the titles, and of the entries that have a text."""
    width, lines = max(len(name) for each in sections.values() for name in each) + 2, []
    for title, entries in sections.items():
        lines += ["", f"{title}:"] if title and entries else []
        lines += [f"{'  ' if title else ''}{name:{width}}{text}" for name, text in entries.items() if text]
    return lines
