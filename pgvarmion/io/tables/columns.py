"""The arrays that a table holds: columns of positions label its rows, and the other columns are samples."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io.labelled import WHOLE, Coordinate, Index, LabelledArray
from pgvarmion.io.names import axis_letter, is_bookkeeping, is_position, split_unit
from pgvarmion.io.tables.csv import TextTable, read_table
from pgvarmion.io.tables.long_rows import table_of_rows


def read_table_arrays(path: Path, decimal: str | None = None) -> dict[str, LabelledArray]:
    """The arrays of a table: each named column, the columns of each quantity, and all data columns as `WHOLE`.

    The columns `T (K) @ k=1` and `T (K) @ k=2` form the quantity T, and u1 and u2 form u.
    """
    table = _with_nodes_in_rows(read_table(path, decimal))
    positions, everything = _position_columns(table), list(range(table.values.shape[1]))
    data = [column for column in everything if column not in positions and not is_bookkeeping(table.name(column))]
    if positions and table.counts_samples and 1 < len(set(table.row_names)) < len(table.row_names):
        return _long_arrays(path, table, data, positions)
    chosen = _columns_by_name(table.names, data) | {WHOLE: data or everything}
    return {name: _array(path, table, each, [p for p in positions if p not in each]) for name, each in chosen.items()}


def _long_arrays(path: Path, table: TextTable, columns: list[int], positions: list[int]) -> dict[str, LabelledArray]:
    """The columns of a table with a row for each sample and point. One that is constant in each sample is a number."""
    names = np.array(table.row_names)
    rows = table_of_rows(names, table.values[:, positions] + 0.0, str(path))
    samples = Coordinate("sample", names[rows[:, 0]], (0,))
    nodes = [replace(each, values=each.values[rows[0]], axes=(1,)) for each in _row_coordinates(table, positions)]
    arrays = {}
    for column in columns:
        values, unit = table.values[rows, column], table.unit(column)
        array = LabelledArray.of(values, dims=("sample", "node"), coordinates=(samples, *nodes), unit=unit)
        is_number = not np.ptp(values, axis=1).any() and table.name(column).lower() not in ("f", "u")
        arrays[table.name(column)] = replace(array.picked(1, 0), coordinates=(samples,)) if is_number else array
    return arrays


def _with_nodes_in_rows(table: TextTable) -> TextTable:
    """The table, transposed if its first row is named as a position and none of its columns is."""
    if not table.row_names or any(map(is_position, table.names)) or not is_position(split_unit(table.row_names[0])[0]):
        return table
    names, units = zip(*map(split_unit, table.row_names), strict=True)
    return TextTable(table.values.T, list(names), list(units), table.names, table.facts)


def _columns_by_name(names: list[str], data: list[int]) -> dict[str, list[int]]:
    """The numbers of the `data` columns of each quantity, and the number of each single column."""
    groups: dict[str, list[int]] = {}
    for column in data if names else ():
        groups.setdefault(re.sub(r" @.*|[-_ ]?\d+$", "", names[column]), []).append(column)
    return groups | {name.lower() if name.lower() in AXES else name: [column] for column, name in enumerate(names)}


def _position_columns(table: TextTable) -> list[int]:
    """The columns that hold coordinates. A name such as r counts only in the first column.

    COMSOL states the number of coordinates in a comment, and puts them first.
    """
    named = [place for place, name in enumerate(table.names) if axis_letter(name) or (place == 0 and is_position(name))]
    dimension = table.facts.get("Dimension", "").strip(" ,;")
    if dimension.isdigit() and "Nodes" in table.facts and len(named) < int(dimension):
        return list(range(min(int(dimension), table.values.shape[1])))
    return named


def _array(path: Path, table: TextTable, columns: list[int], positions: list[int]) -> LabelledArray:
    """The given columns as one array, with the columns `positions` as its coordinates."""
    names = [table.name(column) for column in columns]
    coordinates = _row_coordinates(table, positions)
    if table.names and len(columns) > 1:
        coordinates.append(_headings(names, bool(positions)))
    units = list(dict.fromkeys(filter(None, map(table.unit, columns))))
    quantities = list(dict.fromkeys(name.partition(" @")[0] for name in names if " @" in name))
    selected = cache(lambda: table.values[:, columns])

    def read(index: Index) -> np.ndarray:
        if len(quantities) > 1 or len(units) > 1:
            found = ", ".join(max(quantities, units, key=len)[:6])
            raise InputError(f"{path} holds several quantities or units ({found}). Name one, as {path}:NAME.")
        return selected()[index]

    return LabelledArray((len(table.values), len(columns)), read, (), tuple(coordinates), units[0] if units else "")


def _row_coordinates(table: TextTable, positions: list[int]) -> list[Coordinate]:
    """The coordinates along the rows: the columns of positions, or else the names of the rows."""
    if table.row_names and not positions:
        return [Coordinate("row", np.array(table.row_names), (0,))]
    letters = [axis_letter(table.name(column)) for column in positions]
    if not all(letters) or len(set(letters)) < len(letters):
        letters = list(AXES)
    unit = table.facts.get("Length unit", "").strip(" ,;")
    return [
        Coordinate(table.name(column) or letter, table.values[:, column], (0,), table.unit(column) or unit, letter)
        for column, letter in zip(positions, letters, strict=False)
    ]


def _headings(names: list[str], has_positions: bool) -> Coordinate:
    """The coordinate along the columns: nodes if the headings are numbers but not all integers, and else names."""
    if not has_positions and not all(name.isdigit() for name in names):
        with suppress(ValueError):
            return Coordinate("header", np.array([float(name.replace(",", ".")) for name in names]), (1,), letter="x")
    return Coordinate("column", np.array(names), (1,))
