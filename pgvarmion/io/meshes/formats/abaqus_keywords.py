"""The syntax of Abaqus input files: keywords with options, each followed by lines of data."""

import re
from pathlib import Path
from typing import NamedTuple

from pgvarmion.io.meshes.linked import lines_with_includes
from pgvarmion.io.text import read_text

INCLUDE = re.compile(r'(?i)\s*\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"]*[^"\s])')
_CONTINUED = re.compile(r"(,)\n(?=[A-Za-z][^\n]*=)")  # Options may go on in the next line.
_WITH_INPUT = ("NODE", "ELEMENT")  # Their option INPUT names a file that holds their data.


class Keyword(NamedTuple):
    """The `name` and the keys of the `options` are in capitals. Each of the `rows` has the words of one line."""

    name: str
    options: dict[str, str]
    rows: list[list[str]]


def keywords(path: Path) -> list[Keyword]:
    found = [Keyword("", {}, [])]
    lines = (line for line in map(str.strip, lines_with_includes(path, INCLUDE)) if line and line[:2] != "**")
    for line in _CONTINUED.sub(r"\1", "\n".join(lines)).splitlines():
        if not line.startswith("*"):
            found[-1].rows.append(_words(line))
            continue
        name, *options = _words(line[1:])
        pairs = (option.partition("=") for option in options)
        keyword = Keyword(" ".join(name.upper().split()), {k.strip().upper(): v.strip(' "') for k, _, v in pairs}, [])
        if keyword.name in _WITH_INPUT and "INPUT" in keyword.options:
            data = read_text(path.parent / keyword.options["INPUT"]).splitlines()
            keyword.rows.extend(_words(each) for each in data if each.strip() and each[:2] != "**")
        found.append(keyword)
    return found


def _words(line: str) -> list[str]:
    """The parts of a line between its commas. A comma within quotes belongs to a name."""
    words = re.findall(r'(?:^|,)((?:"[^"]*+"?|[^,"])*+)', f" {line}") if '"' in line else line.split(",")
    return [word.strip().strip('"') if "=" not in word else word.strip() for word in words]
