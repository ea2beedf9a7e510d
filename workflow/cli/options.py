"""Options that several commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.problem.input_kinds import INPUT_KINDS, Input, by_input


def _named_values(words: Sequence[str], option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"{option} {word!r:.60} cannot be used. Write NAME=VALUE, and give each name only once.")
        found[name] = value
    return found


def _by_region(text: str) -> dict[str, str] | str:
    """Turn a text such as {wire: 1, rest: 0} into a dict. Any other text stays as it is."""
    if not (text.strip().startswith("{") and text.strip().endswith("}")):
        return text
    entries = re.split(r",(?=[^,:()]+:)", text.strip()[1:-1])  # A comma in an expression has a bracket after it.
    pairs = (map(str.strip, entry.partition(":")[::2]) for entry in entries)
    return {name.strip("'\""): value.strip("'\"") for name, value in pairs}


def typed_inputs(**options: Any) -> dict[Input, Any]:
    """What the user typed for each input. `options` has the values of --f, --flux and so on, by keyword."""
    keyed = {
        kind.keyword: _named_values(options.get(kind.keyword) or [], kind.option) for kind in INPUT_KINDS if kind.keyed
    }
    typed = by_input(options | keyed)
    return {each: _by_region(text) if each.kind.support == "domain" else text for each, text in typed.items()}


def require_new(path: Path | None, force: bool, suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, an output that exists or that has an unknown format."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: This format cannot be written. End the name with one of {', '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path}: This is a folder. Give the name of a file to write.")
    if (path.exists() or path.is_symlink()) and not force:
        raise InputError(f"{path}: This file already exists. Choose another name, or pass --force to replace it.")
