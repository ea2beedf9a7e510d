"""The solver of a job."""

from typing import Any

from pgvarmion.solvers.box_assembly import read_system
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.study.meshes import kept_problem


def solver_of(snakemake: Any) -> Solver:
    """The solver for the rule's param `problem`, with the equations of its input `system` if it has one."""
    assembled = read_system(snakemake.input.system) if snakemake.input.system else None
    return Solver(kept_problem(snakemake.params.problem), assembled=assembled)
