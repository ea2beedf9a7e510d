"""The command `pgvarmion run`, which runs Snakemake on this package's workflow and prints each study's summary."""

import hashlib
import json
import os
import signal
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from snakemake import cli

from pgvarmion.errors import InputError, suggest
from pgvarmion.io.atomic import write_text
from pgvarmion.io.yaml import read_yaml
from pgvarmion.workflow import own_code
from pgvarmion.workflow.runtime import locking, slurm, starting, workers
from pgvarmion.workflow.runtime.display import showing_progress
from pgvarmion.workflow.study import catalogue
from pgvarmion.workflow.study.config import PATH_KEYS, merged
from pgvarmion.workflow.study.plan import Plan

WORKFLOW = Path(__file__).parents[1]
_DEFAULTS = ("--snakefile", str(WORKFLOW / "main.smk"), "--rerun-incomplete", "--scheduler", "greedy")
# With any of these options, Snakemake runs no jobs or stops before it reaches the target.
_OTHER_TASKS = (
    *("dryrun", "touch", "unlock", "lint", "report", "dag", "rulegraph", "filegraph", "d3dag", "summary"),
    *("detailed_summary", "list_rules", "list_target_rules", "list_changes", "list_untracked", "archive"),
    *("cleanup_metadata", "delete_all_output", "delete_temp_output", "until", "omit_from", "batch"),
)


def run(arguments: Sequence[str]) -> bool:
    """Run the workflow with Snakemake's command line `arguments`, and return whether it succeeded.

    The config is checked and the folder locked before Snakemake starts, so that a refusal takes only one line.
    """
    parser, options = cli.parse_args([*_DEFAULTS, *_with_packaged_profile(arguments)])
    options.configfile = [Path(each).absolute() for each in options.configfile or ()]
    _prepare(options)
    overrides, options.config = _overrides(options), None
    runs_jobs = not any(getattr(options, task, None) for task in _OTHER_TASKS)
    uses_server = runs_jobs and options.executor in (None, "local")
    shows_progress = runs_jobs and options.quiet is None and not options.verbose
    with workers.serving() if uses_server else nullcontext():
        plan = starting.checked_plan(overrides)[0]
        studies = _studies(plan, options)
        if not options.dryrun:
            locking.lock_folder(Path.cwd())
        _stop_on_hang_up()
        options.configfile = [_write_config(overrides)] if overrides else []
        with showing_progress() if shows_progress else nullcontext():
            succeeded = cli.args_to_api(options, parser)
    if runs_jobs and succeeded:
        _print_summaries(plan, studies)
    elif runs_jobs and options.executor == "slurm":  # Snakemake may submit a job just after it cancels the others
        slurm.end_slurm_jobs(Path.cwd())
    return bool(succeeded)


def _prepare(options: Namespace) -> None:
    """Enter the working folder, add our defaults to Snakemake's options, and remove those that we handle ourselves."""
    if options.cores is None and options.jobs is None:
        options.cores = cli.available_cpu_count()
    if options.directory:
        Path(options.directory).mkdir(parents=True, exist_ok=True)
        os.chdir(options.directory)
    options.directory = None
    _choose_cache(options.executor not in (None, "local", "dryrun", "touch"))


def _choose_cache(has_other_nodes: bool) -> None:
    """Keep the caches of Snakemake and matplotlib in the working folder, unless those at home can surely be written."""
    for variable, usual in (("XDG_CACHE_HOME", "~/.cache"), ("XDG_CONFIG_HOME", "~/.config")):
        folder = Path(os.environ.get(variable) or usual).expanduser()
        nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
        is_writable = nearest.is_dir() and os.access(nearest, os.W_OK)
        if not is_writable or (has_other_nodes and variable not in os.environ):
            os.environ[variable] = str(Path(".snakemake", folder.name.lstrip(".")).absolute())


def _print_summaries(plan: Plan, studies: Sequence[str]) -> None:
    for study in studies:
        print(f"\n{Path(f'results/{study}/summary.md').read_text('utf-8')}")
        print(f"Tables, figures and report.html are in {Path('results', study).resolve()}")
        if left := catalogue.left_over_files(plan, study):
            print(f"warning: {len(left)} file(s) there, such as {left[0]}, are from other settings, and not updated.")


def _overrides(options: Namespace) -> dict[str, object]:
    """The user's changes to the config, from --configfile and then from --config."""
    overrides: dict[str, object] = {}
    for path in options.configfile or ():
        overrides = merged(overrides, own_code.beside(path, read_yaml(path, PATH_KEYS)))
    for entry in options.config or ():
        try:
            overrides = merged(overrides, cli.parse_config([entry]))
        except ValueError:
            raise InputError(
                f"--config {entry!r:.60} is not KEY=VALUE. If it is a target, put it before --config."
            ) from None
    return overrides


def _stop_on_hang_up() -> None:
    """Treat a lost terminal (SIGHUP) like Ctrl-C, so that Snakemake cancels its cluster jobs. nohup disables this."""

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        nowhere = os.open(os.devnull, os.O_WRONLY)  # writing to the lost terminal would fail
        os.dup2(nowhere, 1)
        os.dup2(nowhere, 2)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, interrupt)


def _with_packaged_profile(arguments: Sequence[str]) -> list[str]:
    """Let `--profile slurm` name this package's profile, unless the working folder has one of that name."""
    words = [part for word in arguments for part in (word.split("=", 1) if word == "--profile=slurm" else [word])]
    for index in range(1, len(words)):
        if words[index - 1 : index + 1] == ["--profile", "slurm"] and not Path("slurm").exists():
            words[index] = str(WORKFLOW / "profiles" / "slurm")
    return words


def _write_config(overrides: dict[str, object]) -> Path:
    """Write the user's settings to a JSON file for Snakemake, whose own reader accepts neither 1e-4 nor UTF-16."""
    text = json.dumps(overrides)
    path = Path(".snakemake", f"config-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json").resolve()
    if not path.exists():
        write_text(path, text)
    return path


def _studies(plan: Plan, options: Namespace) -> list[str]:
    """The studies that the targets ask for. A target that is neither a known name nor a path is refused."""
    targets = list(options.targets or ["all"])
    known = [*plan.runs, "all", "data", "reference"]
    for target in targets:
        if target not in known and "/" not in target:
            raise InputError(f"The target {target!r} is neither a study nor a file path; {suggest(target, known)}")
    return [name for name in plan.runs if name in targets or ("all" in targets and name in plan.config.default_studies)]
