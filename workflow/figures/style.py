"""The style, the layout of panels, and the saving that all figures share."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from scipy.interpolate import make_interp_spline

from pgvarmion.geometry.mesh_nodes import PointSet
from pgvarmion.io.atomic import replacing

_PIXELS = 150
REFERENCE = {"color": "black", "linewidth": 2.5, "alpha": 0.85}

matplotlib.rc("font", size=9)
matplotlib.rc("axes", titlesize=9)
matplotlib.rc("axes.spines", top=False, right=False)
matplotlib.rc("axes.formatter", limits=(-3, 4))
matplotlib.rc("legend", frameon=False)
matplotlib.rc("savefig", dpi=110)


def panels(rows: int, columns: int, width: float = 3.2, height: float = 2.4, **sharing: Any) -> tuple[Figure, Any]:
    """A new figure and its (rows, columns) array of axes. `width` and `height` are the inches of one panel."""
    figure = Figure(figsize=(max(width * columns, 4.5) + 0.4, height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def shared_legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), int(figure.get_figwidth() / 1.5)))


def centre_plane(values: np.ndarray, grid: PointSet) -> np.ndarray:
    return grid.middle_plane(values)


def image(axes: Any, grid: PointSet, values: np.ndarray, limit: float | None = None, signed: bool = True) -> Any:
    """Draw a 2D field, or the middle plane of a 3D one. The colours span ±`limit` if `signed`, or else its range."""
    values = grid.middle_plane(values)
    limit = limit or np.abs(values).max() or 1
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {"cmap": "viridis"}
    axes.set(xlabel="x", ylabel="y")
    axes.label_outer()
    if grid.mesh:  # middle_plane has already sampled a mesh on pixels
        return axes.imshow(values.T, origin="lower", extent=np.ravel(grid.mesh.box[:2]), interpolation="none", **scale)
    # Resample to evenly spaced pixels, which matplotlib draws several times faster than an uneven grid.
    for axis, nodes in enumerate(grid.axes[:2]):
        edges = np.linspace(nodes[0], nodes[-1], max(_PIXELS, 2 * len(nodes)) + 1)
        values = make_interp_spline(nodes, values, k=1, axis=axis, check_finite=False)((edges[1:] + edges[:-1]) / 2)
    extent = [nodes[end] for nodes in grid.axes[:2] for end in (0, -1)]
    return axes.imshow(values.T, origin="lower", extent=extent, aspect="auto", interpolation="none", **scale)


def _label_plainly(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers such as 0.2, and with enough of them even within one decade."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(4))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades < 2.2 else LogLocator(numticks=7))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def save(figure: Figure, *paths: str | Path) -> None:
    """Write the figure to each path, in the format that its suffix names."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                _label_plainly(axis)
    for path in paths:
        with replacing(path) as partial:
            figure.savefig(partial, format=Path(path).suffix[1:])
        figure.set_layout_engine("none")  # reuse the layout for the next format, as computing it is slow
