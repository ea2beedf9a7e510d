"""Draw the overview of a study's mean errors, and write its report.html."""

from pgvarmion.io.atomic import write_text
from pgvarmion.pictures.style import save
from pgvarmion.workflow.figures.error_plots import overview
from pgvarmion.workflow.figures.looks import reserve_looks
from pgvarmion.workflow.report.comparison import error_rows
from pgvarmion.workflow.report.page import Report
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import Run

with job() as snakemake:
    reserve_looks(snakemake.params.variants)
    params, output = snakemake.params, snakemake.output
    rows = error_rows([Run(*run) for run in params.runs])
    shown = [Run(*run) for run in params.shown]
    save(overview(rows, shown), output.overview, output.overview_pdf)
    known = params.problems, params.settings, params.own_bases, params.pictures, list(snakemake.input.pages)
    write_text(output.html, Report(snakemake.wildcards.study, rows, shown, *known, output.overview).html())
