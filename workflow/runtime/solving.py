"""The solver of a job."""

from typing import Any

from pgvarmion.io import hdf5
from pgvarmion.solvers.box_assembly import read_system
from pgvarmion.solvers.meshes.first_mesh import stored_mesh, stored_nodes
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.study.meshes import kept_problem


def solver_of(snakemake: Any) -> Solver:
    """The solver for the rule's param `problem`, with the `mesh` and the `system` among its inputs, if it has those."""
    problem = kept_problem(snakemake.params.problem)
    mesh_file, system_file = snakemake.input.get("mesh"), snakemake.input.get("system")
    assembled = read_system(system_file) if system_file else None
    if not mesh_file:
        return Solver(problem, assembled=assembled)
    origin = hdf5.read_facts(mesh_file)
    return Solver(problem, mesh := stored_mesh(problem, origin), assembled, stored_nodes(mesh, origin))
