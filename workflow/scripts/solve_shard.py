"""Generate one shard of a data set: draw the random inputs for a range of sample indices, and solve for each."""

from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.sampling import write_samples

with job() as snakemake:
    write_samples(snakemake, range(int(snakemake.wildcards.start), int(snakemake.wildcards.stop)))
