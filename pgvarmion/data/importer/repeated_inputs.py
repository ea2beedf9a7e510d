"""The layout of DeepONet's data: a row of f, a point and a value of u for each sample and point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pgvarmion.data.array_components import Parts
from pgvarmion.data.importer.labels import nodes_of
from pgvarmion.data.importer.nodes import Nodes
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.io.tables.long_rows import table_of_rows
from pgvarmion.problem.input_kinds import Input


def has_repeated_inputs(inputs: Mapping[Input, Parts], u: Parts, points: LabelledArray) -> bool:
    """Whether u is one column, with a row of each input and a point for each of its entries."""
    counts = {each.shape[0] if each.shape else 0 for part in (u, *inputs.values()) for each in part.arrays.values()}
    has_rows = any(len(part.first.long_axes) > 1 for part in inputs.values())
    return has_rows and u.first.long_axes == (0,) and counts == {len(points.values())}


def by_sample(
    inputs: Mapping[Input, Parts], u: Parts, points: LabelledArray
) -> tuple[dict[Input, Parts], Parts, Nodes]:
    """The inputs with one row for each sample, u as (samples, points), and those points. Equal inputs mark a sample."""
    arrays = [each for part in inputs.values() for each in part.real_arrays]
    places = points.complete_values() + 0.0
    rows = table_of_rows(np.hstack([each.values().reshape(len(places), -1) for each in arrays]), places, u.first.label)
    if places.size == len(places):  # Nodes on a line must rise.
        rows = rows[:, np.argsort(places.ravel()[rows[0]])]

    def taken(part: Parts, index: Any) -> Parts:
        found = {name: _with_values(each, np.asarray(each.read(()))[index]) for name, each in part.arrays.items()}
        return replace(part, arrays=found)

    nodes = nodes_of([_with_values(points, places[rows[0]])])
    return {each: taken(part, rows[:, 0]) for each, part in inputs.items()}, taken(u, rows), nodes


def _with_values(array: LabelledArray, values: np.ndarray) -> LabelledArray:
    dims = ("sample", *[""] * (values.ndim - 1))
    return replace(array, shape=values.shape, read=values.__getitem__, dims=dims, coordinates=(), neighbours={})
