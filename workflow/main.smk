# problem -> solvers -> HDF5 -> learning -> HDF5 -> tables and figures

import re
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from pgvarmion.spaces.basis_names import is_learned
from pgvarmion.errors import InputError
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS
from pgvarmion.workflow.study import catalogue, runs
from pgvarmion.workflow.runtime import interpreter, locking
from pgvarmion.workflow.report import published
from pgvarmion.workflow.runtime import resources as needs
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.runtime.sources import sources

min_version("9.27")
interpreter.make_safe_for_shell()

try:
    plan = Plan(config)
    if workflow.is_main_process and not workflow.output_settings.dryrun:
        locking.claim(Path.cwd())
except InputError as error:
    raise WorkflowError(str(error)) from None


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
