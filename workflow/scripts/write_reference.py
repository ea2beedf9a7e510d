"""Publish the current results in results/reference/, the README and the docs."""

from typing import TYPE_CHECKING

from pgvarmion.workflow.jobs import job
from pgvarmion.workflow.reference import publish

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    publish()
