"""Figures of the cut-off, the velocity, trial bases and weighting functions."""

import textwrap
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
from pgvarmion.pictures.style import REFERENCE, Picture, colour_bar, image, panel_size, panels, shared_legend
from pgvarmion.problem.input_kinds import centre
from pgvarmion.spaces.components import ComponentPoints
from pgvarmion.workflow.figures.looks import look_of

_MODES, _MODES_WITH_PARAMETERS = 16, 4
_TRUE = "true ψ"
_REFERENCES = ("trial basis", _TRUE)  # the stacks that are no model's
_MOST_IMAGES_IN_A_ROW, _IMAGE_INCHES = 8, 1.25
Errors = Mapping[str, np.ndarray]  # for some stacks, the relative error of each function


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
    results = {model: hdf5.read_results(path) for model, path in errors.items()}
    with hdf5.reading(weighting) as file:
        grid, probes = read_layout(file).nodes, hdf5.facts_of(file)["parameter_values"]
        count = _MODES_WITH_PARAMETERS if probes[0] else _MODES
        true = np.array([file[psi_name(index)][:count] for index in range(len(probes))])
    learned = {model: result["psi"] for model, result in results.items()}
    stacks = {name: np.concatenate(values[:, :count]) for name, values in ({_TRUE: true} | learned).items()}
    by_mode = {model: result["psi_error"][:, :count].ravel() for model, result in results.items()}
    places = [", ".join(f"{name} = {value:.2g}" for name, value in at.items()) for at in probes]
    titles = [f"ψ{mode}\n{place}".strip() for place in places for mode in range(1, true.shape[1] + 1)]
    return modes(grid, stacks, "ψ", titles, by_mode)


def modes(
    grid: PointSet,
    stacks: Mapping[str, np.ndarray],
    symbol: str,
    titles: Sequence[str] = (),
    errors: Errors | None = None,
) -> Figure:
    """Draw named stacks of (modes, *grid.shape) values. The first stack is the reference, and sets the colours."""
    notes, count = [], len(next(iter(stacks.values())))
    if isinstance(grid, ComponentPoints):
        notes.append(f"The first component, {symbol} ({grid.components.real_names[0]}), is shown.")
        grid, stacks = grid.plain, {name: values[..., 0] for name, values in stacks.items()}
    titles = titles or [f"{symbol}{mode}" for mode in range(1, count + 1)]
    if len(grid.coordinates) > 1:
        return _mode_images(grid, stacks, titles, errors or {}, notes)
    figure = _mode_curves(grid.coordinates[0], stacks, titles, errors or {})
    if notes:
        figure.suptitle(" ".join(notes))
    return figure


def _mode_curves(x: np.ndarray, stacks: Mapping[str, np.ndarray], titles: Sequence[str], errors: Errors) -> Figure:
    columns = min(len(titles), 5 if len(titles) % 5 == 0 else 4)
    figure, table = panels(ceil(len(titles) / columns), columns, 2.2, 1.8, sharex=True)
    for mode, (axes, title) in enumerate(zip(table.flat, titles, strict=False)):
        for name, values in stacks.items():
            style = REFERENCE if name in _REFERENCES else {"color": look_of(name).colour, "linewidth": 1.2}
            axes.plot(x, values[mode], label=name, **style)
        for place, (name, of_modes) in enumerate(errors.items()):
            centred = {"xy": ((place + 0.5) / len(errors), 1.02), "xycoords": "axes fraction", "ha": "center"}
            axes.annotate(_percent(of_modes[mode]), color=look_of(name).colour, **centred)
        axes.set_title(title, y=1.12 if errors else 1)
        axes.locator_params(nbins=3)
    for axes in table[-1]:
        axes.set_xlabel("x")
    for axes in table.flat[len(titles) :]:
        axes.set_visible(False)
    shared_legend(figure, table[0, 0])
    return figure


def _percent(error: float) -> str:
    return f"{100 * error:.2g} %" if error < 0.995 else f"{100 * error:.0f} %"


def _mode_images(
    grid: PointSet, stacks: Mapping[str, np.ndarray], titles: Sequence[str], errors: Errors, notes: list[str]
) -> Figure:
    """Draw each function above its learned versions. The panels are placed by hand, as automatic layout is slow."""
    places = [title.partition("\n")[2] for title in titles]
    columns = min(places.count(places[0]), _MOST_IMAGES_IN_A_ROW)
    width, height = panel_size(grid.points, _IMAGE_INCHES * (_MOST_IMAGES_IN_A_ROW / max(columns, 4)) ** 0.5)
    step, row_height = max(width + 0.1, 1.2), height + 0.3
    band_height, left, bottom = len(stacks) * row_height + (0.4 if places[0] else 0.15), 1.45, 0.5
    size = np.array([max(left + columns * step, 6.5), bottom + ceil(len(titles) / columns) * band_height])
    figure, reference = Picture(figsize=tuple(size)), next(iter(stacks.values()))
    for mode, (title, place) in enumerate(zip(titles, places, strict=True)):
        band, column = divmod(mode, columns)
        limit, top = np.abs(grid.middle_plane(reference[mode])).max(), size[1] - band * band_height
        if place and not column:
            figure.text(left / size[0], (top - 0.25) / size[1], place, weight="bold")
        for row, (name, stack) in enumerate(stacks.items()):
            corner = np.array([left + column * step, top - band_height + (len(stacks) - row - 1) * row_height])
            axes = figure.add_axes((*corner / size, *np.array([width, height]) / size))
            image(axes, grid, stack[mode], limit)
            axes.set_axis_off()
            scale = f"{title.splitlines()[0]}, ±{limit:.2g}"
            axes.set_title(f"error {_percent(errors[name][mode])}" if name in errors else scale, y=1, pad=3)
            if not column:
                x, y = np.add(corner, (-0.08, height / 2)) / size
                figure.text(x, y, textwrap.fill(name, 18), ha="right", va="center")
    shown = "the section at the middle of z" if grid.points.shape[1] == 3 else "the whole domain"
    notes.append(f"Each panel shows {shown}. Blue is negative, white 0 and red positive, up to ± the number.")
    figure.text(0.5, 0.08 / size[1], "\n".join(notes), ha="center", va="bottom")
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
