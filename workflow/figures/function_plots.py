"""Figures of the cut-off, the velocity, trial bases and weighting functions."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np
from matplotlib.figure import Figure

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import read_layout
from pgvarmion.data.trial_bases import psi_name
from pgvarmion.forms.term import SOLUTION
from pgvarmion.geometry.box import cutoff as cutoff_values
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import hdf5
from pgvarmion.pictures.style import REFERENCE, colour_bar, image, panel_size, panels, shared_legend
from pgvarmion.problem.input_kinds import centre
from pgvarmion.spaces.components import ComponentPoints
from pgvarmion.workflow.figures.looks import look_of

_MODES, _MODES_WITH_PARAMETERS = 16, 4
_REFERENCES = ("trial basis", "adjoint")  # the stacks that are no model's


def cutoff(steepness: Sequence[float]) -> Figure:
    """Plot the cut-off function g, which makes the learned weighting functions vanish on Dirichlet faces."""
    figure, (row,) = panels(1, 2, sharey=True)
    for axes, end, title in zip(row, (1, 6 / min(steepness)), ("the whole side", "near a face"), strict=True):
        x = np.linspace(0, min(end, 1), 2001)
        for p, line in zip(steepness, ["-", "--", ":", "-."], strict=False):
            axes.plot(x, cutoff_values(x[:, None], ["left", "right"], p), line, color="black", label=f"p = {p:g}")
        axes.set(xlabel="x, as a fraction of the side", ylabel="g", title=title)
    row[1].legend()
    return figure


def velocity(data: str) -> Figure:
    """Draw the first two components and the magnitude of the velocity in the problem of a data file."""
    problem = Dataset.from_file(data).problem
    assert problem is not None
    grid = Grid.on_box(problem.box, [81, 81, 3][: problem.dimension], "uniform")
    inside, indicators = problem.geometry.locate(grid.points)
    variables = dict(zip(problem.axes, grid.points.T, strict=True)) | indicators
    setting = {SOLUTION: problem.level} | centre(problem.ranges)
    components = np.array([np.where(inside, c(variables | setting), 0) for c in problem.coefficients_of_order(1)])
    components = components.reshape(-1, *grid.shape)
    width, height = panel_size(grid.points, 2.5)
    figure, (row,) = panels(1, 3, width + 1.2, height + 0.3)
    for axes, values, title in zip(row, components, ("c₁", "c₂"), strict=False):
        colour_bar(axes, image(axes, grid, values), title)
    colour_bar(row[2], image(row[2], grid, np.linalg.norm(components, axis=0), signed=False), "|c|")
    arrows = grid.middle_plane(components)[:2, ::4, ::4].transpose(0, 2, 1)
    if arrows.any():
        row[2].quiver(grid.nodes[0][::4], grid.nodes[1][::4], *arrows, color="#D55E00", scale=14 * np.abs(arrows).max())
    return figure


def basis(basis: str) -> Figure:
    with hdf5.reading(basis) as file:
        return modes(read_layout(file).nodes, {"trial basis": file["phi"][:_MODES]}, "φ")


def psi(weighting: str, errors: Mapping[str, str]) -> Figure:
    """Draw the true weighting functions beside the learned ones, which are in each model's file of errors."""
    learned = {model: hdf5.read_results(path)["psi"] for model, path in errors.items()}
    with hdf5.reading(weighting) as file:
        grid, probes = read_layout(file).nodes, hdf5.facts_of(file)["parameter_values"]
        count = _MODES_WITH_PARAMETERS if probes[0] else _MODES
        true = np.array([file[psi_name(index)][:count] for index in range(len(probes))])
    stacks = {name: np.concatenate(values[:, :count]) for name, values in ({"adjoint": true} | learned).items()}
    places = [", ".join(f"{name} = {value:.2g}" for name, value in at.items()) for at in probes]
    titles = [f"ψ{mode}\n{place}".strip() for place in places for mode in range(1, true.shape[1] + 1)]
    return modes(grid, stacks, "ψ", titles)


def modes(grid: PointSet, stacks: Mapping[str, np.ndarray], symbol: str, titles: Sequence[str] = ()) -> Figure:
    """Draw named stacks of (modes, *grid.shape) values. The first stack is the reference, and sets the colours."""
    first = next(iter(stacks.values()))
    if isinstance(grid, ComponentPoints):
        shown = f"{symbol} ({grid.components.real_names[0]})"
        figure = modes(grid.plain, {name: values[..., 0] for name, values in stacks.items()}, symbol, titles)
        figure.supxlabel(f"The first component, {shown}, is shown.", size=8)
        return figure
    titles = titles or [f"{symbol}{mode}" for mode in range(1, len(first) + 1)]
    columns = min(len(first), 5 if len(first) % 5 == 0 else 4)
    rows = ceil(len(first) / columns)
    if len(grid.coordinates) > 1:
        return _mode_images(grid, stacks, titles, rows, columns)
    figure, table = panels(rows, columns, 2.5, 1.9)
    for mode, axes in enumerate(table.flat):
        if mode >= len(first):
            axes.set_visible(False)
            continue
        for name, values in stacks.items():
            style = REFERENCE if name in _REFERENCES else {"color": look_of(name).colour, "linewidth": 1.2}
            axes.plot(grid.coordinates[0], values[mode], label=name, **style)
        axes.set(title=titles[mode], xlabel="x", ylabel=symbol)
    shared_legend(figure, table[0, 0])
    return figure


def _mode_images(
    grid: PointSet, stacks: Mapping[str, np.ndarray], titles: Sequence[str], rows: int, columns: int
) -> Figure:
    """Draw a block of panels for each stack. They are placed by hand, as automatic layout is slow for so many."""
    step, panel_height = np.maximum(np.add(panel_size(grid.points, 1.1), (0.35, 0.6)), (1.3, 0.9))
    figure = Figure(figsize=(step * columns * len(stacks) + 0.6, panel_height * rows + 1))
    width, height = figure.get_size_inches()
    limits = [np.abs(grid.middle_plane(values)).max() for values in next(iter(stacks.values()))]
    for block, (name, stack) in enumerate(stacks.items()):
        left = (0.6 + step * columns * block) / width
        right = left + (step * columns - 0.55) / width
        frame = {"left": left, "right": right, "bottom": 0.5 / height, "top": 1 - 0.85 / height, "hspace": 0.42}
        table = figure.subplots(rows, columns, squeeze=False, gridspec_kw=frame | {"wspace": 0.22})
        colour = "black" if name in _REFERENCES else look_of(name).colour
        figure.text((left + right) / 2, 1 - 0.25 / height, name, ha="center", size=12, color=colour)
        for axes, values, limit, title in zip(table.flat, stack, limits, titles, strict=False):
            image(axes, grid, values, limit)
            axes.locator_params("y", nbins=2)
            axes.tick_params(labelsize=6, length=0)
            mode, _, place = title.partition("\n")
            axes.set_title(f"{mode}, scale ±{limit:.3g}", size=7.5, y=1)
            if place and axes.get_subplotspec().is_first_col():
                axes.annotate(place, (0, 1.24), xycoords="axes fraction", size=7.5, weight="bold")
        for axes in table.flat[len(stack) :]:
            axes.set_visible(False)
    if grid.points.shape[1] == 3:
        figure.text(0.01, 0.02 / height, "The sections are at the middle of z.", va="bottom", size=8)
    return figure


def learned_coefficients(curves: Mapping[str, np.ndarray]) -> Figure:
    """Plot the learned coefficients of a nonlinear form against u. A curve's name begins with κ, c or g."""
    figure, (row,) = panels(1, 3, 3.5, 3)
    for axes, symbol, title in zip(row, "κcg", ("diffusion", "velocity", "reaction term"), strict=True):
        for name, line in zip((name for name in curves if name[0] == symbol), ("-", "--", ":"), strict=False):
            axes.plot(curves["u"], curves[name], line, color=look_of("learned-form").colour, label=name)
        if (usual := curves.get(f"usual {symbol}")) is not None:  # Widen the axis, so a negligible term looks flat.
            axes.set_ylim(min(axes.get_ylim()[0], -usual[0]), max(axes.get_ylim()[1], usual[0]))
        axes.set(xlabel="u", title=title)
        axes.legend()
    figure.suptitle("−∇·(κ∇u) + c·∇u + g = f, at the centre of the domain")
    return figure
