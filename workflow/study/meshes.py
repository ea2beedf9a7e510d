"""A run's own copies of its meshes, so that jobs do not read a file that the user may have changed since."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.workflow import own_code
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
    """Restore a problem from its stored `definition`, and from the run's copy of the mesh that this names, if any.

    The definition of a Nutils problem names the user's function, and holds its arguments.
    """
    if "nutils" in definition:
        return _built(definition["nutils"], definition["arguments"])
    if not (checksum := definition["mesh"].get("checksum")):
        return Problem.restored(definition, None)
    with hdf5.reading(_path(checksum), "mesh") as file:
        return Problem.restored(definition, Mesh.read(file, hdf5.facts_of(file)))


def _built(reference: str, arguments: Mapping[str, Any]) -> Problem:
    own_code.used_code(reference)  # refuses a missing file or name
    function = own_code.imported(reference)
    try:
        inspect.signature(function).bind(**arguments)
    except TypeError as error:
        raise InputError(f"{reference} is called with the keys of `definition` and of a sweep, but: {error}.") from None
    problem = function(**arguments)
    if "nutils_form" not in getattr(problem, "origin", {}):
        raise InputError(f"{reference} must return the result of pgvarmion.Problem.from_nutils, not {problem!r:.40}.")
    return problem
