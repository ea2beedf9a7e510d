"""A study's report: one HTML file that needs no network, and that begins with the main results."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

from pgvarmion.workflow.report.comparison import ROUND_OFF_PCT, Row, rows_of, summary_table, to_csv
from pgvarmion.workflow.report.tables import html_page, number
from pgvarmion.workflow.study.runs import Run

_STYLE = (
    "body{max-width:none;margin:1em 2em}h1{font-size:1.4em;margin:0}h3:empty{display:none}img{max-width:100%}"
    "#first{display:flex;gap:2em;flex-wrap:wrap;align-items:start}#first img{max-height:calc(100vh - 12em)}"
    "#first>*{flex:1 1 26em}#first table{font-size:.8em;white-space:nowrap}#first td,#first th{padding:.15em .6em}"
    "#first p{font-size:.8em}#meaning{color:#000;margin:.5em 0}nav{margin:.5em 0}nav a{margin-right:1.2em}"
    "figure{margin:1.5em 0}figcaption{color:#555}"
)
_CREDIT = (
    "The method is that of “An optimal Petrov-Galerkin framework for operator networks” by Charles, Ray, Yu, Prins, "
    "Melchers, Abdelmalik, Cochran, Oberai, Hughes and Larson."
)
Picture = Sequence[str]  # problem, name, caption, path


def report_page(
    study: str, rows: list[Row], shown: list[Run], overview: str, pictures: list[Picture], pages: list[str]
) -> str:
    """The HTML text of a report, with all images and errors.csv embedded.

    It begins with the summary table and the image `overview`. The tables in the HTML files `pages` follow, and then
    the pictures of each problem.
    """
    sections = {Path(page).stem: Path(page).read_text("utf-8").partition("</style>")[2] for page in pages}
    for problem, name, caption, path in pictures:
        text = f"<figcaption><b>{escape(name)}</b>: {escape(caption)}</figcaption>"
        title = f"{problem} figures"
        sections[title] = sections.get(title, "") + f"<figure>{_image(path, name)}{text}</figure>\n"
    links = "".join(f'<a href="#section-{place}">{escape(name)}</a>' for place, name in enumerate(sections))
    table = base64.b64encode(to_csv(rows).encode()).decode()
    links += f'<a download="errors.csv" href="data:text/csv;base64,{table}">errors.csv</a>'
    first = f"<div>{summary_table(rows, shown).html()}</div><div>{_image(overview, 'mean errors')}</div>"
    body = [
        f"<h1>pgvarmion: {escape(study)}</h1>",
        f'<p id="meaning">{escape(_explanation(rows, shown))}</p>',
        f'<nav>{links}</nav>\n<div id="first">{first}</div>',
        *(f'<h2 id="section-{place}">{escape(name)}</h2>\n{sections[name]}' for place, name in enumerate(sections)),
        f"<p>{_CREDIT}</p>\n",
    ]
    return html_page(f"pgvarmion: {study}", "\n".join(body), _STYLE)


def _explanation(rows: Sequence[Row], shown: Sequence[Run]) -> str:
    """A paragraph that explains the summary table, and gives each trained model's ratios to the projection error."""
    sentences = [
        "These are errors on inputs that no model has seen. The projection is the floor: no model on the same trial "
        "basis can beat it. A ratio near 1 leaves only the basis to improve; a high one calls for more samples "
        "or training."
    ]
    ratios: dict[str, list[float]] = {}
    for run in shown:
        for row in rows_of(rows, run) if run.kind.trainer else ():
            if row["mean_pct"] > row["ratio_to_projection"] * ROUND_OFF_PCT:
                ratios.setdefault(run.model, []).append(row["ratio_to_projection"])
    spans = [f"{model} {number(min(each))} to {number(max(each))}" for model, each in ratios.items()]
    if spans:
        sentences.append(f"Here the error is, in multiples of the floor: {'; '.join(spans)}.")
    return " ".join(sentences)


def _image(path: str, name: str) -> str:
    encoded = base64.b64encode(Path(path).read_bytes()).decode()
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{encoded}">'
