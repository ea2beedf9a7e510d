"""The stress test for sources, outputs and gradients."""

from benchmarks.stress import by_question, outcomes_of
from benchmarks.stress.questions import QUESTIONS, run_questions
from pgvarmion.workflow.report.tables import Table

PROBLEMS, SEED = 66, 20270102


def measure() -> list[Table]:
    return [by_question(QUESTIONS, *outcomes_of(run_questions, PROBLEMS, SEED))]
