"""Draw one figure as PNG and PDF."""

from pgvarmion.pictures.style import save
from pgvarmion.workflow.figures.figure_kinds import KINDS
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    save(KINDS[snakemake.params.kind](**snakemake.params.arguments), *snakemake.output)
