"""Write a study's tables on the error estimates, the error bound, the learned ψ and the finite element error."""

from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.report.analysis import analysis_tables
from pgvarmion.workflow.report.tables import long_csv, write_tables
from pgvarmion.workflow.runtime.jobs import job

with job() as snakemake:
    given, output = snakemake.input, snakemake.output
    tables = analysis_tables(given.theorem, given.errors, given.refinement)
    write_tables(tables, output.markdown, output.latex, output.html)
    write_text(output.csv, long_csv(tables))
