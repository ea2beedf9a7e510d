"""Solve the adjoint problem for random functionals of u. Models estimate their errors from these solutions."""

from pgvarmion.data.probes import write_probes
from pgvarmion.data.trial_bases import read_basis
from pgvarmion.solvers.adjoint import error_probes
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.solving import solver_of

with job() as snakemake:
    solver = solver_of(snakemake)
    basis = read_basis(snakemake.input.basis) if snakemake.input.basis else None
    write_probes(snakemake.output[0], error_probes(solver, basis), **solver.origin)
