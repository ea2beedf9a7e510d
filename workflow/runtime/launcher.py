"""`pgvarmion run`: Snakemake on the packaged workflow, then each study's report and summary."""

import hashlib
import json
import os
import shutil
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from snakemake import cli
from snakemake.logging import logger
from snakemake.settings.enums import Quietness

from pgvarmion.errors import InputError, suggest
from pgvarmion.io.atomic import write_text
from pgvarmion.io.yaml import read_yaml
from pgvarmion.workflow.runtime import locking
from pgvarmion.workflow.study import catalogue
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
    overrides: dict[str, object] = {}
    for path in options.configfile or ():
        overrides = merged(overrides, read_yaml(path, PATH_KEYS))
    overrides = merged(overrides, cli.parse_config(options.config))
    if options.directory:
        Path(options.directory).mkdir(parents=True, exist_ok=True)
        os.chdir(options.directory)
    plan = Plan(overrides)
    studies = _studies(plan, options)
    running = not any(getattr(options, task, None) for task in _OTHER_TASKS)
    if not options.dryrun:
        locking.claim(Path.cwd())
    if running and options.quiet is None and not options.verbose:
        options.quiet = {Quietness.RULES, Quietness.HOST}  # leaves the progress and any error
        logger.addFilter(lambda record: not str(record.msg).startswith(("Select jobs", "Execute ")))
    options.directory, options.config = None, None
    options.configfile = [_saved(overrides)] if overrides else []
    if not cli.args_to_api(options, parser):
        return False
    if running:
        if not all(_make_report(plan, study, options.configfile) for study in studies):
            return False
        for study in studies:
            print(f"\n{Path(f'results/{study}/summary.md').read_text('utf-8')}")
            print(f"Tables, figures and report.html are in {Path('results', study).resolve()}")
    return True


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


def _make_report(plan: Plan, study: str, configfile: list[Path]) -> bool:
    report, partial = Path("results", study, "report.html"), Path(".snakemake", "report.html")
    newest = max(Path(path).stat().st_mtime for path in catalogue.study_files(plan, study))
    if report.exists() and report.stat().st_mtime >= newest:
        return True
    parser, options = cli.parse_args(
        [study, *_DEFAULTS, "--profile", "none", "--report", str(partial), "--quiet", "all"]
    )
    options.configfile = configfile
    if made := cli.args_to_api(options, parser):
        shutil.move(partial, report)
    return made
