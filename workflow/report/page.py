"""A study's report: one HTML file that needs no network, and that begins with the main results."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

from pgvarmion.workflow.report.comparison import ROUND_OFF_PCT, Row, rows_of, summary_table, to_csv
from pgvarmion.workflow.report.tables import html_page, number
from pgvarmion.workflow.study.runs import Run

_STYLE = (
    "body{max-width:90em;margin:1em auto;padding:0 2em}h1{font-size:1.4em;margin:0}h2{font-size:1.15em;margin:.6em 0 0}"
    "h3:empty{display:none}img{max-width:100%}nav{display:flex;flex-wrap:wrap;gap:0 1.2em;margin:.5em 0}"
    ".lead,#summary{display:flex;gap:0 2em;flex-wrap:wrap;align-items:start}.lead>*,#summary>*{flex:1 1 30em}"
    ".lead>:first-child{flex-basis:100%}.lead img{max-height:46vh}.lead figure{margin:.4em 0}"
    "#summary table{font-size:.8em;white-space:nowrap}#summary td,#summary th{padding:.15em .6em}"
    "figure{margin:1.5em 0}figcaption{color:#555;font-size:.85em}"
    "details{border-top:1px solid #ccc;padding:.6em 0;overflow-x:auto}summary{font-weight:bold;cursor:pointer}"
)
_LEADING = ("histograms", "prediction", "psi")  # the kinds of figure with which a report opens
_CREDIT = (
    "The method is that of “An optimal Petrov-Galerkin framework for operator networks” by Charles, Ray, Yu, Prins, "
    "Melchers, Abdelmalik, Cochran, Oberai, Hughes and Larson."
)
Picture = Sequence[str]  # problem, name, caption, path


def report_page(
    study: str, rows: list[Row], shown: list[Run], overview: str, pictures: list[Picture], pages: list[str]
) -> str:
    """The HTML text of a report, with all images and errors.csv embedded.

    It opens with the main figures of each problem. The summary table and the image `overview` follow, and then,
    folded, the tables in the HTML files `pages` and all other figures.
    """
    leading: dict[str, str] = {}
    folded = {f"Tables: {Path(page).stem}": Path(page).read_text("utf-8").partition("</style>")[2] for page in pages}
    for problem, name, caption, path in pictures:
        figure = (
            f"<figure>{_image(path, name)}<figcaption><b>{escape(name)}</b>: {escape(caption)}</figcaption></figure>\n"
        )
        kind, _, basis = name.partition("-")
        section, title = (
            (leading, f"{problem}, basis {basis}") if kind in _LEADING else (folded, f"More figures: {problem}")
        )
        if name.startswith(("error-against", "training-size")):
            section, title = leading, f"{problem}, what the study varies"
        section[title] = section.get(title, "") + figure
    links = [
        f'<a href="#part-{place}">{escape(title)}</a>' for place, title in enumerate([*leading, "summary", "details"])
    ]
    table = base64.b64encode(to_csv(rows).encode()).decode()
    links.append(f'<a download="errors.csv" href="data:text/csv;base64,{table}">errors.csv</a>')
    parts = {title: f'<div class="lead">{figures}</div>' for title, figures in leading.items()}
    summary = f"<div>{summary_table(rows, shown).html()}</div><div>{_image(overview, 'mean errors')}</div>"
    parts["Summary"] = f'<p id="meaning">{escape(_explanation(rows, shown))}</p>\n<div id="summary">{summary}</div>'
    parts["Details"] = "".join(
        f"<details><summary>{escape(title)}</summary>\n{text}</details>\n" for title, text in folded.items()
    )
    body = [
        f"<h1>pgvarmion: {escape(study)}</h1>\n<nav>{''.join(links)}</nav>",
        *(f'<h2 id="part-{place}">{escape(title)}</h2>\n{text}' for place, (title, text) in enumerate(parts.items())),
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
        for row in rows_of(rows, run) if run.kind.is_trained else ():
            if row["mean_pct"] > row["ratio_to_projection"] * ROUND_OFF_PCT:
                ratios.setdefault(run.model, []).append(row["ratio_to_projection"])
    spans = [f"{model} {number(min(each))} to {number(max(each))}" for model, each in ratios.items()]
    if spans:
        sentences.append(f"Here the error is, in multiples of the floor: {'; '.join(spans)}.")
    return " ".join(sentences)


def _image(path: str, name: str) -> str:
    encoded = base64.b64encode(Path(path).read_bytes()).decode()
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{encoded}">'
