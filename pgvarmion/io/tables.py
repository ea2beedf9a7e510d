"""The arrays that a table holds: columns of positions label its rows, and the other columns are samples."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io.csv import TextTable, read_table
from pgvarmion.io.labelled import WHOLE, Coordinate, Index, LabelledArray
from pgvarmion.io.names import axis_letter, is_bookkeeping, is_position, split_unit


def read_table_arrays(path: Path, decimal: str | None = None) -> dict[str, LabelledArray]:
    """Each named column; the columns of each quantity, such as T for `T (K) @ k=1` or u for u1, u2; and all."""
    table = read_table(path, decimal)
    if table.row_names and not any(map(is_position, table.names)) and is_position(split_unit(table.row_names[0])[0]):
        names, units = zip(*map(split_unit, table.row_names), strict=True)
        table = TextTable(table.values.T, list(names), list(units), table.names, table.facts)
    positions, everything = _position_columns(table), list(range(table.values.shape[1]))
    fields = [
        column
        for column in everything
        if column not in positions and not (table.names and is_bookkeeping(table.names[column]))
    ]
    groups: dict[str, list[int]] = {}
    if positions and table.counts_samples and 1 < len(set(table.row_names)) < len(table.row_names):
        raise InputError(f"{path}: has a row for each sample and node, which is not read; give each sample a column")
    for column in fields if table.names else ():
        groups.setdefault(re.sub(r" @.*|[-_ ]?\d+$", "", table.names[column]), []).append(column)
    columns = {name.lower() if name.lower() in AXES else name: [column] for column, name in enumerate(table.names)}
    chosen = groups | columns | {WHOLE: fields or everything}
    return {name: _array(path, table, each, [p for p in positions if p not in each]) for name, each in chosen.items()}


def _position_columns(table: TextTable) -> list[int]:
    """A name such as r counts in the first column alone. COMSOL says how many there are, and puts them first."""
    named = [
        column for column, name in enumerate(table.names) if axis_letter(name) or (column == 0 and is_position(name))
    ]
    dimension = table.facts.get("Dimension", "").strip(" ,;")
    if dimension.isdigit() and "Nodes" in table.facts and len(named) < int(dimension):
        return list(range(min(int(dimension), table.values.shape[1])))
    return named


def _array(path: Path, table: TextTable, columns: list[int], positions: list[int]) -> LabelledArray:
    names, units = (cells or [""] * table.values.shape[1] for cells in (table.names, table.units))
    letters = [axis_letter(names[column]) for column in positions]
    if not all(letters) or len(set(letters)) < len(letters):
        letters = list(AXES)
    length_unit = table.facts.get("Length unit", "").strip(" ,;")
    coordinates = [
        Coordinate(names[column] or letter, table.values[:, column], (0,), units[column] or length_unit, letter)
        for column, letter in zip(positions, letters, strict=False)
    ]
    if table.row_names and not positions:
        coordinates.append(Coordinate("row", np.array(table.row_names), (0,)))
    if table.names and len(columns) > 1:
        coordinates.append(_headings([names[column] for column in columns], bool(positions)))
    stated = list(dict.fromkeys(units[column] for column in columns if units[column]))
    quantities = list(dict.fromkeys(names[column].partition(" @")[0] for column in columns if " @" in names[column]))

    def read(index: Index) -> np.ndarray:
        if len(quantities) > 1 or len(stated) > 1:
            raise InputError(
                f"{path}: its columns hold several quantities ({', '.join(max(quantities, stated, key=len)[:6])}); "
                f"name the one to use, as {path}:NAME, or give all columns one unit"
            )
        return selected()[index]

    selected = cache(lambda: table.values[:, columns])
    return LabelledArray((len(table.values), len(columns)), read, (), tuple(coordinates), stated[0] if stated else "")


def _headings(names: list[str], has_positions: bool) -> Coordinate:
    """Headings are positions if they are numbers that do not just count, and else the names of samples."""
    if not has_positions and not all(name.isdigit() for name in names):
        with suppress(ValueError):
            return Coordinate("header", np.array([float(name.replace(",", ".")) for name in names]), (1,), letter="x")
    return Coordinate("column", np.array(names), (1,))
