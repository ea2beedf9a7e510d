"""Compute each term of the paper's error bound for one model, on every test set."""

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.trial_bases import read_true_weighting
from pgvarmion.learning.analysis.theorem import write_error_terms
from pgvarmion.learning.storage.reading import load_model
from pgvarmion.workflow import own_code
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    ((_, psi),) = read_true_weighting(snakemake.input.weighting[0])
    tests = [Dataset.from_file(path) for path in snakemake.input.tests]
    model = load_model(snakemake.input.model, *map(own_code.imported, snakemake.params.builders))
    labels = {"problem": snakemake.wildcards.problem, "model": snakemake.wildcards.model}
    write_error_terms(snakemake.output[0], model, psi, tests, **labels)
