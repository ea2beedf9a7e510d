# The workflow solves each problem for data, fits models to that data, and compares them in tables and figures.

import gc
import re
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from pgvarmion.errors import InputError
from pgvarmion.io.text import noting_files_read
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS, Need
from pgvarmion.workflow.fingerprints.source_files import JobCode
from pgvarmion.workflow.report import published
from pgvarmion.workflow.runtime import locking, snakemake_patches, slurm, snapshot, workers
from pgvarmion.workflow.runtime import resources as needs
from pgvarmion.workflow.study import catalogue, runs
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.state import SNAPSHOT_VARIABLE

min_version("9.27")
gc.set_threshold(100_000)  # collect garbage less often, which speeds up the parsing of the sources
shell.prefix(workers.shell_prefix(workflow.is_main_process))
snakemake_patches.protect_foreign_files()

try:
    if workflow.is_main_process:
        with noting_files_read() as input_files:
            plan = Plan(config)
        snakemake_patches.apply(plan.config.stale_data, input_files)
        slurm.patch_plugin()
        if not workflow.output_settings.dryrun:
            locking.lock_folder(Path.cwd())
            snapshot.take_snapshot(plan)
    else:
        plan = snapshot.plan_of_job()
except InputError as error:
    raise WorkflowError(str(error)) from None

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
