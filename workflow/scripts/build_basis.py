"""Build a fixed trial basis, or compute a POD basis from the training solutions."""

import time

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.trial_bases import given_basis, trial_basis, write_basis
from pgvarmion.workflow import own_code
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import split_tag

with job() as snakemake:
    (name, samples, _), function = split_tag(snakemake.wildcards.basis_tag), snakemake.params.function
    data = Dataset.from_file(snakemake.input.data)
    started = time.perf_counter()
    basis = given_basis(own_code.imported(function), data.layout) if function else trial_basis(name, data[:samples])
    seconds = time.perf_counter() - started if samples else 0.0
    facts = {"basis": name, "train_samples": samples, "train_seconds": seconds}
    write_basis(snakemake.output[0], data.layout, basis, **data.origin, **facts)
