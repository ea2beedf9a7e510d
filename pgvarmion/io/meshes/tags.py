"""Regions and boundaries that are marked by numbers: in an array of the mesh file, or in a file of their own."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.io.meshes.formats.dolfin import with_dolfin_marks
from pgvarmion.io.meshes.mesh_contents import MeshFile, are_tags, groups_by_number
from pgvarmion.io.meshes.mesh_files import mesh_format, read_first, reading
from pgvarmion.io.text import is_file

_USUAL_NAMES = re.compile(r"(?i)mat(erial|_?id|$)|region|domain|marker|tag|:ref|name_to_read|attribute|entity|block")
_BOOKKEEPING = re.compile(r"(?i)^vtk|global|pedigree|bulk_|partition|proc|rank|^in ")
# How the files that mark the cells and the facets of NAME.xml or NAME.xdmf are usually called, after NAME_.
_CELL_FILES = ("physical_region", "subdomains", "domains", "cells", "cell_tags")
_FACET_FILES = ("facet_region", "facets", "boundaries", "facet_tags", "facet_markers")


def with_numbered_regions(mesh: MeshFile, path: Path, source: str | None) -> MeshFile:
    """Add a region for each number in the array that `source` names, or else in the only likely one.

    An array is not looked for if the file names regions of its own.
    """
    own = set(mesh.cell_data)
    mesh, name, is_file_given = _with_file(mesh, path, source, _CELL_FILES)
    candidates = [key for key, values in mesh.cell_data.items() if are_tags(values)]
    if name is None and (is_file_given or not mesh.regions):
        marking = [key for key in candidates if key not in own] or candidates
        name = _likeliest([key for key in marking if mesh.cell_data[key].dtype.kind != "f" or _USUAL_NAMES.search(key)])
    if source:
        _require(name, candidates, "cells")
    return replace(mesh, regions=mesh.regions | groups_by_number(mesh.cell_data[name])) if name else mesh


def with_numbered_boundaries(mesh: MeshFile, path: Path, source: str | None, tags: str | None) -> MeshFile:
    """Add a boundary for each number in the array that `source` names, or else in the array `tags` or a likely one."""
    own, groups = set(mesh.facet_tags), len(mesh.boundaries)
    mesh, name, _ = _with_file(mesh, path, source, _FACET_FILES)
    candidates = [key for key in mesh.facet_tags if key not in own] or list(mesh.facet_tags)
    name = name or (tags if tags in candidates else _likeliest(candidates))
    if source and len(mesh.boundaries) == groups:
        _require(name, mesh.facet_tags, "facets")
    return replace(mesh, boundaries=mesh.facet_tags.get(name or "", {}) | mesh.boundaries)


def named_nodes(mesh: MeshFile, path: Path) -> dict[str, np.ndarray]:
    """The nodes of each boundary that the file, or a file of facets beside it, names or marks."""
    boundaries = with_numbered_boundaries(mesh, path, None, None).boundaries.items()
    of_facets = {
        name: np.concatenate([block.nodes.ravel() for block in blocks]) for name, blocks in boundaries if blocks
    }
    return {plain_name(name): nodes for name, nodes in (mesh.node_sets | of_facets).items()}


def plain_name(name: str) -> str:
    """The name of a group, made fit to name an array in an HDF5 file."""
    return name.strip().replace("/", "_")


def _with_file(
    mesh: MeshFile, path: Path, source: str | None, usual: Collection[str]
) -> tuple[MeshFile, str | None, bool]:
    """Follow a source, which is ARRAY, FILE or FILE:ARRAY. Without one, look for a file of a `usual` name.

    The results are the mesh with the marks of that file, the name of the array if any, and whether there is a file.
    """
    name = None
    if source is None:
        is_fenics = path.suffix.lower() in (".xml", ".xdmf")
        file = _first_file([f"{path.stem}_{each}{path.suffix}" for each in usual if is_fenics], [path.parent])
    elif not (file := _first_file([source], [path.parent, Path()])):
        start, _, ending = source.rpartition(":")
        file = _first_file([start], [path.parent, Path()])
        name = ending if file else source
    if file is None or file.samefile(path):
        return mesh, name, False
    if mesh_format(file) == "dolfin":
        with reading(file, "dolfin XML"):
            return with_dolfin_marks(mesh, file), name, True
    other = read_first(file)
    with located(file):
        return mesh.with_marks_of(other), name, True


def _first_file(names: Collection[str], folders: Collection[Path]) -> Path | None:
    return next(filter(is_file, (folder / name for name in names for folder in folders)), None)


def _likeliest(names: Collection[str]) -> str | None:
    """The only array, or the only one with a usual name. If that leaves a doubt, none is taken."""
    possible = [name for name in names if not _BOOKKEEPING.search(name)]
    likely = possible if len(possible) == 1 else list(filter(_USUAL_NAMES.search, possible))
    return likely[0] if len(likely) == 1 else None


def _require(name: str | None, names: Collection[str], noun: str) -> None:
    if name is None:
        listed = f"Name one of {', '.join(names)}, as FILE:ARRAY" if names else "Check that it is the right file"
        raise InputError(f"the file has {'several arrays' if names else 'no array'} of numbers on {noun}. {listed}.")
    if name not in names:
        raise InputError(f"{name!r} is no file, and no array of whole numbers on the {noun}; {suggest(name, names)}")
