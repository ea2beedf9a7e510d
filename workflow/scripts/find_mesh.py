"""Find the mesh and the output nodes, unless a problem states them. All its data and weighting functions use them."""

from pgvarmion.io import hdf5
from pgvarmion.solvers.samples.discretisation_checks import solver_for_data
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.meshes import kept_problem

with job() as snakemake:
    origin = solver_for_data(kept_problem(snakemake.params.problem)).origin
    with hdf5.create(snakemake.output[0], "search") as writer:
        writer.describe(**origin)
