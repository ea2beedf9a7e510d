"""Solve the adjoint problem for each trial function φ, which gives the true weighting function ψ."""

from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import read_basis, write_true_weighting
from pgvarmion.io.hdf5 import read_facts
from pgvarmion.solvers.generation import origin_of
from pgvarmion.solvers.samples.random_samples import parameter_probes
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

with job() as snakemake:
    problem, basis = kept_problem(snakemake.params.problem), read_basis(snakemake.input.basis)
    solver, probes = Solver(problem), parameter_probes(problem, reach=0.35)
    psi = [solver.at(values).weighting_functions(basis) for values in probes]
    facts = {"basis": snakemake.params.basis, "seed": read_facts(snakemake.input.basis)["seed"]}
    write_true_weighting(snakemake.output[0], Layout.of(problem), basis, psi, probes, **origin_of(problem), **facts)
