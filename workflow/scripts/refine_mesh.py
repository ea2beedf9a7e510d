"""Estimate the error of the reference solutions from a finer mesh."""

from typing import TYPE_CHECKING

from pgvarmion.data.dataset import Dataset
from pgvarmion.solvers.verification import write_refinement
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    tests = [Dataset.from_file(path) for path in snakemake.input.tests]
    write_refinement(snakemake.output[0], kept_problem(snakemake.params.problem), tests)
