"""The style, the layout of panels, and the saving that all figures share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator, LogLocator, MaxNLocator, NullLocator

from pgvarmion.geometry.points import PointSet
from pgvarmion.io.atomic import replacing

REFERENCE = {"color": "0.72", "linewidth": 4}  # broad and pale, so that a thin line of any colour shows on it
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # Otherwise each title's place is searched for, at every drawing.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.offset_threshold": 6,
    "legend.frameon": False,
    "text.parse_math": False,  # A $ in a user's name does not begin a formula.
    "text.usetex": False,
}
_DOTS_PER_INCH = 110
_MOST_ELONGATED = 8  # A longer domain is not drawn to scale.
_DIGIT_WIDTH = 0.64  # as a fraction of the size of the font


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style, and leave that of the user's own figures alone. It also serves as a decorator."""
    with matplotlib.rc_context(STYLE):
        yield


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    @styled()
    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
        return buffer.getvalue()


class _SpacedTicks(AutoLocator):
    """As many ticks as there is room for their labels, which for lengths such as 0.0025 m are few."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        length, size = axis.axes.bbox.width / axis.axes.figure.dpi * 72, STYLE["font.size"]
        for count in range(8, 0, -1):
            self.set_params(nbins=count)
            ticks = self.tick_values(low, high)
            characters = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if (characters + 1.5) * _DIGIT_WIDTH * size < length * (ticks[1] - ticks[0]) / (high - low):
                break
        return ticks


def panels(rows: int, columns: int, width: float = 3.2, height: float = 2.4, **options: Any) -> tuple[Figure, Any]:
    """A new figure and its (rows, columns) array of axes. `width` and `height` are the inches of one panel."""
    figure = Picture(figsize=(max(width * columns, 4.5) + 0.4, height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def height_over_width(points: np.ndarray) -> float:
    """The shape in which a domain with these (n, d) points is drawn from above."""
    width, height = np.ptp(points[:, :2], axis=0)
    return float(np.clip(height / width, 1 / _MOST_ELONGATED, _MOST_ELONGATED))


def panel_size(points: np.ndarray, side: float) -> tuple[float, float]:
    """The inches of a drawing of a domain, without its labels. A square would have this `side`."""
    ratio = height_over_width(points)
    longest = side * min(max(ratio, 1 / ratio) ** 0.5, 1.7)
    return longest * min(1, 1 / ratio), longest * min(1, ratio)


def fit_to_domain(axes: Any, points: np.ndarray) -> None:
    axes.set(xlabel="x", ylabel="y", box_aspect=height_over_width(points))
    axes.xaxis.set_major_locator(_SpacedTicks())
    if engine := axes.figure.get_layout_engine():  # Otherwise the labels of axes of a fixed shape may be cut off.
        axes.figure.set_layout_engine("compressed", **engine.get())


def colour_bar(axes: Any, colours: Any, label: str, **options: Any) -> None:
    """A bar beside the axes that is exactly as high as they are."""
    if axes.name == "3d":
        axes.figure.colorbar(colours, ax=axes, label=label, shrink=0.6, pad=0.1, **options)
        return
    ratio = axes.get_box_aspect() or 1.0
    width = 0.05 * max(ratio**0.5, ratio / 1.7, 0.5)
    axes.figure.colorbar(colours, cax=axes.inset_axes([1 + 0.8 * width, 0, width, 1]), label=label, **options)


def shared_legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    inches = max(1.5, 0.6 + 0.07 * max(map(len, labels)))  # of one entry
    columns = int(np.clip(figure.get_figwidth() / inches, 1, len(labels)))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def image(axes: Any, grid: PointSet, values: np.ndarray, limit: float | None = None, signed: bool = True) -> Any:
    """Draw a 2D field, or the middle plane of a 3D one. The colours span ±`limit` if `signed`, or else its range."""
    limit = limit or np.abs(grid.middle_plane(values)).max() or 1
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {"cmap": "viridis"}
    pixels, extent = grid.picture(values)
    drawn = axes.imshow(pixels.T, origin="lower", interpolation="none", extent=extent, aspect="auto", **scale)
    fit_to_domain(axes, grid.points)
    axes.label_outer()
    return drawn


def _label_plainly(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers such as 0.2, and with enough of them even within one decade."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(4))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades < 2.2 else LogLocator(numticks=7))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


@styled()
def save(figure: Figure, *paths: str | Path) -> None:
    """Write the figure to each path, in the format that its suffix names."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log" and not isinstance(axis.get_major_locator(), FixedLocator):
                _label_plainly(axis)
    for path in paths:
        with replacing(path) as partial:
            figure.savefig(partial, format=Path(path).suffix[1:], dpi=_DOTS_PER_INCH)
        figure.set_layout_engine("none")  # reuse the layout for the next format, as computing it is slow
