"""Estimate the error of the finite element solutions in the test sets, by solving again on a finer mesh."""

from pgvarmion.data.dataset import Dataset
from pgvarmion.solvers.stored_data_checks import write_refinement
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

with job() as snakemake:
    tests = [Dataset.from_file(path) for path in snakemake.input.tests]
    write_refinement(snakemake.output[0], kept_problem(snakemake.params.problem), tests)
