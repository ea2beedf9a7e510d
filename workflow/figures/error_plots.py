"""Figures of the models' errors and training losses. An argument `errors` maps each model to its errors file."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from math import ceil
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pgvarmion.data.dataset import Dataset
from pgvarmion.io.hdf5 import read_results
from pgvarmion.learning.numerics.statistics import SMALLEST_PCT, log_bins, relative_pct
from pgvarmion.learning.registry import FLOOR
from pgvarmion.pictures.style import panels, shared_legend, styled
from pgvarmion.problem.words import Words
from pgvarmion.workflow.figures.looks import look_of
from pgvarmion.workflow.report.axis_errors import AxisErrors, Point, are_numbers, value_text
from pgvarmion.workflow.report.comparison import Row, rows_of
from pgvarmion.workflow.report.tables import number
from pgvarmion.workflow.study.runs import Run


def _percent(result: Mapping[str, Any], index: int, name: str = "error") -> np.ndarray:
    """The relative errors, or their estimates, on test set `index`, in percent. They are positive, for log axes."""
    return np.maximum(relative_pct(result[name][index], result["norm"][index]), SMALLEST_PCT)


def histograms(errors: Mapping[str, str]) -> Figure:
    """Histograms of the models' relative errors, with a panel for each test set."""
    results = {model: read_results(path) for model, path in errors.items()}
    datasets = next(iter(results.values()))["datasets"]
    percent = [{model: _percent(result, index) for model, result in results.items()} for index in range(len(datasets))]
    return percent_histograms(dict(zip(datasets, percent, strict=True)))


@styled()
def percent_histograms(by_set: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Histograms of relative errors in percent, which are given by test set and then by model.

    The histograms of accurate models coincide, so each line is drawn thinner than the previous one to keep all visible.
    """
    figure, (row,) = panels(1, len(by_set), 3.8, 3 + 0.2 * max(map(len, by_set.values())))
    for axes, (dataset, percent) in zip(row, by_set.items(), strict=True):
        edges = log_bins(np.concatenate(list(percent.values())), 44)
        counts = {model: np.histogram(values, edges)[0] for model, values in percent.items()}
        peak = max(count.max() for count in counts.values())
        for place, (model, values) in enumerate(percent.items()):
            colour, label = look_of(model).colour, f"{model} ({number(values.mean())} %)"
            style = {"fill": True, "alpha": 0.35} if model == FLOOR else {"linewidth": 3.2 * 0.8**place}
            axes.stairs(counts[model], edges, color=colour, label=label, **style)
            level = np.full(len(values), -0.045 * peak * (place + 1))
            axes.plot(values, level, "|", color=colour, markersize=4, alpha=0.4, rasterized=True)
        axes.set(xscale="log", xlabel="relative error, %", ylabel="samples", title=dataset)
        axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= 1.05 * peak])
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=7.5, columnspacing=1)
    return figure


@styled()
def overview(rows: Sequence[Row], shown: Sequence[Run]) -> Figure:
    """The mean error of each model on each test set, with a panel for each problem and basis."""
    groups = [list(group) for _, group in groupby(shown, lambda run: (run.problem, run.basis))]
    columns = min(len(groups), 2)
    figure, table = panels(ceil(len(groups) / columns), columns, 2.9, 1.75 if len(groups) > 2 else 3)
    handles = {}
    for axes, group in zip(table.flat, groups, strict=False):
        datasets = list(dict.fromkeys(row["dataset"] for row in rows_of(rows, group[0])))
        for run, shift in zip(group, np.linspace(-0.3, 0.3, len(group) + 1), strict=False):
            means = [max(SMALLEST_PCT, fmean(row["mean_pct"] for row in rows_of(rows, run, name))) for name in datasets]
            places, colour = np.arange(len(datasets)), look_of(run.model).colour
            if run.model == FLOOR:
                lines = axes.hlines(means, places - 0.4, places + 0.4, colour, linewidth=3, alpha=0.5)
                handles["projection (the floor)"] = lines
            else:
                (handles[run.model],) = axes.plot(places + shift, means, look_of(run.model).marker, color=colour)
        axes.set(yscale="log", ylabel="mean error, %", title=f"{group[0].problem}, basis {group[0].basis}")
        low, high = axes.get_ylim()
        if high < 2 * low:  # Equal errors must look equal.
            axes.set_ylim(low / 1.4, high * 1.4)
        axes.set_xticks(range(len(datasets)), [name.removeprefix("test-") for name in datasets])
    for axes in table.flat[len(groups) :]:
        axes.set_visible(False)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=min(len(handles), columns + 1))
    return figure


def estimates(errors: Mapping[str, str]) -> Figure:
    """The estimated error against the true error, for up to 500 samples of each test set."""
    results = {model: read_results(path) for model, path in errors.items()}
    datasets = next(iter(results.values()))["datasets"]
    figure, (row,) = panels(1, len(datasets), 3.4, 3.2)
    for index, (axes, dataset) in enumerate(zip(row, datasets, strict=True)):
        for model, result in results.items():
            true, estimated = (_percent(result, index, name)[:500] for name in ("error", "estimate"))
            style = {"color": look_of(model).colour, "markersize": 2.5, "alpha": 0.5, "rasterized": True}
            axes.loglog(true, estimated, look_of(model).marker, label=model, **style)
        span = np.array([min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])])
        span *= [1 / 1.5, 1.5]  # so that no points lie on the frame
        axes.fill_between(span, span / 2, span * 2, color="0.88", zorder=0)
        axes.set(xlim=span, ylim=span, xlabel="relative error, %", ylabel="its estimate, %", title=dataset)
    shared_legend(figure, row[0])
    return figure


def against(quantity: str, points: Sequence[Point]) -> Figure:
    """The mean error against a quantity that the study varies, with a band for the range over the seeds."""
    errors = AxisErrors.of(quantity, points)
    is_numeric = are_numbers(errors.values)
    places = {value: value if is_numeric else place for place, value in enumerate(errors.values)}
    figure, (row,) = panels(1, len(errors.datasets), max(3.6, 5.5 / len(errors.datasets)), 3.4)
    for column, (axes, dataset) in enumerate(zip(row, errors.datasets, strict=True)):
        for line, by_value in errors.lines.items():
            values = [value for value in errors.values if value in by_value or None in by_value]
            seeds = [by_value[value if value in by_value else None][:, column].clip(SMALLEST_PCT) for value in values]
            x, style = [places[value] for value in values], _line_style(line, quantity, None in by_value)
            axes.plot(x, [each.mean() for each in seeds], label=line, **style)
            lows, highs = list(map(min, seeds)), list(map(max, seeds))
            axes.fill_between(x, lows, highs, color=style["color"], alpha=0.2, linewidth=0)
        if is_numeric:
            _scale_to(axes, errors.values)
        axes.set_xticks(list(places.values()), list(map(value_text, places)), parse_math=False)
        axes.set_xticks([], minor=True)
        axes.set(yscale="log", xlabel=quantity, ylabel="mean relative error, %", title=dataset)
    shared_legend(figure, row[0])
    return figure


def _scale_to(axes: Any, values: Sequence[float]) -> None:
    """Make the horizontal axis logarithmic, unless one of the rising values is negative."""
    if values[0] > 0:
        axes.set_xscale("log")
    elif values[0] == 0:
        axes.set_xscale("symlog", linthresh=values[1], linscale=0.5)


def _line_style(line: str, quantity: str, is_constant: bool) -> dict[str, Any]:
    """The floor is a broad band. Against the modes, a model has a line for each family of bases."""
    model, _, family = line.partition(", ") if quantity == "modes" else (line, "", "")
    colour, marker = look_of(model)
    if model == FLOOR:
        style = {"color": colour, "linewidth": 5, "alpha": 0.4, "marker": "o" if family else ""}
    else:
        style = {"color": colour, "marker": "" if is_constant else marker, "linestyle": "--" if is_constant else "-"}
    return style | ({"fillstyle": "none", "linestyle": ":"} if family == "pod" else {})


def loss(errors: Mapping[str, str]) -> Figure:
    figure, ((axes,),) = panels(1, 1, 5.5, 3.4)
    for model, path in errors.items():
        losses = read_results(path)["loss"]
        axes.plot(np.arange(len(losses)) + 1, losses, color=look_of(model).colour, label=model)
    axes.set(yscale="log", xlabel="epoch", ylabel="training loss")
    axes.legend()
    return figure


def parameter_map(data: str, errors: Mapping[str, str], words: Mapping[str, Any] | None = None) -> Figure:
    """The error of each sample in the first test set, `data`, against the first one or two parameters."""
    tests = Dataset.from_file(data)
    shown = list(tests.layout.parameters.items())[:2]
    titles = [Words.of(words or {}).title(f"parameter_{name}", name) for name, _ in shown]
    figure, (row,) = panels(1, len(errors), 3.9, 3.1)
    for axes, (model, path) in zip(row, errors.items(), strict=True):
        result = read_results(path)
        percent = np.maximum(100 * result["error"][0] / np.maximum(result["norm"][0], 1e-300), SMALLEST_PCT)
        values = [tests.parameters[name] for name, _ in shown]
        axes.set(xlabel=titles[0], xscale=shown[0][1].scale, title=model)
        if len(shown) == 1:
            axes.plot(values[0], percent, ".", color=look_of(model).colour, rasterized=True)
            axes.set(yscale="log", ylabel="relative error, %")
            continue
        order, scale = np.argsort(percent), LogNorm(*np.percentile(percent, [1, 99.5]))
        dots = axes.scatter(*np.array(values)[:, order], c=percent[order], s=14, norm=scale, rasterized=True)
        axes.set(ylabel=titles[1], yscale=shown[1][1].scale)
        figure.colorbar(dots, label="relative error, %")
    return figure
