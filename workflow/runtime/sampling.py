"""The samples of a job. They have their own file, so that a change to their code leaves the matrices as they are."""

from dataclasses import replace
from typing import Any

from pgvarmion.data.dataset import write_blocks
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.workflow import own_code
from pgvarmion.workflow.runtime.solving import solver_of


def write_samples(snakemake: Any, indices: range) -> None:
    """Solve for these samples, with the rule's params `distribution`, `seed` and `forcing`."""
    params = snakemake.params
    forcing = own_code.imported(params.forcing) if params.forcing else None
    blocks = generate_blocks(solver_of(snakemake), params.distribution, params.seed, indices, forcing=forcing)
    with_words = (replace(block, origin=block.origin | params.words_of_data) for block in blocks)
    write_blocks(snakemake.output[0], with_words, indices)
