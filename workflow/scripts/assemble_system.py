"""Let Nutils assemble the matrix of a problem on a box. All data and true weighting functions are solved with it."""

from pgvarmion.solvers.box_assembly import write_system
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.runtime.solving import solver_of

with job() as snakemake:
    write_system(snakemake.output[0], solver_of(snakemake))
