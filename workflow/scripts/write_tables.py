"""Write a study's errors.csv and its comparison tables."""

from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.report.axis_errors import axis_table
from pgvarmion.workflow.report.comparison import (
    comparison_tables,
    component_tables,
    error_rows,
    output_tables,
    summary_table,
    to_csv,
)
from pgvarmion.workflow.report.tables import write_tables
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import Run

with job() as snakemake:
    params, output = snakemake.params, snakemake.output
    rows = error_rows([Run(*run) for run in params.runs])
    shown = [Run(*run) for run in params.shown]
    write_text(output.csv, to_csv(rows))
    write_text(output.summary, summary_table(rows, shown).markdown())
    tables = comparison_tables(rows, shown, params.paper_problems) + component_tables(shown) + output_tables(shown)
    write_tables([*tables, *map(axis_table, params.axes)], output.markdown, output.latex, output.html)
