"""What the main process of a run does when it reads the Snakefile, and before its first job."""

import subprocess
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io.text import noting_files_read
from pgvarmion.workflow.fingerprints.from_rules import is_ours
from pgvarmion.workflow.runtime import locking, slurm, snakemake_patches, snapshot
from pgvarmion.workflow.runtime.checking import Part
from pgvarmion.workflow.runtime.resources import gpus
from pgvarmion.workflow.study.meshes import keep_mesh
from pgvarmion.workflow.study.plan import Plan

_TRY_DEVICE = """
import sys
from pgvarmion.learning.numerics.devices import InputError, usable_device
try:
    usable_device(sys.argv[1])
except InputError as error:
    print(error)
"""
_latest: list[tuple[Any, Plan, set[Path]]] = []


def checked_plan(config: Mapping[str, Any], reads_folder: bool = True) -> tuple[Plan, set[Path]]:
    """The plan, and the user's files that it was made from. `pgvarmion run` and its Snakefile share one."""
    if not (_latest and _latest[0][0] == (Path.cwd(), config, reads_folder)):
        with noting_files_read() as input_files:
            _latest[:] = [((Path.cwd(), dict(config), reads_folder), Plan(config, reads_folder), input_files)]
    return _latest[0][1:]


def planned(config: Mapping[str, Any], prefix: str, is_module: bool, is_dry: bool) -> Plan:
    """Make the plan, and prepare Snakemake and the folder for it."""
    plan, input_files = checked_plan(config, not is_module)
    snakemake_patches.apply(Part(prefix, plan.config.stale_data, input_files, partial(_prepare_jobs, plan, prefix)))
    slurm.patch_plugin()
    if not is_dry:
        locking.lock_folder(Path.cwd())
        locking.remove_partial_files(Path(prefix))
        snapshot.take_snapshot(plan, prefix)
    return plan


def _prepare_jobs(plan: Plan, prefix: str, workflow: Any) -> None:
    """Copy the meshes that the jobs need. On this machine, check the device, and give it one training at a time."""
    folders = f"{prefix}data/", f"{prefix}results/"
    jobs = [job for job in workflow.dag.needrun_jobs() if is_ours(job) and job.output[0].startswith(folders)]
    needed = {job.wildcards.get("problem") for job in jobs}
    for case in plan.cases.values():
        # A cluster job works out its inputs again, and that of a report looks at each problem of its study.
        if (case.name in needed or not workflow.local_exec) and case.problem:
            keep_mesh(case.problem)
    if plan.config.device != "cpu" and workflow.local_exec and any(job.params.get("device") for job in jobs):
        _reserve_device(plan.config.device, workflow)


def _reserve_device(device: str, workflow: Any) -> None:
    """Another process tries the device, so that this one holds none of the GPU's memory."""
    if refusal := subprocess.check_output([sys.executable, "-c", _TRY_DEVICE, device], text=True):
        raise InputError(f"config: device: {refusal.strip()}")
    for name, count in gpus(device).items():
        if name not in workflow.global_resources:
            workflow.register_resource(name, count)
