"""Copy a training set, with noise on its solutions."""

from pgvarmion.data.dataset import Dataset, write_blocks
from pgvarmion.data.noise import with_noise
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    data, level = Dataset.from_file(snakemake.input[0]), float(snakemake.wildcards.noise)
    blocks = (with_noise(block, level, snakemake.params.seed) for block in data.blocks())
    write_blocks(snakemake.output[0], blocks, data.indices)
