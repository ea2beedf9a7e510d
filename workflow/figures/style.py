"""The style, the layout of panels, and the saving that all figures share."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from pgvarmion.geometry.points import PointSet
from pgvarmion.io.atomic import replacing

REFERENCE = {"color": "black", "linewidth": 2.5, "alpha": 0.85}

matplotlib.rc("font", size=9)
matplotlib.rc("axes", titlesize=9)
matplotlib.rc("axes.spines", top=False, right=False)
matplotlib.rc("axes.formatter", limits=(-3, 4), use_mathtext=False)
matplotlib.rc("legend", frameon=False)
matplotlib.rc("savefig", dpi=110)
matplotlib.rc("text", parse_math=False, usetex=False)  # A $ in a user's name does not begin a formula.


def panels(rows: int, columns: int, width: float = 3.2, height: float = 2.4, **sharing: Any) -> tuple[Figure, Any]:
    """A new figure and its (rows, columns) array of axes. `width` and `height` are the inches of one panel."""
    figure = Figure(figsize=(max(width * columns, 4.5) + 0.4, height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def shared_legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), int(figure.get_figwidth() / 1.5)))


def image(axes: Any, grid: PointSet, values: np.ndarray, limit: float | None = None, signed: bool = True) -> Any:
    """Draw a 2D field, or the middle plane of a 3D one. The colours span ±`limit` if `signed`, or else its range."""
    limit = limit or np.abs(grid.middle_plane(values)).max() or 1
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {"cmap": "viridis"}
    axes.set(xlabel="x", ylabel="y")
    axes.label_outer()
    pixels, placement = grid.picture(values)
    return axes.imshow(pixels.T, origin="lower", interpolation="none", **placement, **scale)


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
