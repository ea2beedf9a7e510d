"""What jobs ask of a cluster."""

import os
import re
import tracemalloc

import pytest
from support import DATA, TINY, workflow, write_config

import pgvarmion as pg


def requests(folder, target, *layers, attempt=1):
    """Each rule's resources, as a dry run prints them."""
    printed = workflow(write_config(folder, TINY, *layers), target, "--dry-run", "--attempt", attempt)
    rules = re.findall(r"^rule (\w+):.*?resources: ([^\n]*)", printed, re.MULTILINE | re.DOTALL)
    return {rule: dict(re.findall(r"(\w+)=([^,]*)", resources)) for rule, resources in rules}


def test_training_on_cuda_asks_for_a_gpu_and_nothing_else_does(tmp_path):
    asked = requests(tmp_path, "results/models/rod/sines-4/pg-varmion_n30_s0.h5", {"device": "cuda"})
    assert {rule: each["gpu"] for rule, each in asked.items() if "gpu" in each} == {"train_model": "1"}


def test_a_shard_asks_for_the_memory_of_its_block_of_samples(tmp_path):
    small, fine = (TINY["problems"]["rod"]["definition"] | {"mesh": {"elements": count}} for count in (10, 2000))

    def megabytes(definition):
        asked = requests(
            tmp_path, DATA, {"train_samples": 1000, "shard_size": 500, "problems": {"rod": {"definition": definition}}}
        )
        return int(asked["solve_shard"]["mem_mb"])

    pg.generate(small, 1)  # imports are no part of it
    tracemalloc.start()
    pg.generate(fine, 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / 1e6 < megabytes(fine) - megabytes(small)


def test_every_rule_asks_for_more_in_a_retry_and_small_jobs_for_minutes(tmp_path):
    study = {"studies": {"tiny": {"noise": [0, 0.1], "report": "full"}}}
    first, second = (requests(tmp_path, "results/tiny/report.html", study, attempt=attempt) for attempt in (1, 2))
    assert {"draw_figure", "write_report", "write_analysis", "add_noise"} < first.keys()
    for rule, asked in first.items():
        assert int(asked["runtime"]) <= 5
        assert int(second[rule]["runtime"]) == 2 * int(asked["runtime"])
        assert int(second[rule]["mem_mb"]) == pytest.approx(2 * int(asked["mem_mb"]), rel=0.05)


def test_a_missing_device_stops_a_local_run_before_any_job(tmp_path):
    write_config(tmp_path, TINY, {"device": "cuda:99", "studies": {"tiny": {"models": ["bnet"]}}})
    assert "error: config: device: The device 'cuda:99' cannot be used" in workflow(tmp_path, succeeds=False)
    assert not list(tmp_path.glob("data/**/*.h5"))
    workflow(tmp_path, DATA)


def test_a_local_gpu_takes_one_training_at_a_time(tmp_path):
    pretend = "import pgvarmion.learning.numerics.devices as devices, torch\n"
    pretend += "devices.usable_device = lambda _: torch.device('cpu')"
    (write_config(tmp_path, TINY, {"device": "cuda"}) / "sitecustomize.py").write_text(pretend)
    models = [f"results/models/rod/sines-4/bnet_n30_s{seed}.h5" for seed in range(3)]
    workflow(tmp_path, *models, "--cores=3", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    rounds = next(tmp_path.glob(".snakemake/log/*")).read_text().split("Execute ")
    assert [each.count("rule train_model") for each in rounds if "rule train_model" in each] == [1, 1, 1]


def test_a_study_needs_no_home_folder(tmp_path):
    (tmp_path / "home").touch()
    others = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    printed = workflow(write_config(tmp_path, TINY), env=others | {"HOME": str(tmp_path / "home")})
    assert "atplotlib" not in printed and (tmp_path / "results/tiny/report.html").exists()
