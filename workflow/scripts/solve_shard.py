"""Generate one shard of a data set: draw the random inputs for a range of sample indices, and solve for each."""

from pgvarmion.data.dataset import write_blocks
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

with job() as snakemake:
    wildcards, params = snakemake.wildcards, snakemake.params
    indices = range(int(wildcards.start), int(wildcards.stop))
    blocks = generate_blocks(Solver(kept_problem(params.problem)), wildcards.dataset, params.seed, indices)
    write_blocks(snakemake.output[0], blocks, len(indices))
