"""What a run shows."""

import os
import pty
import re
import subprocess
import termios
from contextlib import suppress

from support import DATA, PGVARMION, TINY, workflow, write_config

from pgvarmion.workflow.runtime.display import Display


def test_a_run_prints_a_few_plain_lines_and_its_report_opens_on_the_result(tmp_path):
    before, _, table = workflow(write_config(tmp_path, TINY)).partition("| problem")
    assert "bnet-direct" in table
    assert all(re.match(r"\d+ (of \d+ )?jobs", line) for line in before.strip().splitlines())
    assert "Finished jobid" in next(tmp_path.glob(".snakemake/log/*.log")).read_text()
    unfolded = (tmp_path / "results/tiny/report.html").read_text("utf-8").partition("<details>")[0]
    assert unfolded.index("The mean error of bnet-direct") < unfolded.index("<img") < unfolded.index("<table")


def test_verbose_shows_all_that_snakemake_says(tmp_path):
    assert "rule solve_shard:" in workflow(write_config(tmp_path, TINY), DATA, "--verbose")


def test_a_terminal_gets_one_bar_with_the_stage(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    shown = b""
    with subprocess.Popen([PGVARMION, "run", DATA], cwd=write_config(tmp_path, TINY), stderr=theirs) as run:
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal with an error
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert run.returncode == 0
    assert re.search(rb"\d of 4 jobs, (assembling|solving|making data|waiting)", shown)
    assert b"\n" not in shown


def test_long_trainings_do_not_set_the_time_of_the_other_jobs():
    display = Display()
    display.left.update(train_model=2, evaluate_model=30)
    display.total, display.seconds = 33, {"train_model": [600]}
    assert display.status() == "1 of 33 jobs, waiting, about 21:00 left"


def test_a_setting_without_a_value_gets_one_line(tmp_path):
    printed = workflow(write_config(tmp_path, TINY), "--config", "seed", succeeds=False)
    assert printed.startswith("error: --config 'seed' is not KEY=VALUE")
