"""Tables of numbers in text files, as spreadsheets and scripts in any locale save them."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError, warn
from pgvarmion.io.text import read_text

Line = tuple[int, str]
Row = tuple[int, list[str]]
_NUMBER = re.compile(r"[-+]?([.,]\d+|\d[\d.,]*)([eEdD][-+]?\d+)?", re.ASCII)
_DAMAGED = re.compile(r"[-+]?([.,]?\d\S*|nan|inf|infinity|n/?a|null|#\w+\S*)", re.IGNORECASE)
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_COUNTERS = ("", "index", "id", "sample")
_ASK = "say whether the decimal mark is a point or a comma, with --decimal"


def read_table(path: str | Path, decimal: str | None = None) -> tuple[np.ndarray, list[str]]:
    """The numbers as (rows, columns), and the columns' names if there is a header.

    Empty rows, comments, rows of text above the numbers and columns of labels or row numbers are passed over.
    """
    if decimal not in (None, "point", "comma"):
        raise InputError(f"decimal must be point or comma, not {decimal!r}")
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(" \t,;|\"'") and not re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line)
    ]
    delimiter = _delimiter(path, lines, decimal)
    rows = [(number, _cells(path, number, line, delimiter)) for number, line in lines]
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_text(cells)), None)
    if start is None:
        raise InputError(f"{path}: holds no rows of numbers; is this the right file?")
    names, rows = rows[start - 1][1] if start else [], rows[start:]
    if len(rows) > 1 and _counts_columns(rows[0][1]) and not _counts_columns(rows[1][1]):
        warn(f"{path}, line {rows[0][0]}: taken as a header, as it only numbers the columns")
        names, rows = rows[0][1], rows[1:]
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for number, cells in rows:
        if len(cells) != usual:
            raise InputError(
                f"{path}, line {number}: has {len(cells)} values where other rows have {usual}; "
                "complete the row or remove it"
            )
    if len(names) == usual + 1 and usual > 1 and delimiter:
        raise InputError(f"{path}, line {rows[0][0]}: the column {names[-1]!r:.40} has no values; fill or remove it")
    columns = [index for index in range(usual) if len(rows) == 1 or not all(_is_text([row[index]]) for _, row in rows)]
    names = names if len(names) == usual else []
    if len(columns) > 1 and names and names[0].lower() in _COUNTERS and all(row[0].isdigit() for _, row in rows):
        columns.remove(0)
    table = _numbers(path, rows, columns, _decimal_mark(path, rows, delimiter, decimal))
    return table, [names[index] for index in columns] if names else []


def _delimiter(path: str | Path, lines: list[Line], decimal: str | None) -> str | None:
    """Judged by the last rows, which are numbers. None stands for runs of white space."""
    tail = [line.strip() for _, line in lines[-50:] if not _is_text(re.split(r"[\s,;|\"]+", line.strip()))]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in tail]
    for mark in ";\t|":
        if any(mark in line for line in unquoted):
            return mark
    if any(re.search(r"\d +[-+.\d]", line) for line in unquoted):
        return None
    if any("," in line for line in unquoted) and all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", t) for t in tail):
        # One column with decimal commas, or two columns of whole numbers?
        if decimal is None and not any(re.search(r",0\d|,\d+[eE]", line) for line in tail):
            raise InputError(f"{path}, line {lines[-1][0]}: {tail[-1]!r} may be one number or two; {_ASK}")
        return "," if decimal == "point" else ";"
    return ","


def _cells(path: str | Path, number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: not a row of a table ({error}); is this the right file?") from None
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_text(cells: list[str]) -> bool:
    """Whether most cells are words. A row of numbers with a typo is not text, and gets an error."""
    filled = [cell for cell in cells if cell]
    numeric = sum(bool(_DAMAGED.fullmatch(cell)) for cell in filled)
    return 2 * numeric < len(filled) or not numeric


def _counts_columns(cells: list[str]) -> bool:
    """The header that pandas writes for unnamed columns: 0, 1, 2, …"""
    numbers = cells[1:] if cells[0] == "" else cells
    return len(numbers) > 2 and numbers == [str(index) for index in range(len(numbers))]


def _decimal_mark(path: str | Path, rows: list[Row], delimiter: str | None, decimal: str | None) -> str:
    if decimal:
        return "." if decimal == "point" else ","
    with_comma = [(number, cell) for number, cells in rows for cell in cells if "," in cell and _NUMBER.fullmatch(cell)]
    if not with_comma:
        return "."
    with_point = any("." in cell for _, cells in rows for cell in cells)
    if not all(_GROUPED[","].fullmatch(cell) for _, cell in with_comma) or (delimiter == ";" and not with_point):
        return ","
    if with_point and delimiter != ";":
        return "."
    raise InputError(f"{path}, line {with_comma[0][0]}: {with_comma[0][1]!r} can be read in two ways; {_ASK}")


def _numbers(path: str | Path, rows: list[Row], columns: list[int], mark: str) -> np.ndarray:
    grouping = "," if mark == "." else "."
    table = np.empty((len(rows), len(columns)))
    for values, (number, cells) in zip(table, rows, strict=True):
        for column, cell in enumerate(cells[index] for index in columns):
            text = cell.replace(grouping, "") if _GROUPED[grouping].fullmatch(cell) else cell
            readable = _NUMBER.fullmatch(text) and grouping not in text and text.count(mark) < 2
            values[column] = float(text.replace(",", ".").lower().replace("d", "e")) if readable else np.nan
        if not np.isfinite(values).all():
            column = columns[np.isfinite(values).argmin()]
            raise InputError(
                f"{path}, line {number}, column {column + 1}: {cells[column]!r:.40} is not a finite number "
                f"with the decimal mark {mark!r}; correct it, or remove the sample"
            )
    return table
