"""Compute the errors of a model on every test set of its problem."""

from pgvarmion.learning.analysis.evaluation import evaluate_files
from pgvarmion.workflow import own_code
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import KINDS

with job() as snakemake:
    given, wildcards, params = snakemake.input, snakemake.wildcards, snakemake.params
    weighting, code = given.weighting[0] if given.weighting else None, map(own_code.imported, params.builders)
    files = given.tests, given.model or None, given.basis or None, weighting
    evaluate_files(snakemake.output[0], wildcards.problem, wildcards.model, KINDS[params.base], *files, *code)
