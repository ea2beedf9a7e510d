"""Tables of numbers in text files, as spreadsheets and scripts in any locale save them.

The `csv` module splits the cells. The rest finds the header, the delimiter and the decimal mark, or refuses where they
are ambiguous. pandas does neither: it takes a title for the header, and must be told of a decimal comma.
"""

import csv
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.io.names import is_position, is_samples, split_unit
from pgvarmion.io.text import plain, read_text
from pgvarmion.io.units import LENGTHS

Line = tuple[int, str]
Row = tuple[int, list[str]]
_NUMBER = re.compile(r"[-+]?([.,]\d+|\d[\d.,]*)([eEdD][-+]?\d+)?", re.ASCII)
# A number, a number with a typo, or a mark for a missing value.
_NUMBER_LIKE = re.compile(r"[-+]?([.,]?\d\S*|nan|inf|infinity|n/?a|null|#\w+\S*)", re.IGNORECASE)
# Numbers with the given thousands separator.
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_MISSING = re.compile(r"|[-+]?nan|#?n/?a|null|none|-+|\?", re.IGNORECASE)
_COUNTERS = ("", "index", "id", "no", "no.", "#", "unnamed: 0")
_ASK_FOR_MARK = "Give the decimal mark with --decimal point or --decimal comma."


@dataclass(frozen=True)
class TextTable:
    """The numbers of a table, with the text around them."""

    values: np.ndarray  # (rows, columns)
    names: list[str]  # the names of the columns; empty if there is no header
    units: list[str]
    row_names: list[str]
    facts: dict[str, str]  # from comments such as COMSOL's `% Length unit: m`
    counts_samples: bool = False  # whether the column of row names has a heading such as `sample`

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def unit(self, column: int) -> str:
        return self.units[column] if self.units else ""


def read_table(path: str | Path, decimal: str | None = None) -> TextTable:
    """Read the numbers, and the names and units above and beside them. Empty rows, titles and remarks are skipped."""
    if decimal not in (None, "point", "comma"):
        raise InputError(f"The option decimal must be point or comma, not {decimal!r}.")
    lines, comments = _lines(path)
    delimiter = _delimiter(path, lines, decimal)
    above, rows = _split_at_numbers(path, [(number, _cells(path, number, line, delimiter)) for number, line in lines])
    width = _common_width(path, rows)
    facts: dict[str, str] = {}
    for number, text in comments:
        if number < rows[0][0]:
            facts.update(re.findall(r"^([A-Za-z ]+)[:,;]\s*(.*)", text))
            words = _cells(path, number, unicodedata.normalize("NFKC", text), delimiter)
            names = _commented_header(words, delimiter, width)
            above += [(number, names)] if names else []
    names, units = _header(path, sorted(above), width)
    labels, row_names, counts_samples = _label_columns(rows, names)
    columns = [index for index in range(width) if index not in labels]
    mark = {"point": ".", "comma": ","}[decimal] if decimal else _decimal_mark(path, rows, delimiter)
    names, units = ([cell for index, cell in enumerate(cells) if index not in labels] for cells in (names, units))
    return TextTable(_numbers(path, rows, columns, mark), names, units, row_names, facts, counts_samples)


def _label_columns(rows: list[Row], names: list[str]) -> tuple[list[int], list[str], bool]:
    """The columns of text and of row numbers, the names that they give the rows, and whether those name samples."""
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    labels = [index for index, cells in enumerate(columns) if len(rows) > 1 and all(_is_text([cell]) for cell in cells)]
    labels += _counter_columns(columns, names) if len(columns) > 1 else []
    for index in labels:
        if names and is_samples(names[index]):
            return labels, list(map(_sample_name, columns[index])), True
    for index in sorted(labels):
        if columns[index][0] and (index == 0 or len(set(columns[index])) == len(rows)):
            return labels, list(columns[index]), False
    return labels, [], False


def _counter_columns(columns: list[tuple[str, ...]], names: list[str]) -> list[int]:
    """The columns of integers that are headed as sample numbers, or as row numbers in the first column."""
    named = [index for index, name in enumerate(names) if is_samples(name) or (index == 0 and _is_counter(name))]
    return [
        index for index in named if all(map(_is_whole if is_samples(names[index]) else str.isdigit, columns[index]))
    ]


def _sample_name(cell: str) -> str:
    return f"{float(cell.replace(',', '.')):.0f}" if _is_whole(cell) and not cell.isdigit() else cell


def _is_whole(cell: str) -> bool:
    """NumPy writes the number 3 as 3.000e+00."""
    return bool(re.fullmatch(r"\d+([.,]\d*)?([eE][-+]?\d+)?", cell)) and float(cell.replace(",", ".")).is_integer()


def _lines(path: str | Path) -> tuple[list[Line], list[Line]]:
    """The lines that are neither empty nor comments, and the comments without their marks, each with its number."""
    lines, comments = [], []
    for number, line in enumerate(plain(read_text(path)).split("\n"), 1):
        comment = re.match(r'\s*("?)(?:%|#(?![A-Z/0]+[!?]|N/A))+\s*(.*)', line)  # Excel's #N/A or #REF! is data
        if comment:
            comments.append((number, comment[1] + comment[2]))
        elif line.strip(" \t,;|\"'"):
            lines.append((number, line))
    texts = {text.strip() for _, text in comments}
    if texts & {"Grid", "Coordinates"} and any(text.startswith("Data") for text in texts):
        raise InputError(f"{path} is in COMSOL's Grid or Sectionwise format. Export it in the Spreadsheet format.")
    return lines, comments


def _split_at_numbers(path: str | Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split the rows into those of titles, names and units, and those of numbers."""
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_text(cells)), None)
    if start is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    (number, first), below = rows[start], [cells for _, cells in rows[start + 1 :]]
    if first == ["", "0"] and below:  # a pandas Series, whose index holds the nodes
        rows[start] = number, ["index" if below[0][0].isdigit() else "position", "0"]
        start += 1
    elif below and _is_numeric_header(f"{path}, line {number}", first, below, start == 0):
        start += 1
    return rows[:start], rows[start:]


def _is_numeric_header(place: str, first: list[str], below: list[list[str]], is_top: bool) -> bool:
    """Whether the first row of numbers is a header. Where that is a guess, a warning names the `place`."""
    if _counts_columns(first) and not _counts_columns(below[0]):
        warn(
            Kind.GUESSED_READING,
            f"{place}: This row is taken as a header, because it only numbers the columns.",
            "If it is data, put a row of names above it.",
        )
        return True
    if first in (["0"], ["0", "1"]) and is_top and len(below) > 2 and all("." in "".join(cells) for cells in below):
        warn(
            Kind.GUESSED_READING,
            f"{place}: This row is taken as data.",
            "If it is the header that pandas writes, remove it.",
        )
        return False
    if _heads_numbers(first, below[0]):
        return True
    is_nodes = _looks_like_nodes(first, [cells[0] for cells in below])
    if is_nodes:
        warn(
            Kind.GUESSED_READING,
            f"{place}: This row is taken as a header of nodes.",
            "To confirm that, write `sample` in its first cell.",
        )
    return is_nodes


def _heads_numbers(first: list[str], second: list[str]) -> bool:
    """Whether a row that is mostly numbers is a header, as `x,1,2`, `sample,0.0,0.5` and the units `m,1,1` are."""
    name = split_unit(first[0])[0]
    if _is_text(second[:1]):
        return _is_counter(name) and name != second[0]
    return (_is_counter(name) and second[0].isdigit()) or is_position(name) or name.strip("[]()") in LENGTHS


def _looks_like_nodes(first: list[str], labels: list[str]) -> bool:
    """Whether rising numbers head rows that are labelled run1, run2 and so on, or that have an empty first cell."""
    stems = {label.rstrip("0123456789") for label in labels}
    numbered = len(stems) == 1 and all(label[-1:].isdigit() for label in labels)
    unlike = numbered and _is_text(first[:1]) and first[0].rstrip("0123456789") not in stems
    with suppress(ValueError):
        rises = len(first) > 3 and (np.diff([float(cell.replace(",", ".")) for cell in first[1:]]) > 0).all()
        return bool(rises) and (unlike or not any([first[0], *labels]))
    return False


def _is_counter(name: str) -> bool:
    return name.lower() in _COUNTERS or is_samples(name)


def _common_width(path: str | Path, rows: list[Row]) -> int:
    """The number of cells that all rows have. A row with another number is refused."""
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for number, cells in rows:
        if len(cells) != usual:
            found = f"the text {cells[0]!r:.40}" if _is_text(cells) else f"{len(cells)} values"
            raise InputError(f"{path}, line {number}: The row has {found}, and not {usual} numbers. Correct it.")
    return usual


def _commented_header(words: list[str], delimiter: str | None, width: int) -> list[str]:
    """The column names among the words of a comment, as COMSOL and NumPy write them; empty if it is a remark."""
    names = words if len(words) == width else _joined_names(words, delimiter)
    numbered = all(name[-1:].isdigit() and not _NUMBER.fullmatch(name) for name in names)
    named = numbered or any(is_position(split_unit(name)[0]) for name in names)
    return names if named and (len(names) == width or (len(names) > width and "@" in "".join(words))) else []


def _joined_names(words: list[str], delimiter: str | None) -> list[str]:
    """Join each name with the words of its unit and settings. In `T (K) @ a=1, b=2 m`, only T begins a name."""
    names = words[:1]
    for word, following in zip(words[1:], [*words[2:], ""], strict=False):
        in_settings = "@" in names[-1] and "@" not in word and not following.startswith(("(", "@"))
        if word.startswith(("(", "[", "@")) or (in_settings and (not delimiter or "=" in word)):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _header(path: str | Path, above: list[Row], width: int) -> tuple[list[str], list[str]]:
    """The names and the units of the columns, from the last one or two rows above the numbers."""
    empty: Row = (0, [])
    (number, upper), (last, lower) = [empty, empty, *above][-2:]
    if len(upper) >= max(width, len(lower)) and _looks_like_units(lower, upper):
        names, units = upper, [unit.strip("[]()") for unit in lower] + [""] * (len(upper) - len(lower))
    else:
        number, names, units = last, [split_unit(cell)[0] for cell in lower], [split_unit(cell)[1] for cell in lower]
    if len(names) == width:
        return [name.lstrip("%# ") or name for name in names], [unit if unit.strip("-") else "" for unit in units]
    return (["", *names], ["", *units]) if _lacks_first_name(f"{path}, line {number}", names, width) else ([], [])


def _lacks_first_name(place: str, names: list[str], width: int) -> bool:
    """Whether a row of the wrong length is a header without a name for the row names, as R writes it.

    A title gives False. Any other header of the wrong length is refused.
    """
    is_header = any(map(is_position, names)) or (len(names) > 1 and all(name[-1:].isdigit() for name in names))
    if len(names) > width and (is_header or (len(names) == width + 1 > 2 and " " not in "".join(names))):
        raise InputError(f"{place}: The column {names[width]!r:.40} has no values. Fill it in or remove it.")
    if is_header and (len(names) != width - 1 or is_position(names[0])):
        raise InputError(f"{place}: The header has {len(names)} names for {width} columns. Give each column one.")
    return is_header


def _looks_like_units(cells: list[str], names: list[str]) -> bool:
    """Whether the cells are the units of the names above: they repeat, are bracketed, or are under a coordinate."""
    if len(set(names)) < len(names) or any(is_position(cell) for cell in cells):
        return False
    bracketed = all(cell[:1] in "[(" for cell in cells)
    return len(set(cells)) < len(names) or bracketed or any(map(is_position, names)) or cells[0] in LENGTHS


def _delimiter(path: str | Path, lines: list[Line], decimal: str | None) -> str | None:
    """The character between the values in the last rows of numbers. None stands for runs of white space."""
    tail = [line.strip() for _, line in lines[-50:] if not _is_text(re.split(r"[\s,;|\"]+", line.strip()))]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in tail]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in unquoted) > len(unquoted):
            return mark
    text = "\n".join(unquoted)
    if re.search(r"\d +[-+.\d]", text):
        return None
    if "," in text and all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in tail):
        # This is one column with decimal commas, or two columns of integers. Integers have no leading 0 or exponent.
        if decimal is None and not re.search(r",0\d|,\d+[eE]", text):
            raise InputError(f"{path}, line {lines[-1][0]}: {tail[-1]!r} may be one number or two. {_ASK_FOR_MARK}")
        return "," if decimal == "point" else ";"
    return ","


def _cells(path: str | Path, number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: This is not a row of a table ({error}). Check the file.") from None
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_text(cells: list[str]) -> bool:
    """Whether most cells are words. A row of numbers with a typo is not text, and gets an error."""
    filled = [cell for cell in cells if cell]
    numeric = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled)
    return 2 * numeric < len(filled) or not numeric


def _counts_columns(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, …, which is the header that pandas writes for unnamed columns."""
    numbers = cells[1:] if cells[0] == "" else cells
    return len(numbers) > 2 and numbers == [str(index) for index in range(len(numbers))]


def _decimal_mark(path: str | Path, rows: list[Row], delimiter: str | None) -> str:
    """Whether the numbers use a decimal point or a decimal comma. If a number such as 1,234 leaves it open, refuse."""
    with_comma = [(number, cell) for number, cells in rows for cell in cells if "," in cell and _NUMBER.fullmatch(cell)]
    if not with_comma:
        return "."
    with_point = any("." in cell for _, cells in rows for cell in cells)
    if not all(_GROUPED[","].fullmatch(cell) for _, cell in with_comma) or (delimiter == ";" and not with_point):
        return ","
    if with_point and delimiter != ";":
        return "."
    raise InputError(
        f"{path}, line {with_comma[0][0]}: {with_comma[0][1]!r} has a comma that may mark decimals or thousands. "
        f"{_ASK_FOR_MARK}"
    )


def _numbers(path: str | Path, rows: list[Row], columns: list[int], mark: str) -> np.ndarray:
    """The given columns as numbers with the decimal `mark`. A cell that is not a finite number is refused."""
    grouping = "," if mark == "." else "."
    table = np.empty((len(rows), len(columns)))
    for values, (number, cells) in zip(table, rows, strict=True):
        for column, cell in enumerate(cells[index] for index in columns):
            text = cell.replace(grouping, "") if _GROUPED[grouping].fullmatch(cell) else cell
            readable = _NUMBER.fullmatch(text) and grouping not in text and text.count(mark) < 2
            values[column] = float(text.replace(",", ".").lower().replace("d", "e")) if readable else np.nan
        if not np.isfinite(values).all():
            column = columns[np.isfinite(values).argmin()]
            cell, place = cells[column], f"{path}, line {number}, column {column + 1}"
            unreadable = f"not a finite number with the decimal mark {mark!r}"
            cause = "a missing value" if _MISSING.fullmatch(cell) else unreadable
            raise InputError(f"{place}: {cell!r:.40} is {cause}. Correct it, or remove the sample.")
    return table
