"""Draw one figure as PNG and PDF."""

from typing import TYPE_CHECKING

from pgvarmion.workflow.figures.kinds import KINDS
from pgvarmion.workflow.figures.style import save
from pgvarmion.workflow.runtime.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    save(KINDS[snakemake.params.kind](**snakemake.params.arguments), *snakemake.output)
