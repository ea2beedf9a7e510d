"""Fitting the built-in problems to a tolerance, and the errors of samples that the search has not seen."""

import pgvarmion as pg
from pgvarmion.diagnostics import Kind, recorded_warnings
from pgvarmion.learning.analysis.scores import score
from pgvarmion.workflow.report.tables import Table

PROBLEMS = ("diffusion-1d", "advection-1d", "vortex-2d", "parametric-1d", "heat-sink-2d", "heat-sink-3d")
TOLERANCES, UNSEEN = (1e-2, 1e-4), 200


def measure() -> list[Table]:
    rows = []
    for name in PROBLEMS:
        problem = pg.Problem.from_file(name)
        unseen = pg.generate(problem, UNSEEN, seed=1, dataset="test-sines")
        for tolerance in TOLERANCES:
            with recorded_warnings(silent=True) as doubts:
                model = pg.fit(problem, tolerance=tolerance)
            errors = score(model, unseen).model / 100
            causes = [each.cause for each in doubts if each.kind is Kind.TOLERANCE_NOT_MET]
            sizes = model.record["train_samples"], len(model.basis or ())
            found = f"{errors.mean():.1e}", f"{errors.max():.1e}", str((errors > tolerance).sum())
            rows.append([name, f"{tolerance:.0e}", *map(str, sizes), *found, ", ".join(causes) or "-"])
    header = ["problem", "tolerance", "samples", "modes", "mean error", "largest", f"above, of {UNSEEN}"]
    return [Table("", [*header, "a warning names"], rows)]
