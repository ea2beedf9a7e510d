"""The command `pgvarmion evaluate`, which reports the errors of a saved model on a data set."""

import json
from collections.abc import Mapping
from math import ceil
from pathlib import Path

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.labels import point_set_nodes
from pgvarmion.data.importer.new_inputs import usual_hints
from pgvarmion.data.importer.opening import open_data
from pgvarmion.data.importer.readings import Hints
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.learning.analysis.scores import Scores, output_errors, require_fit, score
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.statistics import log_bins, output_summary, summary_pct
from pgvarmion.learning.registry import FLOOR
from pgvarmion.learning.storage.reading import load_model
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.cli.output import PICTURES
from pgvarmion.workflow.report.comparison import ROUND_OFF_PCT
from pgvarmion.workflow.report.tables import number

_BINS, _BAR_WIDTH = 10, 40


def evaluate_and_report(model_path: Path, files: list[str], as_json: bool, plot: Path | None, force: bool) -> None:
    require_new(plot, force, PICTURES)
    model = load_model(model_path)
    hints = usual_hints(model.record.get("source", {}), Hints())
    data = open_data(files, hints.in_order_of(point_set_nodes(model.layout.sensors)))
    require_fit(model, model_path, data, files[0], same_grids=False)
    _warn_of_training_data(model, data)
    scores = score(model, data)
    if np.isnan(scores.model).all():
        raise InputError(f"{files[-1]}: Every solution is zero, so there is no relative error. Check the array u.")
    edges = log_bins(scores.model, _BINS)
    counts = np.histogram(scores.model.clip(edges[0]), edges)[0]
    if plot:
        from pgvarmion.pictures.style import save
        from pgvarmion.workflow.figures import error_plots as figures

        errors = {} if scores.floor is None else {FLOOR: scores.floor}
        errors[str(model.record["model"])] = scores.model
        save(figures.percent_histograms({Path(files[-1]).name: errors}), plot)
    if as_json:
        summary = {"model_file": str(model_path), "data_files": files, "samples": len(data)}
        summary |= {"norm": model.layout.norm_name, **_statistics(scores)}
        if scores.by_component:
            summary["pooled_pct_by_component"] = scores.by_component
        if of_outputs := output_errors(model, data):
            summary["outputs"] = {name: output_summary(*pair) for name, pair in of_outputs.items()}
        summary["histogram"] = {"edges_pct": edges.tolist(), "counts": counts.tolist()}
        print(json.dumps(summary, indent=2))
        return
    print_scores(model, scores, f"{len(data)} samples")
    print_output_errors(model, data)
    for low, high, count in zip(edges, edges[1:], counts, strict=False):
        bar = "#" * ceil(_BAR_WIDTH * count / counts.max())
        print(f"  {number(low):>8} to {number(high):<8} % {count:6} {bar}".rstrip())


def print_scores(model: Model, scores: Scores, samples: str) -> None:
    """Print the model's errors and the projection's. `samples` describes the data, as in "20 held-out samples"."""
    if scores.about_mean:
        print("u has a large mean; errors are relative to the part that varies")
    elif model.space.offset is not None:
        print("u has a part that does not depend on the inputs; errors are relative to u without that part")
    mean, largest, pooled = map(number, (scores.model.mean(), scores.model.max(), scores.pooled))
    print(f"error on {samples}: mean {mean} %, largest {largest} %, pooled {pooled} %")
    if scores.by_component:
        print("pooled error of " + ", ".join(f"{name} {number(pct)} %" for name, pct in scores.by_component.items()))
    if scores.floor is not None:
        print(f"projection floor: mean {number(scores.floor.mean())} %")


def print_output_errors(model: Model, data: Dataset) -> None:
    for name, pair in output_errors(model, data).items():
        mean, largest, spread = ("-" if each is None else number(each) for each in output_summary(*pair).values())
        print(f"output {name}: mean error {mean}, largest {largest}, for a standard deviation of {spread}")


def _statistics(scores: Scores) -> Mapping[str, float | None]:
    """Summaries of the relative errors, named like the columns of errors.csv."""
    floor = None if scores.floor is None else float(scores.floor.mean())
    ratio = float(scores.model.mean() / floor) if floor and floor > ROUND_OFF_PCT else None
    return summary_pct(scores.model, scores.pooled) | {"projection_mean_pct": floor, "ratio_to_projection": ratio}


def _warn_of_training_data(model: Model, data: Dataset) -> None:
    """Warn if the data has the same origin as the model's training data, and includes some of those samples."""
    trained = model.record | {"seed": model.record.get("data_seed")}
    same_origin = data.origin and all(trained.get(key) == value for key, value in data.origin.items())
    if same_origin and min(data.indices) < model.record["train_samples"]:
        warn(
            Kind.TESTED_ON_TRAINING_DATA,
            "The model was trained on this data, and errors on its training samples are too small.",
            "Test on new data.",
        )
