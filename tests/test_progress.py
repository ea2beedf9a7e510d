"""Long steps show one line of progress."""

import logging
import sys

from pgvarmion import progress
from pgvarmion.workflow.cli import stages


def record(name, text, seconds):
    made = logging.LogRecord(name, logging.INFO, "", 0, text, (), None)
    made.created = 1000 + seconds
    return made


def test_a_log_gets_each_step_once_and_ever_fewer_states():
    few = progress.FewLines()
    assert [few.filter(record("pgvarmion", step, 0)) for step in ("solving", "fitting", "solving")] == [1, 1, 0]
    passed = [time for time in range(600) if few.filter(record(progress.logger.name, f"{time} done", time))]
    assert passed == [10, 20, 40, 80, 160, 320]


def test_a_terminal_gets_the_states_of_a_step_on_one_line(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    logger = logging.getLogger("pgvarmion")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "level", logger.level)
    stages.show_progress(0.0)
    for state in ("1 of 3", "2 of 3", ""):
        progress.announce("solving")
        progress.show_state(state)
    shown = capsys.readouterr().err
    assert shown.count("\n") == shown.count("solving") == 1
    assert "2 of 3" in shown and shown.endswith("\r\x1b[K")
