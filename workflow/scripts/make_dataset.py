"""Make a data set: copy its shards into one file, or solve for all its samples if they would fit into one shard."""

from pgvarmion.data.dataset import merge_shards
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.sampling import write_samples

with job() as snakemake:
    if snakemake.input.shards:
        merge_shards(snakemake.input.shards, snakemake.output[0])
    else:
        write_samples(snakemake, range(snakemake.params.sample_count))
