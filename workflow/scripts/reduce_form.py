"""Reduce the weak form of a problem to a trial basis, as a linear part and a nonlinear remainder."""

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.reduced import write_form
from pgvarmion.data.trial_bases import read_basis
from pgvarmion.solvers.reduced.reduction import reduced_form
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.solving import solver_of
from pgvarmion.workflow.study.runs import split_tag

with job() as snakemake:
    solver = solver_of(snakemake)
    data = Dataset.from_file(snakemake.input.data)[: split_tag(snakemake.wildcards.basis_tag)[1] or None]
    form = reduced_form(solver, read_basis(snakemake.input.basis), data)
    write_form(snakemake.output[0], form, **solver.origin)
