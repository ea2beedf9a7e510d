"""Generate one shard of a data set: draw the random inputs for a range of sample indices, and solve for each."""

from pgvarmion.data.dataset import write_blocks
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.solving import solver_of

with job() as snakemake:
    wildcards, params = snakemake.wildcards, snakemake.params
    indices = range(int(wildcards.start), int(wildcards.stop))
    blocks = generate_blocks(solver_of(snakemake), wildcards.dataset, params.seed, indices)
    write_blocks(snakemake.output[0], blocks, indices)
