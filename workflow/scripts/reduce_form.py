"""Reduce the weak form of a problem to a trial basis, as a linear part and a nonlinear remainder."""

from pgvarmion.data.bases import read_basis
from pgvarmion.data.reduced import write_form
from pgvarmion.solvers.generation import origin_of
from pgvarmion.solvers.reduction import reduced_form
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

with job() as snakemake:
    problem = kept_problem(snakemake.params.problem)
    write_form(snakemake.output[0], reduced_form(problem, read_basis(snakemake.input.basis)), **origin_of(problem))
