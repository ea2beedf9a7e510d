"""The folder with the files that a workflow keeps for its jobs and for its next start.

It has a module of its own, so that the jobs that generate data do not depend on the list of models.
"""

from pathlib import Path

STATE = Path(".snakemake", "pgvarmion")
