"""Time and memory for 4000 and for 40,000 samples of vortex-2d, and from them an estimate for ten million."""

import tempfile
from pathlib import Path

import pgvarmion as pg
from benchmarks.common import in_new_process
from pgvarmion.data.dataset import merge_shards, write_blocks
from pgvarmion.learning.analysis.scores import sample_errors
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.reference import fill_blocks
from pgvarmion.workflow.report.tables import Table, number

SMALL, LARGE, SHARD = 4000, 40_000, 4000
HUGE, HUGE_SHARD = 10_000_000, 100_000


def solve(folder: Path, samples: int) -> None:
    """As the workflow does it: each shard assembles and factors for itself."""
    for start in range(0, samples, SHARD):
        blocks = generate_blocks(Solver(pg.Problem.from_file("vortex-2d")), "train", 0, range(start, start + SHARD))
        write_blocks(folder / f"shard-{start:09}.h5", blocks, range(start, start + SHARD))


def merge(folder: Path, _: int) -> None:
    merge_shards(sorted(folder.glob("shard-*.h5")), folder / "train.h5")


def fit(folder: Path, _: int) -> None:
    pg.fit(pg.Dataset.from_file(folder / "train.h5"), "pod-200").save(folder / "model.h5")


def evaluate(folder: Path, _: int) -> None:
    sample_errors(pg.load(folder / "model.h5").predict_samples, pg.Dataset.from_file(folder / "train.h5"))


STAGES = {"solve the shards": solve, "merge": merge, "POD and direct fit": fit, "evaluate": evaluate}


def measure() -> list[Table]:
    costs: dict[str, list[tuple[float, float]]] = {name: [] for name in STAGES}
    for samples in (SMALL, LARGE):
        with tempfile.TemporaryDirectory() as folder:
            for name, stage in STAGES.items():
                costs[name].append(in_new_process(stage, Path(folder), samples))
            bytes_per_sample = Path(folder, "train.h5").stat().st_size / samples
    fill_blocks({"estimate": _estimate({name: cost[1][0] / LARGE for name, cost in costs.items()}, bytes_per_sample)})
    small, large = zip(*costs.values(), strict=True)
    costs["all"] = [(sum(seconds for seconds, _ in each), max(peak for _, peak in each)) for each in (small, large)]
    rows = [
        [name, *map(number, (few[0], many[0], many[0] / few[0], few[1], many[1]))]
        for name, (few, many) in costs.items()
    ]
    return [Table("", ["stage", f"{SMALL}, s", f"{LARGE}, s", "ratio", f"{SMALL}, MB", f"{LARGE}, MB"], rows)]


def _estimate(seconds_per_sample: dict[str, float], bytes_per_sample: float) -> str:
    rows = []
    for name, seconds in seconds_per_sample.items():
        jobs = HUGE // HUGE_SHARD if STAGES[name] is solve else 1
        rows.append(
            [name, str(jobs), f"{seconds * HUGE / jobs / 60:.2g}" if jobs > 1 else f"{seconds * HUGE / 60:.0f}"]
        )
    size = bytes_per_sample * HUGE / 1e9
    note = f"The merged file takes about {size:.0f} GB, and the shards as much again until the merge ends."
    return Table("", ["stage", "jobs", "estimated minutes a job"], rows, note).markdown()
