"""Split imported data into a training and a test set. The offset comes from the first alone."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pgvarmion.data.importer.importing import open_data
from pgvarmion.errors import InputError
from pgvarmion.io.atomic import checksum
from pgvarmion.learning.training.offsets import with_offset
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import STATE

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    for file, expected in zip(snakemake.params.files, snakemake.params.checksums, strict=True):
        if checksum(file, STATE / "checksums") != expected:
            raise InputError(f"{file}: has changed since the run began; start the run again")
    data, samples = open_data(snakemake.params.files), snakemake.params.samples
    training = with_offset(data[: samples["train"]])
    training.save(snakemake.output.train)
    replace(data[-samples["test"] :], offset=training.offset).save(snakemake.output.test)
