"""Fit a model by least squares."""

from typing import TYPE_CHECKING

from pgvarmion.data.basis_file import read_basis
from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.registry import recipe_for
from pgvarmion.learning.training.dispatch import fit_directly
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.runs import split_tag

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    wildcards = snakemake.wildcards
    data = Dataset.from_file(snakemake.input.data)[: int(wildcards.samples)]
    recipe = recipe_for(wildcards.model, snakemake.params.recipe)
    model = fit_directly(data, read_basis(snakemake.input.basis), recipe)
    model.record["basis"] = split_tag(wildcards.basis_tag)[0]
    model.save(snakemake.output[0])
