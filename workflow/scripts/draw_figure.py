"""Draw one figure as PNG and PDF."""

from pgvarmion.pictures.style import save
from pgvarmion.workflow.figures.figure_kinds import KINDS
from pgvarmion.workflow.figures.looks import reserve_looks
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    reserve_looks(snakemake.params.variants)
    save(KINDS[snakemake.params.kind](**snakemake.params.arguments), *snakemake.output)
