"""Measure the baseline that solves the true PDE from the inputs that a model sees."""

from typing import TYPE_CHECKING

from pgvarmion.learning.analysis.evaluation import evaluate_files
from pgvarmion.solvers.plain import PlainSolve
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    wildcards, solver = snakemake.wildcards, PlainSolve(kept_problem(snakemake.params.problem))
    evaluate_files(
        snakemake.output[0], wildcards.problem, wildcards.model, snakemake.input.tests, None, None, None, solver
    )
