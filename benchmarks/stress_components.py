"""The stress test for elasticity and for complex waves."""

from benchmarks.stress import by_question, outcomes_of
from benchmarks.stress.components import QUESTIONS, run_components
from pgvarmion.workflow.report.tables import Table

PROBLEMS, SEED = 64, 20270102


def measure() -> list[Table]:
    return [by_question(QUESTIONS, *outcomes_of(run_components, PROBLEMS, SEED))]
