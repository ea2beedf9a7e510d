"""A study's report: one HTML file for a reader who has nothing else. It begins with the result."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from importlib.resources import files
from mimetypes import guess_type
from pathlib import Path
from typing import Any

from pgvarmion.data.dataset import Dataset
from pgvarmion.problem.words import Words
from pgvarmion.version import __version__
from pgvarmion.workflow.report import terms
from pgvarmion.workflow.report.comparison import MARKED, RUN, Row, problem_table, rows_of
from pgvarmion.workflow.report.findings import Ranking, finding, headline, rankings, rule
from pgvarmion.workflow.report.setting import setting_of
from pgvarmion.workflow.report.tables import html_page
from pgvarmion.workflow.study.runs import Run
from pgvarmion.workflow.study.sweeps import family_of

# The kinds of figure that are not folded away.
_LEADING = ("histograms", "prediction", "psi", "error-against", "training-size")
_INTRODUCTION = (
    "This study compares models that predict the solution u of a differential equation from its inputs, such as a "
    "load f. Each is tested against true solutions for inputs that it has not seen."
)
_CREDIT = (
    "The method PG-VarMiON is that of “An optimal Petrov-Galerkin framework for operator networks” by Charles, Ray, "
    "Yu, Prins, Melchers, Abdelmalik, Cochran, Oberai, Hughes and Larson, which this report calls the paper."
)
_FILES = {"errors.csv": "all errors", "comparison": "the tables of the models", "analysis": "the error analysis"}
_FORMATS = {".tex": ", in LaTeX", ".md": ", in Markdown"}
_FOR_PHONES = '<span class="narrow"> The table scrolls sideways, and a tap enlarges a figure.</span>'
Picture = Sequence[str]  # problem, name, caption, path


@dataclass(frozen=True)
class Report:
    """`problems` has for each case its first test set `data`, its `words` and any `forcing` of the user's.

    `variants` has the settings of each model that is not built in. The HTML files `pages` hold further tables.
    """

    study: str
    rows: list[Row]
    shown: list[Run]
    problems: Mapping[str, Mapping[str, Any]]
    variants: Mapping[str, Mapping[str, Any]]
    own_bases: Sequence[str]
    pictures: list[Picture]
    pages: list[str]
    overview: str

    def html(self) -> str:
        """The whole text, with all images and files embedded."""
        ranked = {each.problem: each for each in rankings(self.rows, self.shown)}
        sections = {name: self._problem(name, ranked.get(name)) for name in self.problems}
        further = {"Terms": self._terms(), "Files": self._files(), "More tables": self._tables()}
        titled = [*sections.items(), *further.items()]
        links = "".join(f'<a href="#part-{place}">{escape(title)}</a>' for place, (title, _) in enumerate(titled))
        findings = "".join(
            f"<li><b>{escape(name)}:</b> {escape(finding(self.rows, each))}</li>" for name, each in ranked.items()
        )
        findings = findings.replace(" %", "&nbsp;%")
        caption = "The mean errors, on a logarithmic scale that differs by panel. A click enlarges any figure."
        body = [
            f"<h1>The study “{escape(self.study)}”</h1>",
            f'<p>{_INTRODUCTION} The names are explained under <a href="#part-{len(sections)}">Terms</a>.</p>',
            f'<div id="result"><p>{escape(headline(list(ranked.values())))}</p><ul>{findings}</ul></div>',
            f'<p class="note">{rule(self.rows)}</p>',
            f'<p class="note">Made by pgvarmion {__version__}. {_CREDIT}</p>',
            f"<nav>{links}</nav>",
            _figure(caption, Path(self.overview), "overview.pdf"),
            *(f'<h2 id="part-{place}">{escape(title)}</h2>\n{text}' for place, (title, text) in enumerate(titled)),
        ]
        style = (files("pgvarmion.workflow.report") / "report.css").read_text("utf-8")
        return html_page(f"pgvarmion: {self.study}", "\n".join(body), style)

    def _problem(self, name: str, ranking: Ranking | None) -> str:
        case, shown = self.problems[name], [run for run in self.shown if run.problem == name]
        words, runs = Words.of(case["words"]), [row[RUN] for row in self.rows if row[RUN].problem == name]
        table, best = problem_table(self.rows, shown), ranking.best if ranking else []
        latex = replace(table, title=name, note=table.note.replace(MARKED, "")).latex()
        parts = [
            f"<p>{escape(words.description)}</p>",
            _definitions(setting_of(Dataset.from_file(case["data"]), words, runs, case["forcing"])),
            table.html({(row, 0) for row, run in enumerate(shown) if run in best}),
            f'<p class="note">{_link(f"{name}.tex", latex.encode(), "This table in LaTeX")}{_FOR_PHONES}</p>',
        ]
        is_first_case = name == next(each for each in self.problems if family_of(each) == family_of(name))
        return "\n".join([*parts, *(self._figures(family_of(name)) if is_first_case else ())])

    def _figures(self, problem: str) -> Iterator[str]:
        folded = []
        for _, name, caption, path in (each for each in self.pictures if each[0] == problem):
            if name.startswith(_LEADING):
                yield _figure(caption, Path(path), f"{problem}-{name}.pdf")
            else:  # Their PDFs would make the report too large to mail.
                folded.append(_figure(caption, Path(path)))
        if folded:
            yield f"<details><summary>More figures of {escape(problem)}</summary>\n{''.join(folded)}</details>"

    def _terms(self) -> str:
        sizes: dict[str, dict[str, int]] = {}
        for run in self.shown:
            sizes.setdefault(run.basis, {})[run.problem] = rows_of(self.rows, run)[0]["modes"]
        groups = {
            "Models": terms.model_terms(self.shown, self.variants),
            "Bases": {name: terms.basis_term(name, modes, self.own_bases) for name, modes in sizes.items()},
            "Test sets": {row["dataset"]: terms.dataset_term(row["dataset"]) for row in self.rows},
            "Other words": terms.GENERAL,
        }
        return "\n".join(f"<h3>{title}</h3>\n{_definitions(entries)}" for title, entries in groups.items())

    def _files(self) -> str:
        paths = [Path(self.pages[0]).with_name("errors.csv")]
        paths += [Path(page).with_suffix(suffix) for page in self.pages for suffix in _FORMATS]
        texts = (_FILES.get(path.name) or _FILES[path.stem] + _FORMATS[path.suffix] for path in paths)
        items = "".join(
            f"<li>{_link(path.name, path.read_bytes(), path.name)}: {text}</li>"
            for path, text in zip(paths, texts, strict=True)
        )
        text = "These files are inside this report. With the LaTeX package graphicx, a wide table shrinks to the page."
        return f"<p>{text}</p>\n<ul>{items}</ul>"

    def _tables(self) -> str:
        parts = []
        for page in map(Path, self.pages):
            title, tables = _FILES[page.stem].capitalize(), page.read_text("utf-8").partition("</style>")[2]
            parts.append(f"<details><summary>{title}</summary>\n{tables}</details>")
        return "\n".join(parts)


def _definitions(entries: Mapping[str, str]) -> str:
    return (
        "<dl>"
        + "".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>\n" for term, text in entries.items())
        + "</dl>"
    )


def _figure(caption: str, png: Path, pdf_name: str = "") -> str:
    source = _embedded(png.name, png.read_bytes())
    image = f'<input type="checkbox" aria-label="enlarge"><img alt="{escape(caption)}" src="{source}">'
    pdf = _link(pdf_name, png.with_suffix(".pdf").read_bytes(), "PDF") if pdf_name else ""
    return f"<figure><label>{image}</label><figcaption>{escape(caption)} {pdf}</figcaption></figure>\n"


def _link(name: str, content: bytes, text: str) -> str:
    return f'<a download="{escape(name)}" href="{_embedded(name, content)}">{escape(text)}</a>'


def _embedded(name: str, content: bytes) -> str:
    return f"data:{guess_type(name)[0] or 'application/octet-stream'};base64,{base64.b64encode(content).decode()}"
