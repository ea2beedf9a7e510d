"""Compute the errors of a model on every test set of its problem."""

from pgvarmion.learning.analysis.evaluation import evaluate_files
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    given, wildcards = snakemake.input, snakemake.wildcards
    weighting = given.weighting[0] if given.weighting else None
    files = given.tests, given.model or None, given.basis or None, weighting
    evaluate_files(snakemake.output[0], wildcards.problem, wildcards.model, *files)
