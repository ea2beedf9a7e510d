"""Draw one figure as PNG and PDF."""

from pgvarmion.workflow.figures.kinds import KINDS
from pgvarmion.workflow.figures.style import save
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    save(KINDS[snakemake.params.kind](**snakemake.params.arguments), *snakemake.output)
