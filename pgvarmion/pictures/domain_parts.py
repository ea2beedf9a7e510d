"""A picture of the regions and the boundaries of a mesh."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pgvarmion.geometry.mesh import Mesh
from pgvarmion.pictures.drawing import VIEW, draw_solid
from pgvarmion.pictures.style import fit_to_domain, panel_size, panels, styled

_GREY = (0.85, 0.85, 0.85, 1.0)
_MOST_NAMES, _LEGEND_WIDTH = 20, 26
_VIEWS = (VIEW, (-25, 120))  # from two opposite sides


@styled()
def named_parts(mesh: Mesh, notes: Mapping[str, str] = {}, marks: Mapping[str, Sequence[float]] = {}) -> Figure:
    """The regions beside the boundaries. A solid is shown from two sides, so parts inside it appear only by name.

    The legend adds the `notes` to the names of boundaries, and `marks` are named points.
    """
    is_solid, columns = mesh.dimension == 3, _columns(mesh, notes)
    vertices = np.pad(mesh.vertices, [(0, 0), (0, int(mesh.dimension == 1))])
    width, height = panel_size(vertices, 3.2) if mesh.dimension == 2 else (4, 3.6 if is_solid else 0.5)
    legend_rows = min(_MOST_NAMES, max(len(members) for _, members in columns.values()) + len(marks))
    size = width + 2.6, max(height + 0.4, 0.2 * legend_rows)
    figure, table = panels(1 + is_solid, len(columns), *size, subplot_kw={"projection": "3d" if is_solid else None})
    for column, (title, (simplices, members)) in zip(table.T, columns.items(), strict=True):
        colours, legend = _colours(members, len(simplices))
        for panel, view in zip(column, _VIEWS, strict=False):
            _draw(panel, mesh, vertices[simplices], colours, view)
            panel.set_anchor("W")  # This leaves the spare width to the legend.
        legend = legend[:_MOST_NAMES] + (_marked(column[0], marks) if title == "boundaries" else [])
        column[0].set_title(title if members else f"no named {title}")
        if legend:
            column[0].legend(handles=legend, loc="upper left", bbox_to_anchor=(1.12 if is_solid else 1.03, 1))
    return figure


def _columns(mesh: Mesh, notes: Mapping[str, str]) -> dict[str, tuple[np.ndarray, dict[str, np.ndarray]]]:
    """For the regions and for the boundaries: the simplices to draw, and by label whether each belongs to a part."""
    is_solid = mesh.dimension == 3
    cells = np.nonzero(mesh.is_exterior)[0] if is_solid else np.arange(len(mesh.cells))
    facets = mesh.exterior if is_solid else np.vstack([mesh.exterior, *mesh.boundaries.values()])
    shown = {
        f"{name}: {notes[name]}" if notes else name: mesh.boundaries[name]
        for name in mesh.boundaries
        if name in (notes or mesh.boundaries)
    }
    boundaries = {"boundaries": (facets, {name: mesh.among(facets, each) for name, each in shown.items()})}
    if notes and len(mesh.regions) < 2:
        return boundaries
    in_regions = {name: np.isin(cells, rows) for name, rows in mesh.regions.items()}
    return {"regions": (facets if is_solid else mesh.cells, in_regions)} | boundaries


def _marked(panel: Any, marks: Mapping[str, Sequence[float]]) -> list[Any]:
    """Draw the points, and return their entries for the legend."""
    style = {"color": "black", "linestyle": "", "zorder": 10, "clip_on": False, "in_layout": False}
    return [
        panel.plot(*([x] for x in (*point, 0)[: max(2, len(point))]), marker=marker, label=name, **style)[0]
        for (name, point), marker in zip(marks.items(), cycle("o^sDvP*"))
    ]


def _colours(members: Mapping[str, np.ndarray], count: int) -> tuple[np.ndarray, list[Any]]:
    """The colour of each simplex, and the legend. Where parts overlap, the smaller or earlier one is shown."""
    palette = colormaps["tab10" if len(members) <= 10 else "tab20"]
    of_name = {name: palette(number % palette.N) for number, name in enumerate(members)}
    colours = np.tile(_GREY, (count, 1))
    for name in sorted(members, key=lambda name: members[name].sum())[::-1]:
        colours[members[name]] = of_name[name]
    labels = {name: name + ("" if inside.any() else " (inside)") for name, inside in members.items()}
    wrapped = {name: textwrap.fill(label, _LEGEND_WIDTH, max_lines=3) for name, label in labels.items()}
    return colours, [Patch(color=colour, label=wrapped[name]) for name, colour in of_name.items()]


def _draw(panel: Any, mesh: Mesh, corners: np.ndarray, colours: np.ndarray, view: tuple[int, int]) -> None:
    if mesh.dimension == 3:
        draw_solid(panel, corners, colours, view)
        return
    if corners.shape[1] == 3:
        panel.add_collection(PolyCollection(list(corners), color=colours, lw=0.2, rasterized=True))
    elif corners.shape[1] == 2:
        panel.add_collection(LineCollection(list(corners), colors=colours, linewidths=3, clip_on=False, zorder=3))
    else:
        panel.plot(mesh.box[0], [0, 0], color=_GREY, linewidth=3)
        panel.scatter(*corners[:, 0].T, c=colours, s=80, clip_on=False, zorder=3)
    panel.set(xlim=mesh.box[0], xlabel="x")
    if mesh.dimension == 1:
        panel.set(yticks=[], ylim=(-1, 1))
        panel.spines["left"].set_visible(False)
    else:
        panel.set_ylim(mesh.box[1])
        fit_to_domain(panel, mesh.vertices)
