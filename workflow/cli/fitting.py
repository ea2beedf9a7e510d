"""pgvarmion fit"""

import logging
import sys
import time
from pathlib import Path

from pgvarmion.api import fit, generate
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.importing import open_data
from pgvarmion.errors import InputError, located, warn
from pgvarmion.learning.analysis.errors import score
from pgvarmion.learning.model import Model
from pgvarmion.learning.models.learned_form import LearnedForm
from pgvarmion.problem.definition import BUILT_IN, Problem
from pgvarmion.progress import announce
from pgvarmion.workflow.cli.evaluating import print_scores
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.report.tables import number

DEFAULT_SAMPLES = 1000
_UNEXPLAINED = (
    "u does not look linear in f, or there are too few samples for so varied an f; check the data, add samples, or "
    "try --model learned-form"
)
_NONLINEAR = "the equation is nonlinear; use the model pg-varmion-newton, with a larger basis if you did"
_QUIET_SECONDS = 5  # without a terminal, a short fit shows no progress


def fit_and_report(
    source: Path,
    output: Path,
    basis: str | None,
    name: str | None,
    holdout: float,
    samples: int | None,
    seed: int,
    force: bool,
    started: float,
) -> None:
    """`started` is the `time.perf_counter` reading at which the user began to wait."""
    _show_progress(started)
    require_new(output, force, (".h5", ".hdf5"))
    if not 0 <= holdout < 1:
        raise InputError(f"--holdout {holdout:g}: give a share of at least 0 and below 1")
    if source.suffix.lower() in (".yaml", ".yml") or str(source) in BUILT_IN:
        announce("solving for random inputs")
        data = generate(Problem.from_file(source), samples or DEFAULT_SAMPLES, seed)
    else:
        data = open_data([str(source)])[:samples]
    count = len(data) - max(round(holdout * len(data)), 1) if holdout else len(data)
    with located(source):
        model = fit(data[:count], basis, name, seed=seed)
    trial = f", {len(model.basis)} trial functions ({model.record['basis']})" if model.basis else ""
    if isinstance(model, LearnedForm):
        trial = f", with the terms: {'; '.join(model.groups)}"
    print(f"{model.record['model']} on {count} samples{trial}")
    if count < len(data):
        _report(model, data[count:])
    model.save(output)
    print(f"wrote {output}, after {number(time.perf_counter() - started)} s")


def _show_progress(started: float) -> None:
    def stamp(record: logging.LogRecord) -> bool:
        record.waited = waited = time.perf_counter() - started
        return sys.stderr.isatty() or waited > _QUIET_SECONDS

    handler, logger = logging.StreamHandler(), logging.getLogger("pgvarmion")
    handler.addFilter(stamp)
    handler.setFormatter(logging.Formatter("%(waited)4.0f s  %(message)s"))
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


def _report(model: Model, held_out: Dataset) -> None:
    announce("measuring the held-out error")
    scores = score(model, held_out)
    print_scores(model, scores, f"{len(held_out)} held-out samples")
    floor = 0.0 if scores.floor is None else scores.floor.mean()
    if isinstance(model, LearnedForm):  # its fit has its own warning
        return
    if scores.model.mean() > max(3, 3 * floor):
        warn(f"the held-out error is far above the floor: {_NONLINEAR if model.is_nonlinear else _UNEXPLAINED}")
    elif floor > 3:
        warn("the floor is high: use a larger basis or more samples, unless u is noisy or not linear in f")
