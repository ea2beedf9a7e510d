"""What jobs ask of a cluster."""

import re
import tracemalloc

from support import DATA, TINY, workflow, write_config

import pgvarmion as pg


def requests(folder, target, *layers):
    """Each rule's resources, as a dry run prints them."""
    printed = workflow(write_config(folder, TINY, *layers), target, "--dry-run")
    rules = re.findall(r"^rule (\w+):.*?resources: ([^\n]*)", printed, re.MULTILINE | re.DOTALL)
    return {rule: dict(re.findall(r"(\w+)=([^,]*)", resources)) for rule, resources in rules}


def test_training_on_cuda_asks_for_a_gpu_and_nothing_else_does(tmp_path):
    asked = requests(tmp_path, "results/models/rod/sines-4/pg-varmion_n30_s0.h5", {"device": "cuda"})
    assert {rule: each["gpu"] for rule, each in asked.items() if "gpu" in each} == {"train_model": "1"}


def test_a_shard_asks_for_the_memory_of_its_block_of_samples(tmp_path):
    small, fine = (TINY["problems"]["rod"]["definition"] | {"mesh": {"elements": count}} for count in (10, 2000))

    def megabytes(definition):
        asked = requests(tmp_path, DATA, {"train_samples": 500, "problems": {"rod": {"definition": definition}}})
        return int(asked["solve_shard"]["mem_mb"])

    pg.generate(small, 1)  # imports are no part of it
    tracemalloc.start()
    pg.generate(fine, 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / 1e6 < megabytes(fine) - megabytes(small)
