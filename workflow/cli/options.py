"""Options that several commands share."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.array_shapes import NamedArray
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES
from pgvarmion.io.arrays import WHOLE, is_file, pick, read_arrays, split_source
from pgvarmion.problem.expressions import parse
from pgvarmion.problem.inputs import INPUT_KINDS, Input, by_input
from pgvarmion.problem.resolution import MAX_GRID_POINTS

arrays_of = cache(read_arrays)


def pairs(words: Sequence[str], option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"{option} {word!r:.60}: write NAME=VALUE, once for each name")
        found[name] = value
    return found


def typed_inputs(**options: Any) -> dict[Input, str]:
    """The text given for each input, from the options by their Python keywords."""
    keyed = {kind.keyword: pairs(options[kind.keyword] or [], kind.option) for kind in INPUT_KINDS if kind.keyed}
    return by_input(options | keyed)


def constant(text: str, option: str) -> float:
    with located(option):
        if not np.isfinite(value := parse(text, ())({})):
            raise InputError(f"{text!r:.60} is not a finite number")
    return float(value)


def names_a_file(text: str) -> bool:
    """Whether `text` is meant as a file, and so is no expression, even if the file is missing."""
    return is_file(split_source(text)[0]) or bool(re.search(r"\.(?![eE]\d)[A-Za-z][a-z\d]{1,3}(:\S+)?$", text))


def given_array(text: str, home: str | None, decimal: str | None, usual: tuple[str, ...] = ()) -> NamedArray:
    """FILE, FILE:VARIABLE, or a variable of the file `home`."""
    file, variable = split_source(text)
    if home and not names_a_file(text):
        file, variable = home, text
    arrays = arrays_of(file, decimal)
    name = pick(arrays, file, variable, usual)
    return NamedArray.of(NamedArray(arrays[name], f"{file}:{name}".removesuffix(":"), from_file=True), name)


def given_axes(texts: Sequence[str], home: str | None, decimal: str | None) -> list[NamedArray]:
    """One axis for each text, or for each of its parts between commas."""
    axes = []
    parts = [part for text in texts for part in ([text] if is_file(split_source(text)[0]) else text.split(","))]
    for text, axis in zip(parts, "xyz" + "?" * len(parts), strict=False):
        if match := re.fullmatch(r"([^:]+):([^:]+):(\d+)", text):
            if not 2 <= float(match[3]) <= MAX_GRID_POINTS:
                raise InputError(f"{text}: use 2 to {MAX_GRID_POINTS} nodes")
            axes.append(
                NamedArray(np.linspace(constant(match[1], text), constant(match[2], text), int(match[3])), text)
            )
        else:
            axes.append(given_array(text, home, decimal, (axis,)))
    return axes


def has_node_column(file: str, decimal: str | None) -> bool:
    """Whether this is a table with the nodes in a column x, and so with a sample in each other column."""
    return {WHOLE, "x"} <= set(columns := arrays_of(file, decimal)) and "y" not in columns


def given_points(text: str | None, dimension: int, decimal: str | None = None) -> np.ndarray | None:
    if text is None:
        return None
    columns = arrays_of(split_source(text)[0], decimal)
    if WHOLE in columns and all(axis in columns for axis in AXES[:dimension]):
        return np.stack([columns[axis] for axis in AXES[:dimension]], axis=1)
    points = given_array(text, None, decimal, ("points",)).values
    return points.reshape(-1, 1) if dimension == 1 and points.squeeze().ndim < 2 else points


def require_new(path: Path | None, force: bool, suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, an output that exists or that has an unknown format."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: cannot write this format; end the name with {', '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    if (path.exists() or path.is_symlink()) and not force:
        raise InputError(f"{path}: exists; choose another name, or pass --force to replace it")
