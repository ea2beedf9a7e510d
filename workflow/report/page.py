"""A study's report: one HTML file that needs no network, with the result on its first screen."""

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
    study: str,
    rows: Sequence[Row],
    shown: Sequence[Run],
    overview: str,
    pictures: Sequence[Picture],
    pages: Sequence[str],
) -> str:
    """`pages` are HTML files of further tables."""
    sections = {Path(page).stem: Path(page).read_text("utf-8").partition("</style>")[2] for page in pages}
    for problem, name, caption, path in pictures:
        figure = (
            f"<figure>{_image(path, name)}<figcaption><b>{escape(name)}</b>: {escape(caption)}</figcaption></figure>\n"
        )
        sections[f"{problem} figures"] = sections.get(f"{problem} figures", "") + figure
    links = "".join(f'<a href="#section-{place}">{escape(name)}</a>' for place, name in enumerate(sections))
    table = base64.b64encode(to_csv(rows).encode()).decode()
    links += f'<a download="errors.csv" href="data:text/csv;base64,{table}">errors.csv</a>'
    first = f"<div>{summary_table(rows, shown).html()}</div><div>{_image(overview, 'mean errors')}</div>"
    body = [
        f"<h1>pgvarmion: {escape(study)}</h1>",
        f'<p id="meaning">{escape(meaning(rows, shown))}</p>',
        f'<nav>{links}</nav>\n<div id="first">{first}</div>',
        *(
            f'<h2 id="section-{place}">{escape(name)}</h2>\n{text}'
            for place, (name, text) in enumerate(sections.items())
        ),
        f"<p>{_CREDIT}</p>\n",
    ]
    return html_page(f"pgvarmion: {study}", "\n".join(body), _STYLE)


def meaning(rows: Sequence[Row], shown: Sequence[Run]) -> str:
    """How to read the table, and how near each trained model comes to the floor."""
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
    return (
        f'<img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(Path(path).read_bytes()).decode()}">'
    )
