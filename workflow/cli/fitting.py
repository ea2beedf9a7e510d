"""The command `pgvarmion fit`, which fits a model and reports its error on held-out samples."""

import time
from pathlib import Path

from pgvarmion.api import fit, generate
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.holding_out import with_interior_last
from pgvarmion.data.importer.opening import open_data
from pgvarmion.diagnostics import Cause, Kind, warn
from pgvarmion.errors import InputError, located
from pgvarmion.learning.analysis.scores import score
from pgvarmion.learning.model import Model
from pgvarmion.learning.predictors.form.learned_form import LearnedForm
from pgvarmion.problem.definition import BUILT_IN, Problem
from pgvarmion.progress import announce
from pgvarmion.workflow.cli.evaluating import print_output_errors, print_scores
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.cli.stages import show_progress
from pgvarmion.workflow.report.tables import number

DEFAULT_SAMPLES = 1000
_LINEAR_ADVICE = (
    "Either u does not look linear in f, or there are too few samples for the variety of f. Check the data, add "
    "samples, or try --model learned-form."
)
_NONLINEAR_ADVICE = "The equation is nonlinear. Use --model pg-varmion-reduced, or a larger basis if you already do."
_SNAPSHOT_ADVICE = "Check that all parameters are given, and add samples where u changes fast with them."
_LARGE_PCT = 3


def fit_and_report(
    source: Path,
    output: Path,
    basis: str | None,
    name: str | None,
    holdout: float,
    samples: int | None,
    tolerance: float | None,
    seed: int,
    force: bool,
    started: float,
) -> None:
    """Fit the model `name` to a data file or to new samples of a problem, print its error, and save it.

    `started` is the value of `time.perf_counter` when the command began, so that the printed time includes imports.
    """
    show_progress(started)
    require_new(output, force, (".h5", ".hdf5"))
    if not 0 <= holdout < 1:
        raise InputError(
            f"--holdout {holdout:g} is not a valid fraction. Give a number that is at least 0 and below 1."
        )
    is_problem = source.suffix.lower() in (".yaml", ".yml") or str(source) in BUILT_IN
    problem = Problem.from_file(source) if is_problem else None
    if tolerance is not None and (samples or problem is None):
        raise InputError("--tolerance makes as many samples as it needs. Give it a problem file, and no --samples.")
    # Without f, a few solutions serve as well as the usual thousand.
    if problem is not None and (tolerance is not None or not any([problem.is_forced, samples, basis, name])):
        model = fit(problem, basis, name, seed=seed, tolerance=tolerance)
        _describe(model)
        mean, largest = (number(100 * error) for error in model.record["fresh_errors"])
        print(f"error on fresh samples: mean {mean} %, largest {largest} %")
    else:
        training, held_out = _split(_data_of(problem or source, samples, seed), holdout)
        with located(source):
            model = fit(training, basis, name, seed=seed)
        _describe(model)
        if len(held_out):
            _report(model, held_out)
    model.save(output, overwrite=force)
    print(f"wrote {output}, after {number(time.perf_counter() - started)} s")


def _data_of(source: Problem | Path, samples: int | None, seed: int) -> Dataset:
    if isinstance(source, Path):
        return open_data([str(source)])[:samples]
    announce("solving for random inputs")
    return generate(source, samples or DEFAULT_SAMPLES, seed)


def _split(data: Dataset, holdout: float) -> tuple[Dataset, Dataset]:
    count = len(data) - max(round(holdout * len(data)), 1) if holdout else len(data)
    if (reordered := with_interior_last(data, len(data) - count)) is not data and holdout:
        print("the samples are sorted by a parameter, so those that are held out are drawn from inside its range")
        data = reordered
    return data[:count], data[count:]


def _describe(model: Model) -> None:
    trial = f", {len(model.basis)} trial functions ({model.record['basis']})" if model.basis else ""
    if isinstance(model.predictor, LearnedForm):
        trial = f", with the terms: {'; '.join(model.predictor.groups)}"
    print(f"{model.record['model']} on {model.record['train_samples']} samples{trial}")


def _report(model: Model, held_out: Dataset) -> None:
    """Print the error on the held-out samples, and warn with a remedy if it is large."""
    announce("measuring the held-out error")
    scores = score(model, held_out)
    print_scores(model, scores, f"{len(held_out)} held-out samples")
    print_output_errors(model, held_out)
    floor = 0.0 if scores.floor is None else scores.floor.mean()
    if isinstance(model.predictor, LearnedForm):  # The trainer of this model has already warned if the fit is poor.
        return
    error = scores.model.mean()
    if error > max(_LARGE_PCT, 3 * floor):
        warn(
            Kind.POOR_FIT,
            f"The held-out error of {number(error)} % is far above the projection error.",
            _advice(model),
            size=error / 100,
            cause=Cause.TRAINING,
        )
    elif floor > _LARGE_PCT:
        warn(
            Kind.POOR_FIT,
            f"Even the projection on the basis has an error of {number(floor)} %.",
            "Use a larger basis or more samples. If that does not help, u may be "
            f"noisy{(' or not linear in f' if model.layout.loads else '')}.",
            size=floor / 100,
            cause=Cause.TRAINING,
        )


def _advice(model: Model) -> str:
    if not model.layout.loads:
        return _SNAPSHOT_ADVICE
    return _NONLINEAR_ADVICE if model.layout.nonlinear else _LINEAR_ADVICE
