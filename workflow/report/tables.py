"""Tables of plain text, written as Markdown, LaTeX and HTML."""

import csv
import html
import io
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from pgvarmion.io.atomic import write_text

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    **{char: f"${char}$" for char in "<>|"},
    **{char: f"$\\{name}$" for char, name in zip("ψΦΨ±×÷", ("psi", "Phi", "Psi", "pm", "times", "div"), strict=True)},
    "[": "{[}",  # At the start of a row, LaTeX would take it for the option of a line break.
    "²": "$^2$",
    "−": "$-$",
}
# With the package graphicx, a table that is too wide shrinks. Without that, it still compiles.
_SHRINKING = r"\providecommand{\resizebox}[3]{#3}", r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_INVISIBLE_SPREAD = 1e-4  # relative to a mean that is shown with three digits
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1d2329; margin: 1em auto; padding: 0 1em; max-width: 80em; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; white-space: nowrap; font-size: 0.9em; }
th, td { padding: 0.2em 0.7em; border-bottom: 1px solid #ccc; text-align: left; }
.note { color: #555; font-size: 0.9em; }
"""


@dataclass(frozen=True)
class Table:
    """A table of text cells with a note below it. The first `labels` columns identify a row; the others are values."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([|*<\\]|(?<!\w)_|_(?!\w))", r"\\\1", text)

        cells = [[escaped(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
        title = f"### {escaped(self.title)}" if self.title else ""
        return "\n\n".join(filter(None, (title, "\n".join(lines), escaped(self.note)))) + "\n"

    def latex(self) -> str:
        def escaped(text: str) -> str:
            return text.translate(str.maketrans(_LATEX))

        header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (self.header, *self.rows))
        label = re.sub(r"[^A-Za-z0-9.]+", "-", self.title).strip("-")
        start = [
            r"\begin{table}[htbp]",
            r"\centering\scriptsize",
            *_SHRINKING,
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
        ]
        caption = [rf"\caption{{{escaped(f'{self.title}. {self.note}')}}}", rf"\label{{tab:{label}}}"]
        body = [r"\hline", header, r"\hline", *rows, r"\hline"]
        return "\n".join([*start, *body, r"\end{tabular}}", *caption, r"\end{table}"]) + "\n"

    def html(self, marked: Container[tuple[int, int]] = ()) -> str:
        """The cells that are `marked` by their row and their column stand out."""

        def cell(text: str, place: tuple[int, int]) -> str:
            return f"<td><mark>{html.escape(text)}</mark></td>" if place in marked else f"<td>{html.escape(text)}</td>"

        rows = ["".join(f"<th>{html.escape(text)}</th>" for text in self.header)]
        for row, cells in enumerate(self.rows):
            rows.append("".join(cell(text, (row, column)) for column, text in enumerate(cells)))
        title = f"<h3>{html.escape(self.title)}</h3>\n" if self.title else ""
        body = "".join(f"<tr>{each}</tr>\n" for each in rows)
        return f'{title}<div class="wide"><table>\n{body}</table></div>\n<p class="note">{html.escape(self.note)}</p>\n'


def write_tables(tables: Sequence[Table], markdown: str, latex: str, page: str) -> None:
    """Write the same tables to a Markdown, a LaTeX and an HTML file."""
    write_text(markdown, "\n".join(table.markdown() for table in tables))
    write_text(latex, "\n".join(table.latex() for table in tables))
    write_text(page, html_page("pgvarmion", "".join(table.html() for table in tables)))


def html_page(title: str, body: str, style: str = "") -> str:
    head = '<html lang="en">\n<meta charset="utf-8">\n<meta name="viewport" content="width=device-width">\n'
    head += f"<title>{html.escape(title)}</title>\n<style>{_STYLE}{style}</style>\n"
    return f"<!doctype html>\n{head}{body}"


def long_csv(tables: Sequence[Table]) -> str:
    """Tables of different shapes in one CSV text, with a line for each value."""
    lines = [["table", "row", "quantity", "value"]]
    for table in tables:
        for row in table.rows:
            values = zip(table.header[table.labels :], row[table.labels :], strict=True)
            lines += [[table.title, "; ".join(row[: table.labels]), *pair] for pair in values]
    return csv_text(lines)


def csv_text(lines: Sequence[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()


def mean_and_spread(values: Any) -> str:
    """One value as text, or the mean of several ± their standard deviation."""
    mean, spread = fmean(values), np.std(values, ddof=1) if len(values) > 1 else None
    if spread is None:
        return number(mean)
    return f"{number(mean)} ± {spread * (spread > _INVISIBLE_SPREAD * mean):.2g}"


def number(value: float) -> str:
    """A number as text with three significant digits, or with two if it needs an exponent."""
    if value == 0 or 99.95 <= abs(value) < 1e5:
        return f"{value:.0f}"
    return f"{value:#.3g}" if 1e-3 <= abs(value) < 1e5 else f"{value:.1e}"
