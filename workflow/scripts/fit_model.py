"""Fit a model to the training data, and save it.

Gradient descent resumes from its checkpoint if an interrupted run left one. The checkpoint is not among the outputs
of the rule, because Snakemake deletes those when a job fails.
"""

from pathlib import Path

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.origin import is_generated
from pgvarmion.data.probes import read_probes
from pgvarmion.data.reduced import read_form
from pgvarmion.data.trial_bases import read_basis
from pgvarmion.io import hdf5
from pgvarmion.learning.fit import fit_model
from pgvarmion.learning.registry import Need
from pgvarmion.workflow import own_code
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import KINDS, split_tag
from pgvarmion.workflow.study.state import CHECKPOINT_SUFFIX

with job() as snakemake:
    wildcards, params, output = snakemake.wildcards, snakemake.params, Path(snakemake.output[0])
    data = Dataset.from_file(snakemake.input.data)[: int(wildcards.samples)]
    basis = read_basis(snakemake.input.basis) if snakemake.input.basis else None
    checkpoint = output.with_suffix(CHECKPOINT_SUFFIX)
    options = {key: value for key, value in params.items() if key in ("device", "checkpoint_seconds")}
    options |= {"seed": int(wildcards.seed), "checkpoint": checkpoint, "checkpoint_key": snakemake.fingerprint}
    readers = {Need.ERROR_PROBES: read_probes, Need.REDUCED_FORM: read_form}
    options["from_solver"] = lambda need, _: readers[need](snakemake.input.from_solver[0])
    settings, basis_name = own_code.replaced(params.recipe, own_code.imported), split_tag(wildcards.basis_tag)[0]
    options["has_pde"] = is_generated(data.origin)  # A Nutils form is not in the file, but other jobs have used it.
    fit_model(KINDS[params.base], data, basis_name, settings, basis, **options).save(output)
    if hdf5.is_kind(checkpoint, "checkpoint"):
        checkpoint.unlink()
