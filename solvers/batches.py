"""Splitting a caller's inputs into single samples, with arrays of values at the sensors turned into functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pgvarmion.data.by_cell import by_cell
from pgvarmion.data.importer.new_inputs import read_inputs, stored_array
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.factories import from_f_grid
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis
from pgvarmion.geometry.line import reconstruction
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields
from pgvarmion.problem.given_functions import real_array
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import Input, completed, is_labelled
from pgvarmion.solvers.forward import Sample
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import interpolant

_POINTS_OF_AN_AXIS = (1000, 200, 48)  # in 1D, 2D and 3D; a cubic spline through so many holds what the sensors show


class Samples:
    """The inputs of one sample or of a batch, in the forms that `Model.predict` takes."""

    def __init__(self, problem: Problem, given: Mapping[Input, Any], f_grid: Any = None) -> None:
        self.problem = problem
        self.inputs = completed(split_inputs(given, problem.input_components), problem.inputs)
        self.at_sensors: dict[Input, np.ndarray] = {}  # each with an axis of samples
        self.counts: dict[Input, int] = {}  # of the inputs that came with such an axis
        if any(map(_is_array, self.inputs.values())):
            self.layout = Layout.of(problem)
            self.sensors = self._sensors(f_grid)
            for each, value in self.inputs.items():
                if _is_array(value) and not is_labelled(value):
                    with located(each.label):
                        self._take(each, value, is_placed=f_grid is not None)

    def _sensors(self, f_grid: Any) -> PointSet:
        """Where the arrays lie. A load with labels brings its own nodes, unless it has a value for each cell."""
        layout, problem = self.layout, self.problem
        labelled = {
            each: value
            for each, value in self.inputs.items()
            if each.is_load
            and is_labelled(value)
            and not by_cell(stored_array(each, value), problem.geometry, layout.sensors)
        }
        if labelled:
            labelled, f_grid = read_inputs(layout, {}, labelled, f_grid)
            self.inputs |= labelled
        with located("f_grid"):
            return layout.sensors if f_grid is None else from_f_grid(f_grid, layout.sensors, layout.box, layout.margins)

    def _take(self, each: Input, value: Any, is_placed: bool) -> None:
        """Keep an array that has the shape of its sensors. `Sample` may have another use for any other."""
        values, shape = real_array(value), each.shape(self.layout.sensors_of(each, self.sensors))
        has_samples = values.ndim > len(shape) and values.shape[1:] == shape
        if not (has_samples or values.shape == shape):
            if is_placed or each.kind.support != "domain":
                raise InputError(f"has the shape {values.shape}. Give {shape}, or that after an axis of samples.")
            return
        if not np.isfinite(values).all():
            raise InputError("is NaN or infinite at some nodes. Replace those values by finite ones.")
        self.at_sensors[each] = values.reshape(-1, *shape)
        if has_samples:
            self.counts[each] = len(values)

    def solved(self, result: Callable[[Sample], Any], joined: Callable[[Sequence[Any]], Any]) -> Any:
        """The `result` of the one sample, or those of a batch `joined`."""
        if not self.counts:
            return result(self._sample(0))
        counts = set(self.counts.values()) - {1} or {1}
        if len(counts) > 1 or 0 in counts:
            found = ", and ".join(f"{each.label} has {count}" for each, count in self.counts.items())
            raise InputError(f"Of samples, {found}. Give each input the same number, at least 1, or one for all.")
        results = []
        for row in range(counts.pop()):
            with located(f"sample {row}"):
                results.append(result(self._sample(row)))
        return joined(results)

    def _sample(self, row: int) -> Sample:
        own = {each: self._function(each, values[row % len(values)]) for each, values in self.at_sensors.items()}
        return Sample(self.problem, self.inputs | own)

    def _function(self, each: Input, values: np.ndarray) -> Any:
        if not values.ndim:
            return float(values)
        box, points = self.layout.box, each.grid(self.layout.sensors_of(each, self.sensors), self.layout.box)
        values = values.reshape(1, *points.shape)
        return _load_through(values, points, self.layout) if each.is_load else Fields.through(values, points, box)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def _load_through(values: np.ndarray, points: PointSet, layout: Layout) -> Functions:
    """The function for which a model takes these values: their `reconstruction`, or on a mesh their interpolant."""
    if not isinstance(points, Grid):
        return interpolant(values, points, layout.box)
    count = _POINTS_OF_AN_AXIS[layout.dimension - 1]
    axes = [
        np.linspace(*ends, count) if 1 < len(x) < count / 2 else x
        for x, ends in zip(points.axes, layout.box, strict=True)
    ]
    entries = zip(points.axes, layout.box, axes, strict=True)
    matrices = [np.eye(len(old)) if old is new else reconstruction(old, ends, new) for old, ends, new in entries]
    return interpolant(by_axis(matrices, values), Grid.from_nodes(axes, layout.box), layout.box)
