"""Tables of numbers in text files, as spreadsheets and scripts in any locale save them."""

import csv
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError, warn
from pgvarmion.io.names import METRES, is_position, is_samples, split_unit
from pgvarmion.io.text import plain, read_text

Line = tuple[int, str]
Row = tuple[int, list[str]]
_NUMBER = re.compile(r"[-+]?([.,]\d+|\d[\d.,]*)([eEdD][-+]?\d+)?", re.ASCII)
_DAMAGED = re.compile(r"[-+]?([.,]?\d\S*|nan|inf|infinity|n/?a|null|#\w+\S*)", re.IGNORECASE)
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_MISSING = re.compile(r"|[-+]?nan|#?n/?a|null|none|-+|\?", re.IGNORECASE)
_COUNTERS = ("", "index", "id", "no", "no.", "#", "unnamed: 0")
_ASK = "say whether the decimal mark is a point or a comma, with --decimal"


@dataclass(frozen=True)
class TextTable:
    values: np.ndarray  # (rows, columns)
    names: list[str]  # of the columns; none without a header
    units: list[str]
    row_names: list[str]
    facts: dict[str, str]  # from comments such as COMSOL's `% Length unit: m`
    counts_samples: bool = False  # whether the rows' names are headed as those of samples


def read_table(path: str | Path, decimal: str | None = None) -> TextTable:
    """The numbers, and what the text above and beside them says. Empty rows, titles and remarks are passed over."""
    if decimal not in (None, "point", "comma"):
        raise InputError(f"decimal must be point or comma, not {decimal!r}")
    lines, comments = _lines(path)
    delimiter = _delimiter(path, lines, decimal)
    above, rows = _split_at_numbers(path, [(number, _cells(path, number, line, delimiter)) for number, line in lines])
    width = _common_width(path, rows)
    remarks = [(number, text) for number, text in comments if number < rows[0][0]]
    commented = [(number, _commented_header(path, number, text, delimiter, width)) for number, text in remarks]
    names, units = _header(path, sorted(above + [row for row in commented if row[1]]), width)
    labels, naming = _label_columns(rows, names)
    columns = [index for index in range(width) if index not in labels]
    values = _numbers(path, rows, columns, _decimal_mark(path, rows, delimiter, decimal))
    counts_samples = naming is not None and bool(names) and is_samples(names[naming])
    names, units = ([cells[index] for index in columns] if cells else [] for cells in (names, units))
    row_names = [] if naming is None else [row[naming] for _, row in rows]
    facts = {match[1]: match[2] for _, text in remarks if (match := re.match(r"([A-Za-z ]+)[:,;]\s*(.*)", text))}
    return TextTable(values, names, units, row_names, facts, counts_samples)


def _label_columns(rows: list[Row], names: list[str]) -> tuple[list[int], int | None]:
    """The columns of text and of row numbers, and the one among them that names the rows, if any."""
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    labels = [index for index, cells in enumerate(columns) if len(rows) > 1 and all(_is_text([cell]) for cell in cells)]
    for index, name in enumerate(names if len(columns) > 1 else ()):
        if (is_samples(name) or (index == 0 and _names_counter(name))) and all(map(str.isdigit, columns[index])):
            labels.append(index)
    naming = [index for index in labels if names and is_samples(names[index])]
    naming += [
        index for index in sorted(labels) if columns[index][0] and (index == 0 or len(set(columns[index])) == len(rows))
    ]
    return labels, naming[0] if naming else None


def _lines(path: str | Path) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and apart from them the comments without their marks."""
    lines, comments = [], []
    for number, line in enumerate(plain(read_text(path)).split("\n"), 1):
        if comment := re.match(r'\s*("?)(?:%|#(?![A-Z/0]+[!?]|N/A))+\s*(.*)', line):
            comments.append((number, comment[1] + comment[2]))
        elif line.strip(" \t,;|\"'"):
            lines.append((number, line))
    if {"Grid", "Coordinates"} & (words := {text.strip() for _, text in comments}) and "Data" in {
        word[:4] for word in words
    }:
        raise InputError(
            f"{path}: COMSOL's Grid and Sectionwise formats are not read; export in the Spreadsheet format"
        )
    return lines, comments


def _split_at_numbers(path: str | Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows of titles, names and units, and those of numbers."""
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_text(cells)), None)
    if start is None:
        raise InputError(f"{path}: holds no rows of numbers; is this the right file?")
    if start + 1 < len(rows):
        (number, first), second = rows[start], rows[start + 1][1]
        if _counts_columns(first) and not _counts_columns(second):
            warn(f"{path}, line {number}: taken as a header, as it only numbers the columns")
            start += 1
        elif (
            first in (["0"], ["0", "1"])
            and not start
            and all("." in "".join(cells) for _, cells in rows[1:])
            and len(rows) > 3
        ):
            warn(f"{path}, line {number}: taken as numbers; if it is the header that pandas writes, remove it")
        elif first == ["", "0"]:  # a Series of pandas, whose index holds the nodes
            rows[start], start = (number, ["index" if second[0].isdigit() else "position", "0"]), start + 1
        elif _heads_numbers(first, second):
            start += 1
        elif _looks_like_nodes(first, [cells[0] for _, cells in rows[start + 1 :]]):
            warn(f"{path}, line {number}: taken as a header of nodes; to settle this, write `sample` in its first cell")
            start += 1
    return rows[:start], rows[start:]


def _heads_numbers(first: list[str], second: list[str]) -> bool:
    """Whether a row that is mostly numbers is a header, as `x,1,2`, `sample,0.0,0.5` and the units `m,1,1` are."""
    name = split_unit(first[0])[0]
    if _is_text(second[:1]):
        return _names_counter(name) and name != second[0]
    return (_names_counter(name) and second[0].isdigit()) or is_position(name) or name.strip("[]()") in METRES


def _looks_like_nodes(first: list[str], labels: list[str]) -> bool:
    """Whether rising numbers head rows that are labelled run1, run2 and so on, or that have an empty first cell."""
    stems = {label.rstrip("0123456789") for label in labels}
    numbered = len(stems) == 1 and all(label[-1:].isdigit() for label in labels)
    unlike = numbered and _is_text(first[:1]) and first[0].rstrip("0123456789") not in stems
    with suppress(ValueError):
        rises = len(first) > 3 and (np.diff([float(cell.replace(",", ".")) for cell in first[1:]]) > 0).all()
        return bool(rises) and (unlike or not any([first[0], *labels]))
    return False


def _names_counter(name: str) -> bool:
    return name.lower() in _COUNTERS or is_samples(name)


def _common_width(path: str | Path, rows: list[Row]) -> int:
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for number, cells in rows:
        if len(cells) != usual and _is_text(cells):
            raise InputError(f"{path}, line {number}: has the text {cells[0]!r:.40} among rows of numbers; remove it")
        if len(cells) != usual:
            raise InputError(
                f"{path}, line {number}: has {len(cells)} values where other rows have {usual}; "
                "complete the row or remove it"
            )
    return usual


def _commented_header(path: str | Path, number: int, text: str, delimiter: str | None, width: int) -> list[str]:
    """The names in a comment, as COMSOL and NumPy write them; none if it is a remark."""
    words = _cells(path, number, unicodedata.normalize("NFKC", text), delimiter)
    names: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        # In `T (K) @ a=1, b=2 m` only T begins a name.
        in_case = bool(names) and "@" in names[-1] and "@" not in word and not following.startswith(("(", "@"))
        if (
            names
            and len(words) != width
            and (word.startswith(("(", "[", "@")) or (in_case and (not delimiter or "=" in word)))
        ):
            names[-1] += " " + word
        else:
            names.append(word)
    numbered = all(name[-1:].isdigit() and not _NUMBER.fullmatch(name) for name in names)
    named = numbered or any(is_position(split_unit(name)[0]) for name in names)
    return names if named and (len(names) == width or (len(names) > width and "@" in text)) else []


def _header(path: str | Path, above: list[Row], width: int) -> tuple[list[str], list[str]]:
    """The names and the units of the columns, from the last rows above the numbers."""
    (number, upper), (last, lower) = (above[-back] if len(above) >= back else (0, []) for back in (2, 1))
    if len(upper) >= max(width, len(lower)) and _looks_like_units(lower, upper):
        names, units = upper, [unit.strip("[]()") for unit in lower] + [""] * (len(upper) - len(lower))
    else:
        number, names, units = last, [split_unit(cell)[0] for cell in lower], [split_unit(cell)[1] for cell in lower]
    if len(names) == width:
        return [name.lstrip("%# ") or name for name in names], [unit if unit.strip("-") else "" for unit in units]
    is_header = any(map(is_position, names)) or (len(names) > 1 and all(name[-1:].isdigit() for name in names))
    if len(names) > width and (is_header or (len(names) == width + 1 > 2 and not any(" " in name for name in names))):
        raise InputError(f"{path}, line {number}: the column {names[width]!r:.40} has no values; fill or remove it")
    if is_header and len(names) == width - 1 and not is_position(names[0]):  # R leaves out the row names' heading
        return ["", *names], ["", *units]
    if is_header:
        raise InputError(f"{path}, line {number}: has {len(names)} names for {width} columns; give each column one")
    return [], []


def _looks_like_units(cells: list[str], names: list[str]) -> bool:
    """Names differ from each other; units repeat, are bracketed, or stand under a coordinate."""
    if len(set(names)) < len(names) or any(is_position(cell) for cell in cells):
        return False
    bracketed = all(cell[:1] in "[(" for cell in cells)
    return len(set(cells)) < len(names) or bracketed or any(map(is_position, names)) or cells[0] in METRES


def _delimiter(path: str | Path, lines: list[Line], decimal: str | None) -> str | None:
    """Judged by the last rows, which are numbers. None stands for runs of white space."""
    tail = [line.strip() for _, line in lines[-50:] if not _is_text(re.split(r"[\s,;|\"]+", line.strip()))]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in tail]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in unquoted) > len(unquoted):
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
            cause = f"is not a finite number with the decimal mark {mark!r}; correct it"
            if _MISSING.fullmatch(cells[column]):
                cause = "is a missing value; fill it in"
            raise InputError(
                f"{path}, line {number}, column {column + 1}: {cells[column]!r:.40} {cause}, or remove the sample"
            )
    return table
