"""The stress test for sources, outputs and gradients."""

from benchmarks.stress import HEADER, figures, outcomes_of
from benchmarks.stress.questions import QUESTIONS, run_questions
from pgvarmion.workflow.report.tables import Table

PROBLEMS, SEED = 66, 2


def measure() -> list[Table]:
    outcomes, seed = outcomes_of(run_questions, PROBLEMS, SEED)
    rows = [[name, *figures([each for each in outcomes if each.family == name])] for name in QUESTIONS]
    note = f"{len({each.number for each in outcomes})} problems, drawn with the seed {seed}."
    return [Table("", ["question", *HEADER], [*rows, ["all", *figures(outcomes)]], note)]
