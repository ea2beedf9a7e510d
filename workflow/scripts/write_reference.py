"""Copy the current results into results/reference/, and into the generated tables of the README and the docs."""

from pgvarmion.workflow.report.reference import publish
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    publish()
