"""The folder with the files that a workflow keeps for its jobs and for its next start.

It has a module of its own, so that the jobs that generate data do not depend on the list of models.
"""

from pathlib import Path

STATE = Path(".snakemake", "pgvarmion")
CHECKPOINT_SUFFIX = ".checkpoint.h5"  # A checkpoint lies beside its model, with this in place of .h5.
SNAPSHOT_VARIABLE = "PGVARMION_SNAPSHOT"  # holds the path of the running plan's snapshot, for its jobs
REPLACED_RUN = "A newer run has replaced the run of this job, so the job stops. No action is needed."
