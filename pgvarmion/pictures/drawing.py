"""Pictures of functions on a domain: a curve in 1D, colours in 2D, and a coloured surface in 3D."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.elements.surface import is_dull_outside, visible_surface
from pgvarmion.geometry.points import PointSet
from pgvarmion.pictures.style import colour_bar, fit_to_domain, panel_size, panels, styled
from pgvarmion.spaces.components import real_arrays

VIEW = (25, -60)  # the elevation and the azimuth from which a solid is seen
_MOST_SAMPLES, _NOTE_WIDTH = 4, 40
_MOST_SPLIT_TRIANGLES = 8000
_FREE_END = 0.2  # the fraction at each end of the y axis of a solid that has no labels
_SHORT_SIDE = 0.2  # An axis below this fraction of the longest has room for only one label.


class Drawn(NamedTuple):
    """One real function, with values in the shape of its points. The colours span its range, or else the `limits`."""

    label: str
    points: PointSet
    values: np.ndarray
    title: str = ""
    limits: tuple[float, float] | None = None


def real_parts(name: str, values: np.ndarray, axes: Sequence[Sequence[str]]) -> dict[str, np.ndarray]:
    """What is drawn of values whose last axes have the entries `axes`: each part of u, and the length of the rest."""
    if name in ("gradient", "flux", "stress") and axes:
        return {f"|{name}|": np.sqrt(np.sum(np.abs(values) ** 2, axis=tuple(range(-len(axes), 0))))}
    return real_arrays(name, values, axes)


def draw_samples(stacks: Mapping[str, tuple[PointSet, np.ndarray]], notes: Sequence[str] = ()) -> Figure:
    """A column for each named stack of (samples, *shape) values, and a row for each of the first samples.

    The `notes` on the samples, if there are any, stand above the last column.
    """
    count, rows = min(_MOST_SAMPLES, *(len(values) for _, values in stacks.values())), []
    for sample in range(count):
        title = f"sample {sample}" if count > 1 else ""
        rows.append([Drawn(name, at, values[sample], title) for name, (at, values) in stacks.items()])
    for row, note in zip(rows, notes, strict=False):
        unbroken = note.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        row[-1] = row[-1]._replace(title=textwrap.fill(unbroken, _NOTE_WIDTH, max_lines=3) or row[-1].title)
    return draw_table(rows)


@styled()
def draw_table(rows: Sequence[Sequence[Drawn]]) -> Figure:
    points = rows[0][0].points.points
    dimension, side = points.shape[1], 3.4 if len(rows) * len(rows[0]) < 3 else 2.3
    width, height = panel_size(points, side) if dimension == 2 else (1.15 * side, (0.6, 0, 1)[dimension - 1] * side)
    projection = {"projection": "3d" if dimension == 3 else None}
    figure, table = panels(len(rows), len(rows[0]), width + 1.5, height + 0.45, subplot_kw=projection)
    for axes, drawn in zip(table.flat, (each for row in rows for each in row), strict=True):
        draw(axes, drawn)
    return figure


def draw(axes: Any, drawn: Drawn, view: tuple[int, int] = VIEW) -> None:
    """Draw into axes, which for a solid must have the projection 3d."""
    points, values = drawn.points.points, drawn.values.ravel()
    axes.set_title(drawn.title)
    if points.shape[1] == 1:
        order = points[:, 0].argsort()
        axes.plot(points[order, 0], values[order], color="#0072B2")
        axes.set(xlabel="x", ylabel=drawn.label)
        return
    low, high = drawn.limits or (np.nanmin(values), np.nanmax(values))
    colours = _colour_scale(low, high)
    simplices = drawn.points.linear_elements
    if points.shape[1] == 2:
        style = {"cmap": colours.cmap, "norm": colours.norm, "shading": "gouraud", "rasterized": True}
        axes.tripcolor(*points.T, simplices, values, **style).set_in_layout(False)  # Measuring it is slow.
        axes.margins(0)
        fit_to_domain(axes, points)
    else:
        nodes, triangles = visible_surface(points, simplices, is_dull_outside(points, simplices, values[None]))
        corners = np.c_[points, values][nodes[triangles]]
        if len(corners) <= _MOST_SPLIT_TRIANGLES:  # A triangle has only one colour, so large ones look jagged.
            corners = _quartered(corners)
        draw_solid(axes, corners[..., :3], colours.to_rgba(corners[..., 3].mean(axis=1)), view)
    colour_bar(axes, colours, drawn.label)


def _quartered(corners: np.ndarray) -> np.ndarray:
    """Split each of (n, 3, values) triangles into four, at the middles of its edges."""
    middles = (corners + np.roll(corners, 1, axis=1)) / 2
    return np.concatenate([middles, *((corners + corners[:, [each]]) / 2 for each in range(3))])


def _colour_scale(low: float, high: float) -> ScalarMappable:
    """Values of both signs get two colours, with white for 0."""
    limit = max(-low, high)
    if min(-low, high) > 0.2 * limit:
        return ScalarMappable(Normalize(-limit, limit), "RdBu_r")
    margin = 0 if high - low > 1e-12 * limit else 0.01 * limit or 1
    return ScalarMappable(Normalize(low - margin, high + margin), "viridis")


def draw_solid(axes: Any, corners: np.ndarray, colours: np.ndarray, view: tuple[int, int]) -> None:
    """Draw (n, 3, 3) triangles in (n, 4) colours, lit so that edges show."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = 0.62 + 0.45 * np.abs(normals @ [0.27, 0.53, 0.8]) / np.linalg.norm(normals, axis=1)
    shaded = colours[:, :3] * light.clip(max=1)[:, None]
    axes.add_collection(Poly3DCollection(corners, facecolors=shaded, edgecolors=shaded, lw=0.2, rasterized=True))
    ends = np.c_[corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]
    sides = np.ptp(ends, axis=1) / np.ptp(ends, axis=1).max()
    axes.set_box_aspect(sides.clip(0.05), zoom=0.9)
    axes.view_init(*view)
    for name, limits, side in zip(AXES, ends, sides, strict=True):
        axes.set(**{f"{name}lim": limits, f"{name}label": name})
        axes.set(**{f"{name}ticks": _ticks_of_solid(name, limits, side)})


def _ticks_of_solid(axis: str, limits: np.ndarray, side: float) -> np.ndarray:
    """The ticks of an axis whose length is the fraction `side` of the longest. Their labels must not touch."""
    margin = _FREE_END * np.ptp(limits) if axis == "y" else 0  # At each end, the y axis meets one of the others.
    low, high = limits[0] + margin, limits[1] - margin
    ticks = MaxNLocator(2 + int(2 * side), steps=[1, 2, 2.5, 5], min_n_ticks=1).tick_values(low, high)
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    return ticks if side > _SHORT_SIDE else ticks[-1:]
