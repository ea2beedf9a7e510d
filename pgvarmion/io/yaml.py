"""Reading YAML files, with a tolerance for what editors and word processors do to them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from pgvarmion.errors import InputError
from pgvarmion.io.text import existing_file, is_file, plain, read_text, visible

MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 100_000
_WORD_KEYS = ("description", "label", "unit")


class _DatesAsText(SafeConstructor):
    """No setting is a date, so a name such as 2026-01-31 stays as it was typed."""


_DatesAsText.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def read_yaml(path: str | Path, path_keys: Sequence[str] = ()) -> dict[str, Any]:
    """The mapping that a file holds, by YAML 1.2, in which 1e-4 is a number and a key may appear only once.

    Typographic dashes, quotes and spaces count as plain ones, except in words for the reader, and in the paths under
    `path_keys`.
    """
    if existing_file(path).stat().st_size > MAX_YAML_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_YAML_BYTES} bytes. Check that it is the right file.")
    typed = visible(read_text(path)).expandtabs(4)  # Its plain form then has each character at the same place.
    content = _parsed(path, plain(typed))
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Write one `key: value` on each line.")
    for mapping in _mappings_in(path, content):
        for key in mapping.keys() & path_keys:
            mapping[key] = _as_typed(mapping[key], typed)
        for key in (key for key in _WORD_KEYS if isinstance(mapping.get(key), str)):
            mapping[key] = _words_as_typed(mapping[key], typed)
    return content


def _parsed(path: str | Path, text: str) -> Any:
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _DatesAsText
    try:
        return parser.load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: This is not valid YAML: {_cause(path, error)}") from None
    except (YAMLError, RecursionError, ValueError, TypeError) as error:
        raise InputError(f"{path}: This is not valid YAML: {str(error).splitlines()[0]}") from None


def _cause(path: str | Path, error: MarkedYAMLError) -> str:
    if isinstance(error, DuplicateKeyError):
        key = error.problem.removeprefix("found duplicate key ").partition(" with value")[0]
        return f"the key {key} appears twice. Keep only one of them."
    indents = set("".join(re.findall(r"^[ \t]+(?=\S)", read_text(path), re.MULTILINE)))
    if indents == {"\t", " "}:
        return f"{error.problem}. The file mixes tabs and spaces. Indent with spaces only."
    if "cannot start any token" in error.problem:
        return f"{error.problem}. If it belongs to a text, put that in quotes."
    return str(error.problem)


def _mappings_in(path: str | Path, content: Any) -> list[dict[Any, Any]]:
    """All mappings at any depth. Too many values are refused, as aliases can make a small file an endless tree."""
    values = [content]
    for value in values:
        if isinstance(value, dict | list):
            values += value.values() if isinstance(value, dict) else value
        if len(values) >= MAX_YAML_VALUES:
            raise InputError(f"{path} expands to more than {MAX_YAML_VALUES} values. Use fewer aliases.")
    return [value for value in values if isinstance(value, dict)]


def _as_typed(value: Any, typed: str) -> Any:
    """A path, or a list of them, with its typographic characters, unless only its plain spelling names a file."""
    if isinstance(value, list):
        return [_as_typed(each, typed) for each in value]
    if not isinstance(value, str):
        return value
    spellings = [typed[match.start() : match.end()] for match in re.finditer(re.escape(value), plain(typed))]
    return next(filter(is_file, [*spellings, value]), spellings[0] if spellings else value)


def _words_as_typed(text: str, typed: str) -> str:
    """A text with its typographic characters. In the file, it may be folded over several lines."""
    match = re.search(r"\s+".join(map(re.escape, text.split())), plain(typed))
    words = iter(typed[match.start() : match.end()].split() if match else ())
    return re.sub(r"\S+", lambda word: next(words, word[0]), text)
