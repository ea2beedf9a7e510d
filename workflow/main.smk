# The workflow solves each problem for data, fits models to that data, and compares them in tables and figures.

import gc
import re
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from pgvarmion.errors import InputError
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS, Need
from pgvarmion.workflow.report import published
from pgvarmion.workflow.runtime import locking, patches, workers
from pgvarmion.workflow.runtime import resources as needs
from pgvarmion.workflow.runtime.snapshot import SNAPSHOT_VARIABLE, Snapshot
from pgvarmion.workflow.study import catalogue, runs

min_version("9.27")
gc.set_threshold(100_000)  # collect garbage less often; this speeds up the parsing of the sources in every job
patches.apply()
shell.prefix(workers.shell_prefix(workflow.is_main_process))

try:
    if workflow.is_main_process:
        if not workflow.output_settings.dryrun:
            locking.lock_folder(Path.cwd())
        snapshot = Snapshot.take(config, workflow.output_settings.dryrun)
    else:
        snapshot = Snapshot.of_job()
except InputError as error:
    raise WorkflowError(str(error)) from None
plan = snapshot.plan

if not workflow.output_settings.dryrun:

    envvars:
        SNAPSHOT_VARIABLE,


report: "report/captions/workflow.rst"


include: "rules/common.smk"


rule all:
    input:
        [path for study in plan.config.default_studies for path in catalogue.study_files(plan, study)],


rule data:
    input:
        lambda _: plan.data_files(),


include: "rules/data.smk"
include: "rules/learning.smk"
include: "rules/results.smk"
