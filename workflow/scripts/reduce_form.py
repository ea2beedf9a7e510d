"""Split a known form into a linear part and a rest, on a trial basis."""

from typing import TYPE_CHECKING

from pgvarmion.data.bases import read_basis
from pgvarmion.data.reduced import write_form
from pgvarmion.solvers.generation import origin_of
from pgvarmion.solvers.reduction import reduced_form
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    problem = kept_problem(snakemake.params.problem)
    write_form(snakemake.output[0], reduced_form(problem, read_basis(snakemake.input.basis)), **origin_of(problem))
