"""A run's own copies of its meshes, so that jobs do not read a file that the user may have changed since."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.workflow.study.state import STATE


def _path(checksum: str) -> Path:
    return STATE / "meshes" / f"{checksum}.h5"


def keep_mesh(problem: Problem) -> None:
    """Copy the problem's mesh, if it has one, into the state folder of the run."""
    for mesh in problem.geometry.meshes:
        if not _path(mesh.checksum).exists():
            with hdf5.create(_path(mesh.checksum), "mesh") as writer:
                mesh.write(writer)


def kept_problem(definition: Mapping[str, Any]) -> Problem:
    """Restore a problem from its stored `definition`, and from the run's copy of the mesh that this names, if any."""
    if not (checksum := definition["mesh"].get("checksum")):
        return Problem.restored(definition, None)
    with hdf5.reading(_path(checksum), "mesh") as file:
        return Problem.restored(definition, Mesh.read(file, hdf5.facts_of(file)))
