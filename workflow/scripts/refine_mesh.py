"""Estimate the error of the reference solutions from a finer mesh."""

from typing import TYPE_CHECKING

from pgvarmion.data.dataset import Dataset
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.verification import write_refinement
from pgvarmion.workflow.runtime.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    tests = [Dataset.from_file(path) for path in snakemake.input.tests]
    write_refinement(snakemake.output[0], Problem.from_dict(snakemake.params.problem), tests)
