"""Build a fixed trial basis, or compute a POD basis from the training solutions."""

import time

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.trial_bases import trial_basis, write_basis
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import split_tag

with job() as snakemake:
    name, samples = split_tag(snakemake.wildcards.basis_tag)
    data = Dataset.from_file(snakemake.input.data)
    started = time.perf_counter()
    basis = trial_basis(name, data[:samples])
    seconds = time.perf_counter() - started if samples else 0.0
    facts = {"basis": name, "train_samples": samples, "train_seconds": seconds}
    write_basis(snakemake.output[0], data.layout, basis, **data.origin, **facts)
