"""Publish the current results in results/reference/, the README and the docs."""

from typing import TYPE_CHECKING

from pgvarmion.workflow.report.reference import publish
from pgvarmion.workflow.runtime.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    publish()
