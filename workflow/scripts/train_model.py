"""Train a model by gradient descent, from its checkpoint if a killed run left one."""

from pathlib import Path
from typing import TYPE_CHECKING

from pgvarmion.data.basis_file import read_basis
from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.registry import GradientRecipe, recipe_for
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.descent import train
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import split_tag

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    wildcards, params, output = snakemake.wildcards, snakemake.params, Path(snakemake.output[0])
    data = Dataset.from_file(snakemake.input.data)[: int(wildcards.samples)]
    basis = read_basis(snakemake.input.basis) if snakemake.input.basis else None
    recipe = recipe_for(wildcards.model, params.recipe)
    assert isinstance(recipe, GradientRecipe)
    # No declared output, as Snakemake deletes those after a failure.
    checkpoint = Checkpoint(output.with_suffix(".checkpoint.h5"), params.checkpoint_seconds)
    model = train(wildcards.model, data, basis, recipe, int(wildcards.seed), params.device, checkpoint)
    model.record["basis"] = split_tag(wildcards.basis_tag)[0]
    model.save(output)
    checkpoint.path.unlink(missing_ok=True)
