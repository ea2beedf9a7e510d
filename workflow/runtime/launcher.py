"""`pgvarmion run`: Snakemake on the packaged workflow, then each study's summary."""

import hashlib
import json
import os
import signal
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from snakemake import cli

from pgvarmion.errors import InputError, suggest
from pgvarmion.io.atomic import write_text
from pgvarmion.io.yaml import read_yaml
from pgvarmion.workflow.runtime import locking, remaking, workers
from pgvarmion.workflow.runtime.display import showing_progress
from pgvarmion.workflow.study.config import PATH_KEYS, merged
from pgvarmion.workflow.study.plan import Plan

WORKFLOW = Path(__file__).parents[1]
_DEFAULTS = ("--snakefile", str(WORKFLOW / "main.smk"), "--rerun-incomplete", "--scheduler", "greedy")
# With any of these Snakemake does something else than run the jobs, or stops short of the target.
_OTHER_TASKS = (
    *("dryrun", "touch", "unlock", "lint", "report", "dag", "rulegraph", "filegraph", "d3dag", "summary"),
    *("detailed_summary", "list_rules", "list_target_rules", "list_changes", "list_untracked", "archive"),
    *("cleanup_metadata", "delete_all_output", "delete_temp_output", "until", "omit_from", "batch"),
)


def run(arguments: Sequence[str]) -> bool:
    """Whether all went well."""
    parser, options = cli.parse_args([*_DEFAULTS, *_with_packaged_profile(arguments)])
    if options.cores is None and options.jobs is None:
        options.cores = cli.available_cpu_count()
    overrides = _overrides(options)
    if options.directory:
        Path(options.directory).mkdir(parents=True, exist_ok=True)
        os.chdir(options.directory)
    running = not any(getattr(options, task, None) for task in _OTHER_TASKS)
    with ExitStack() as stack:
        if running and options.executor in (None, "local"):
            stack.enter_context(workers.serving())
        elif options.executor == "slurm":  # as in our profile, of which the user may have an older copy
            options.keep_incomplete = options.slurm_pass_command_as_script = True
        plan = Plan(overrides)
        studies = _studies(plan, options)
        if not options.dryrun:
            locking.claim(Path.cwd())
            remaking.data_code(plan, dry=False)  # here its question is one line
        if running and options.quiet is None and not options.verbose:
            stack.enter_context(showing_progress())
        _stop_on_hang_up()
        options.directory, options.config = None, None
        options.configfile = [_saved(overrides)] if overrides else []
        if not cli.args_to_api(options, parser):
            if running and options.executor == "slurm":  # a job may be submitted just after the others are cancelled
                locking.end_slurm_jobs(Path.cwd())
            return False
    for study in studies if running else ():
        print(f"\n{Path(f'results/{study}/summary.md').read_text('utf-8')}")
        print(f"Tables, figures and report.html are in {Path('results', study).resolve()}")
    return True


def _overrides(options: Namespace) -> dict[str, object]:
    overrides: dict[str, object] = {}
    for path in options.configfile or ():
        overrides = merged(overrides, read_yaml(path, PATH_KEYS))
    for entry in options.config or ():
        try:
            overrides = merged(overrides, cli.parse_config([entry]))
        except ValueError:
            raise InputError(f"--config {entry!r:.60}: write KEY=VALUE, and put the target before --config") from None
    return overrides | ({"stale_data": "remake"} if options.touch else {})  # --touch only records the new code


def _stop_on_hang_up() -> None:
    """As on Ctrl-C, Snakemake then cancels its cluster jobs. Under nohup the run goes on."""

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        nowhere = os.open(os.devnull, os.O_WRONLY)  # the terminal is gone
        os.dup2(nowhere, 1)
        os.dup2(nowhere, 2)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, interrupt)


def _with_packaged_profile(arguments: Sequence[str]) -> list[str]:
    """`--profile slurm` means ours, unless the working folder has one of that name."""
    words = [part for word in arguments for part in (word.split("=", 1) if word == "--profile=slurm" else [word])]
    return [
        str(WORKFLOW / "profiles" / word)
        if (before, word) == ("--profile", "slurm") and not Path(word).exists()
        else word
        for before, word in zip(["", *words], words, strict=False)
    ]


def _saved(overrides: dict[str, object]) -> Path:
    """The user's settings as JSON, because Snakemake's own reader takes neither 1e-4 nor UTF-16."""
    text = json.dumps(overrides)
    path = Path(".snakemake", f"config-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json").resolve()
    if not path.exists():
        write_text(path, text)
    return path


def _studies(plan: Plan, options: Namespace) -> list[str]:
    targets, known = list(options.targets or ["all"]), [*plan.runs, "all", "data", "reference"]
    for target in targets:
        if target not in known and "/" not in target:
            raise InputError(f"unknown target {target!r}; {suggest(target, known)}")
    return [name for name in plan.runs if name in targets or ("all" in targets and name in plan.config.default_studies)]
