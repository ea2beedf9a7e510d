"""Compute the errors of the predictions that another program has written for each test set."""

from pgvarmion.data.predictions import predicted, with_predictions
from pgvarmion.learning.analysis.evaluation import open_tests, write_errors
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.imported import require_predictions

with job() as snakemake:
    wildcards, params = snakemake.wildcards, snakemake.params
    require_predictions(params.files, params.checksums, snakemake.input.tests)
    tests = {
        name: with_predictions(data, name, params.files[name])
        for name, data in open_tests(snakemake.input.tests).items()
    }
    write_errors(snakemake.output[0], wildcards.problem, wildcards.model, tests, predicted)
