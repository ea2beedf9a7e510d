"""Solve the adjoint problem for each trial function φ, which gives the true weighting function ψ."""

from pgvarmion.data.trial_bases import read_basis, write_true_weighting
from pgvarmion.io.hdf5 import read_facts
from pgvarmion.solvers.samples.random_samples import parameter_probes
from pgvarmion.solvers.weighting import storable_weighting
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.solving import solver_of

with job() as snakemake:
    solver, basis = solver_of(snakemake), read_basis(snakemake.input.basis)
    probes = parameter_probes(solver.problem, reach=0.35)
    psi = [storable_weighting(solver, basis, values) for values in probes]
    facts = {"basis": snakemake.params.basis, "seed": read_facts(snakemake.input.basis)["seed"]}
    write_true_weighting(snakemake.output[0], solver.layout, basis, psi, probes, **solver.origin, **facts)
