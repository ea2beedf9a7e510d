"""One output of a 3D heat sink for new parameters: from a model, and by finite elements."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pgvarmion as pg
from benchmarks.common import timed
from benchmarks.solids import write_part
from pgvarmion.workflow.report.tables import Table, number

SAMPLES, AMBIENT, WATTS = 12, 293, {"chip": 50}
PROBLEM: dict[str, Any] = {
    "diffusion": {"base": 400, "top": "k"},
    "robin": {"air": {"transfer": "h", "ambient": AMBIENT}},
    "parameters": {"k": {"range": [100, 400], "scale": "log"}, "h": {"range": [10, 200], "scale": "log"}},
    "sources": {"chip": {"face": "chip"}},
}
DESIGNS = [{"k": 105, "h": 190}, {"k": 380, "h": 11}, {"k": 170, "h": 70}]


def measure() -> list[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write_part(file := Path(folder, "fins.msh"), (27, 27, 20), has_fins=True)
        for kind in ("mean", "max"):
            problem = pg.Problem.from_dict(PROBLEM | {"mesh": file, "outputs": {"junction": {kind: "chip"}}})
            rows.append([kind, str(problem.geometry.unknowns), *_row(problem)])
    header = ["output", "unknowns", "set-up, s", "solve, s", "model, ms", "ratio", "largest error, % of the rise"]
    return [Table("", header, rows)]


def _row(problem: pg.Problem) -> list[str]:
    set_up, model = timed(lambda: pg.fit(pg.generate(problem, SAMPLES)))
    measured = []
    for design in DESIGNS:
        solving, true = timed(partial(pg.outputs, problem, sources=WATTS, parameters=design))
        predicting, found = timed(partial(model.outputs, sources=WATTS, parameters=design), repeats=50)
        measured.append((solving, predicting, abs(found["junction"] - true["junction"]) / (true["junction"] - AMBIENT)))
    (solving, predicting, _), error = np.median(measured, axis=0), np.max(measured, axis=0)[2]
    return list(map(number, (set_up, solving, 1e3 * predicting, solving / predicting, 100 * error)))
