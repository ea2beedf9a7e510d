"""The progress of a run: a bar on a terminal, and occasional status lines if the output goes to a file."""

import logging
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import fmean, median
from typing import Any

from snakemake.logging import logger
from tqdm import tqdm

from pgvarmion.io.text import is_file

_STAGES = {
    "assemble_system": "assembling",
    "solve_shard": "solving",
    "make_dataset": "making data",
    "split_data": "splitting data",
    "add_noise": "adding noise",
    "evaluate_predictions": "evaluating",
    "build_basis": "making bases",
    "solve_adjoint": "solving adjoints",
    "solve_probes": "solving adjoints",
    "refine_mesh": "refining meshes",
    "train_model": "training",
    "fit_model": "fitting",
    "evaluate_model": "evaluating",
    "measure_theorem": "evaluating",
    "draw_figure": "drawing",
}
_LINE_SECONDS, _MOST_LINE_SECONDS, _SHORT_JOB_SECONDS = 15, 600, 2
_HIDDEN = (
    "RuleException",
    "Exiting because a job",
    "WorkflowError:\nAt least one job",
    "Shutting down",
    "Complete log",
)


class Display(logging.Filter):
    """A filter on Snakemake's logger that counts the jobs, shows the progress, and hides routine messages.

    Snakemake's log file still receives every message. For each rule, `left` counts the unfinished jobs and `seconds`
    lists the durations of the finished ones. `running` maps the id of a job to its rule and its start time.
    """

    def __init__(self) -> None:
        super().__init__()
        self.left: Counter[str] = Counter()
        self.running: dict[Any, tuple[str, float]] = {}
        self.seconds: dict[str, list[float]] = {}
        self.bar: Any = None
        self.total = 0
        self.shown_at, self.shown_left = 0.0, 0
        self.lock = threading.RLock()

    def filter(self, record: logging.LogRecord) -> bool:
        for handler in logger.handlers:
            if handler.name == "DefaultStreamHandler":
                handler.addFilter(self._is_for_the_terminal)
        event, facts = str(getattr(record, "event", "")), vars(record)
        with self.lock:
            if event == "run_info" and not self.total:
                self._begin({rule: count for rule, count in facts["stats"].items() if rule != "total"})
            elif event == "job_info":
                self.running[facts["jobid"]] = facts["rule_name"], time.monotonic()
            elif event == "job_finished" and facts["job_id"] in self.running:
                rule, began = self.running.pop(facts["job_id"])
                self.left[rule] -= 1
                self.seconds.setdefault(rule, []).append(time.monotonic() - began)
            elif event == "job_error":
                self.running.pop(facts["jobid"], None)
                tqdm.write(_failure(facts), sys.stderr)
        return True

    def _is_for_the_terminal(self, record: logging.LogRecord) -> bool:
        message = str(record.msg)
        if str(getattr(record, "event", "")) in ("job_error", "group_error") or message.startswith(_HIDDEN):
            return False
        wanted = record.levelno >= logging.WARNING or message.startswith(("Nothing to be done", "Trying to restart"))
        if wanted and self.bar is not None:
            self.bar.clear()
        return wanted

    def _begin(self, counts: Mapping[str, int]) -> None:
        self.left.update(counts)
        self.total, self.shown_at = self.left.total(), time.monotonic()
        if sys.stderr.isatty():
            self.bar = tqdm(total=self.total, bar_format="{bar:30} {desc}", leave=False)
        else:
            tqdm.write(f"{self.total} jobs to run", sys.stderr)
        threading.Thread(target=self._refresh_until_closed, daemon=True).start()

    def _refresh_until_closed(self) -> None:
        while self.total:
            with self.lock, suppress(OSError):
                if self.bar is not None:
                    self.bar.n = self.total - self.left.total()
                    self.bar.set_description_str(self.status())
                elif self.total and self._line_is_due():
                    tqdm.write(self.status(), sys.stderr)
                    self.shown_at, self.shown_left = time.monotonic(), self.left.total()
            time.sleep(0.5)

    def _line_is_due(self) -> bool:
        """Whether to print a status line now. The interval is a tenth of the time left, from 15 s to 10 minutes.

        Until another job has finished, the line would say nothing new, so it waits for the longest interval.
        """
        interval = min(_MOST_LINE_SECONDS, max(_LINE_SECONDS, (self._time_left() or 0) / 10))
        is_new = self.left.total() != self.shown_left
        return time.monotonic() - self.shown_at > (interval if is_new else _MOST_LINE_SECONDS)

    def status(self) -> str:
        stages = Counter(_STAGES.get(rule, "writing results") for rule, _ in self.running.values())
        seconds = self._time_left()
        left = "" if seconds is None else f", about {tqdm.format_interval(seconds)} left"
        stage = stages.most_common(1)[0][0] if stages else "waiting"
        return f"{self.total - self.left.total()} of {self.total} jobs, {stage}{left}"

    def _time_left(self) -> float | None:
        """An estimate of the remaining seconds, or None until a job has finished.

        A job is expected to take the mean time of the finished jobs of its rule. If there are none, it is expected to
        take the median time of all finished jobs other than gradient descent.
        """
        if not self.seconds:
            return None
        short = [each for rule, seconds in self.seconds.items() if rule != "train_model" for each in seconds]
        guess = median(short or [_SHORT_JOB_SECONDS])
        expected = {rule: fmean(self.seconds.get(rule, [guess])) for rule in self.left}
        spent = sum(min(time.monotonic() - began, expected.get(rule, 0)) for rule, began in self.running.values())
        work = sum(expected[rule] * count for rule, count in self.left.items())
        return max(0, work - spent) / max(1, len(self.running))

    def close(self) -> None:
        with self.lock:
            self.total = 0
            if self.bar is not None:
                self.bar.close()


def _failure(facts: Mapping[str, Any]) -> str:
    """The message for a failed job. It quotes the last error in the job's log, as a cluster job cannot print it."""
    logs = [str(log).removesuffix(" (check log file(s) for error details)") for log in facts.get("log", [])]
    lines = Path(logs[0]).read_text("utf-8", "replace").splitlines() if logs and is_file(logs[0]) else []
    cause = next((f" ({line.partition(' error: ')[2]})" for line in reversed(lines) if " error: " in line), "")
    return f"error: A job of the rule {facts['rule_name']} failed{cause}. See {' and '.join(logs)} for details."


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the progress display in place of Snakemake's routine messages during the `with` block."""
    display = Display()
    logger.addFilter(display)
    try:
        yield
    finally:
        display.close()
        logger.removeFilter(display)
