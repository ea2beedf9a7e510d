"""A picture of the regions and the boundaries of a mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.mesh import Mesh

_GREY = (0.85, 0.85, 0.85, 1.0)
_MOST_NAMES = 20
_VIEWS = ((25, -60), (-25, 120))  # the elevation and the azimuth, from two opposite sides


def named_parts(mesh: Mesh) -> Figure:
    """The regions beside the boundaries. A solid is shown from two sides, so parts inside it appear only by name."""
    is_solid = mesh.dimension == 3
    figure = Figure(figsize=(11, 8 if is_solid else 4.5), layout="constrained")
    panels = figure.subplots(1 + is_solid, 2, squeeze=False, subplot_kw={"projection": "3d" if is_solid else None})
    cells = np.nonzero(mesh.is_exterior)[0] if is_solid else np.arange(len(mesh.cells))
    in_regions = {name: np.isin(cells, rows) for name, rows in mesh.regions.items()}
    facets = mesh.exterior if is_solid else np.vstack([mesh.exterior, *mesh.boundaries.values()])
    on_boundaries = {name: mesh.among(facets, each) for name, each in mesh.boundaries.items()}
    columns = {"regions": (facets if is_solid else mesh.cells, in_regions), "boundaries": (facets, on_boundaries)}
    for column, (title, (simplices, members)) in zip(panels.T, columns.items(), strict=True):
        colours, legend = _colours(members, len(simplices))
        for panel, view in zip(column, _VIEWS, strict=False):
            _draw(panel, mesh, mesh.vertices[simplices], colours, view)
        column[0].set_title(title if members else f"no named {title}")
        if legend:
            column[0].legend(handles=legend[:_MOST_NAMES], loc="upper left", bbox_to_anchor=(1.05, 1), frameon=False)
    return figure


def _colours(members: Mapping[str, np.ndarray], count: int) -> tuple[np.ndarray, list[Patch]]:
    """The colour of each simplex, and the legend. Where parts overlap, the smaller or earlier one is shown."""
    palette = colormaps["tab10" if len(members) <= 10 else "tab20"]
    of_name = {name: palette(number % palette.N) for number, name in enumerate(members)}
    colours = np.tile(_GREY, (count, 1))
    for name in sorted(members, key=lambda name: members[name].sum())[::-1]:
        colours[members[name]] = of_name[name]
    labels = {name: name + ("" if inside.any() else " (inside)") for name, inside in members.items()}
    return colours, [Patch(color=colour, label=labels[name]) for name, colour in of_name.items()]


def _draw(panel: Any, mesh: Mesh, corners: np.ndarray, colours: np.ndarray, view: tuple[int, int]) -> None:
    if mesh.dimension == 3:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        light = 0.55 + 0.45 * np.abs(normals @ [0.27, 0.53, 0.8]) / np.linalg.norm(normals, axis=1)
        shaded = colours[:, :3] * light.clip(max=1)[:, None]
        panel.add_collection(Poly3DCollection(corners, facecolors=shaded, edgecolors=shaded, lw=0.2, rasterized=True))
        panel.set_box_aspect(np.ptp(mesh.box, axis=1), zoom=0.9)
        panel.view_init(*view)
    elif corners.shape[1] == 3:
        panel.add_collection(PolyCollection(list(corners), color=colours, lw=0.2, rasterized=True))
        panel.set_aspect("equal")
    else:
        panel.add_collection(LineCollection(list(corners), colors=colours, linewidths=3, clip_on=False, zorder=3))
        panel.set_aspect("equal")
    for axis, ends in zip(AXES, mesh.box, strict=False):
        panel.set(**{f"{axis}lim": ends, f"{axis}label": axis})
    panel.locator_params(nbins=4)
