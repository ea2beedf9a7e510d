"""Build a trial basis, or learn it from the training solutions."""

import time
from typing import TYPE_CHECKING

from pgvarmion.data.basis_file import write_basis
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.trial_basis import trial_basis
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import split_tag

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    name, samples = split_tag(snakemake.wildcards.basis_tag)
    data = Dataset.from_file(snakemake.input.data)
    started = time.perf_counter()
    basis = trial_basis(name, data[:samples])
    facts = {
        "basis": name,
        "train_samples": samples,
        "train_seconds": (time.perf_counter() - started) * bool(samples),
    }
    write_basis(snakemake.output[0], data.layout, basis, **data.origin, **facts)
