"""Figures of single samples and their predictions.

An argument `data` is the path of a test set, and `errors` maps each model to its errors file. `words` are the facts of
the problem's `Words`.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import in_middle_plane
from pgvarmion.io.hdf5 import read_results
from pgvarmion.pictures.drawing import Drawn, draw_table
from pgvarmion.pictures.style import REFERENCE, colour_bar, image, panel_size, panels, shared_legend
from pgvarmion.problem.input_kinds import FORCING
from pgvarmion.problem.words import Words
from pgvarmion.spaces.nodal import interpolant
from pgvarmion.workflow.figures.looks import look_of

Facts = Mapping[str, Any] | None
Predictions = Mapping[str, np.ndarray]
# The start and the end of each line, in the unit square.
_SLICES: dict[str, list[tuple[float, float]]] = {
    "diagonal": [(0, 0), (1, 1)],
    "anti-diagonal": [(0, 1), (1, 0)],
    "centre line along x": [(0, 0.5), (1, 0.5)],
    "centre line along y": [(0.5, 0), (0.5, 1)],
}


def _shown(data: str, errors: Mapping[str, str], words: Facts = None) -> tuple[Dataset, Predictions]:
    """The first samples of a test set, and the predictions for them that each model's errors file holds."""
    results = {model: read_results(path) for model, path in errors.items()}
    predictions = {model: r["prediction"][r["datasets"].index(Path(data).stem)] for model, r in results.items()}
    tests = Dataset.from_file(data)[: min(map(len, predictions.values()))].in_memory()
    tests = tests if words is None else replace(tests, origin=dict(words))
    return tests, {model: _one_component(tests.layout, values) for model, values in predictions.items()}


def samples(data: str, errors: Mapping[str, str], words: Facts = None) -> Figure:
    return _pairs(*_shown(data, errors, words))


def _one_component(layout: Layout, values: np.ndarray) -> np.ndarray:
    """One real component of each of the (samples, *nodes) values. They take turns from sample to sample."""
    if not layout.components:
        return values
    return np.array([each[..., index % layout.components.count] for index, each in enumerate(values)])


def _label(data: Dataset, index: int) -> str:
    """The title of what `_one_component` shows of a sample."""
    components, words = data.layout.components, Words.of(data.origin)
    name = f"{words.label('u', 'u')} {components.real_names[index % components.count]}".strip()
    return ", ".join(filter(None, [name, words.unit("u")]))


def _forcings(data: Dataset) -> np.ndarray:
    """f at the sensors, with its components in turn."""
    parts = [values for each, values in data.inputs.items() if each.kind is FORCING]
    return np.array([parts[index % len(parts)][index] for index in range(len(data))])


def _pairs(data: Dataset, predictions: Predictions) -> Figure:
    """Draw each sample's inputs and solution beside the models' predictions, as curves in 1D and else as images."""
    layout = data.layout
    if layout.dimension > 1:
        return _pair_images(data, predictions)
    figure, table = panels(3, len(data), 2.9, 2)
    x, u = data.u_grid[0], _one_component(layout, data.real_u)
    f, f_grid = _forcings(data) if layout.forced else None, data.f_grid[0]
    if "f_nodes" in data.arrays:
        f, f_grid = data.arrays["f_nodes"], x
    for index, column in enumerate(table.T):
        if f is not None:
            column[0].plot(f_grid, np.asarray(f)[index], color="black")
        for name, values in data.fields.items():
            twin = column[0].twinx()
            twin.plot(data.f_grid[0], values[index], ":", color="#0072B2")
            twin.set_ylabel(name, color="#0072B2")
        column[0].set_title(f"sample {data.indices[index]}")
        column[1].plot(x, u[index], label="true", **REFERENCE)
        for place, (model, values) in enumerate(predictions.items()):
            style = {"color": look_of(model).colour, "linewidth": 1, "markersize": 4, "marker": look_of(model).marker}
            column[1].plot(x, values[index], label=model, markevery=(0.02 * place, 0.15), **style)
            column[2].plot(x, values[index] - u[index], markevery=(0.02 * place, 0.15), **style)
        for axes, label in zip(column, ("f", _label(data, index), "prediction − true"), strict=False):
            axes.set(xlabel="x", ylabel=label)
    shared_legend(figure, table[1, 0])
    return figure


def _pair_images(data: Dataset, predictions: Predictions) -> Figure:
    layout, solutions = data.layout, {"true": _one_component(data.layout, data.real_u), **predictions}
    inputs = ({"f": _forcings(data)} if layout.forced else {}) | data.fields
    width, height = panel_size(layout.nodes.points, 1.5)
    columns = len(inputs) + len(solutions)
    figure, table = panels(len(data), columns, width + 0.3 + 0.8 * (len(inputs) + 1) / columns, height + 0.3)
    for index, row in enumerate(table):
        for axes, (name, values) in zip(row, inputs.items(), strict=False):
            if len(layout.input_box) == 1:
                axes.plot(data.f_grid[0], values[index], color="black")
            else:
                colour_bar(axes, image(axes, layout.sensors, values[index], signed=name not in data.fields), name)
        plane = layout.nodes.middle_plane(solutions["true"][index])
        signed = bool(plane.min() <= 0 <= plane.max())
        for axes, values in zip(row[-len(solutions) :], solutions.values(), strict=True):
            picture = image(axes, layout.nodes.plain, values[index], np.abs(plane).max(), signed)
            if not signed:
                picture.set_clim(plane.min(), plane.max())
        colour_bar(row[-1], picture, _label(data, index))
    input_titles = ["field" if name in data.fields else "forcing" for name in inputs]
    for axes, title in zip(table[0], [*input_titles, *solutions], strict=True):
        axes.set_title(title)
    return figure


def pointwise_errors(data: str, errors: Mapping[str, str]) -> Figure:
    """Images of the prediction minus the true solution, with a row for each sample and a column for each model."""
    tests, predictions = _shown(data, errors)
    grid, u = tests.layout.nodes.plain, _one_component(tests.layout, tests.real_u)
    width, height = panel_size(grid.points, 1.5)
    figure, table = panels(len(tests), len(predictions), width + 0.3 + 1 / len(predictions), height + 0.3)
    for index, row in enumerate(table):
        differences = np.array([values[index] - u[index] for values in predictions.values()])
        limit = np.ma.median(np.abs(grid.middle_plane(differences)).max(axis=(1, 2)))
        for axes, values in zip(row, differences, strict=True):
            picture = image(axes, grid, values, limit)
        colour_bar(row[-1], picture, "prediction − true", extend="both")
    for axes, model in zip(table[0], predictions, strict=True):
        axes.set_title(model)
    return figure


def slices(data: str, errors: Mapping[str, str], words: Facts = None) -> Figure:
    """The true and the predicted solutions along the diagonals and the centre lines of the domain."""
    tests, predictions = _shown(data, errors, words)
    layout, t = tests.layout, np.linspace(0, 1, 201)
    figure, table = panels(len(tests), len(_SLICES), 2.9, 2)
    for name, values in {"true": _one_component(layout, tests.real_u), **predictions}.items():
        style = {"color": look_of(name).colour, "linewidth": 1.1} if name in predictions else REFERENCE
        for column, (title, (start, end)) in zip(table.T, _SLICES.items(), strict=True):
            points = in_middle_plane(layout.box, np.outer(1 - t, start) + np.outer(t, end))
            axis = int(start[0] == end[0])
            column[0].set_title(title)
            for index, (axes, line) in enumerate(zip(column, _along_line(layout, values, points), strict=True)):
                axes.plot(points[:, axis], line, label=name, **style)
                axes.set(xlabel="xy"[axis], ylabel=f"{_label(tests, index)}, sample {index}")
    shared_legend(figure, table[0, 0])
    return figure


def _along_line(layout: Layout, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate nodal values to (n, d) points. The result is (samples, n), with NaN outside the domain."""
    line, inside = np.full((len(values), len(points)), np.nan), layout.nodes.contains(points)
    if inside.any():
        line[:, inside] = interpolant(values, layout.nodes.plain, layout.box).at(points[inside])
    return line


def prediction(data: str, errors: Mapping[str, str], words: Facts = None) -> Figure:
    """The first solution of a test set, one model's prediction of it, and their difference."""
    tests, predictions = _shown(data, errors, words)
    ((model, predicted),), layout = predictions.items(), tests.layout
    grid, label, u = layout.nodes.plain, _label(tests, 0), _one_component(layout, tests.real_u)[0]
    difference = Drawn("prediction − true", grid, predicted[0] - u, "error")
    if layout.dimension > 1:
        pair = {"true": u, model: predicted[0]}
        return draw_table(
            [[*(Drawn(label, grid, each, title, (u.min(), u.max())) for title, each in pair.items()), difference]]
        )
    figure = draw_table([[Drawn(label, grid, u, "solution"), difference]])
    axes = figure.axes[0]
    axes.lines[0].set(label="true", **REFERENCE)
    axes.plot(grid.coordinates[0], predicted[0], "--", color="#0072B2", label=model)
    axes.legend()
    return figure
