# The workflow solves each problem for data, fits models to that data, and compares them in tables and figures.

import atexit
import gc
import re

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from pgvarmion.errors import InputError
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS, Need
from pgvarmion.workflow.fingerprints.source_files import JobCode
from pgvarmion.workflow.report import published
from pgvarmion.workflow.runtime import resources as needs
from pgvarmion.workflow.runtime import snakemake_patches, snapshot, starting, workers
from pgvarmion.workflow.study import catalogue, imported, runs
from pgvarmion.workflow.study.sweeps import family_of
from pgvarmion.workflow.study.state import SNAPSHOT_VARIABLE

min_version("9.27")
gc.set_threshold(100_000)  # collect garbage less often, which speeds up the parsing of the sources
atexit.register(gc.freeze)  # Otherwise Python takes seconds at its end to free the graph of jobs.
snakemake_patches.apply_in_every_process()

# As a module of another Snakefile, the workflow may get a prefix for its files, and a config.yaml is not its own.
PREFIX = workflow.modifier.path_modifier.replace_prefix("results/").removesuffix("results/")
IS_MODULE = workflow.modifier.namespace is not None

try:
    if workflow.is_main_process:
        plan = starting.planned(config, PREFIX, IS_MODULE, workflow.output_settings.dryrun)
    else:
        plan = snapshot.plan_of_job(PREFIX)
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
