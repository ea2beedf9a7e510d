"""Compute the errors of the baseline `plain-solve`, which solves the PDE with inputs known only at the sensors."""

from pgvarmion.learning.analysis.evaluation import open_tests, write_errors
from pgvarmion.solvers.plain import PlainSolve
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

with job() as snakemake:
    wildcards, tests = snakemake.wildcards, snakemake.input.tests
    solver = PlainSolve(kept_problem(snakemake.params.problem))
    write_errors(snakemake.output[0], wildcards.problem, wildcards.model, open_tests(tests), solver)
