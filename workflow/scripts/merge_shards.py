"""Copy the shards of a data set into one file."""

from typing import TYPE_CHECKING

from pgvarmion.data.dataset import merge_shards
from pgvarmion.workflow.runtime.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    merge_shards(snakemake.input.shards, snakemake.output[0])
