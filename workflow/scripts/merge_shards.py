"""Copy the shards of a data set, each of which holds a range of its samples, into one file."""

from pgvarmion.data.dataset import merge_shards
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    merge_shards(snakemake.input.shards, snakemake.output[0])
