"""Split imported data into a training set and a test set.

The offset, which is the part of u that does not depend on the inputs, is estimated from the training set alone.
"""

from dataclasses import replace

from pgvarmion.data.holding_out import with_interior_last
from pgvarmion.data.importer.opening import open_data
from pgvarmion.learning.training.offsets import with_offset
from pgvarmion.workflow.runtime.jobs import job
from pgvarmion.workflow.study.imported import unchanged

with job() as snakemake, unchanged(snakemake.params.files, snakemake.params.checksums, snakemake.output):
    data, samples = open_data(snakemake.params.files), snakemake.params.samples
    data = with_interior_last(data, samples["test"])
    training = with_offset(data[: samples["train"]])
    training.save(snakemake.output.train)
    replace(data[-samples["test"] :], offset=training.offset).save(snakemake.output.test)
