"""When the PDE is known: a model from the adjoint problem, against one from generated data."""

import pgvarmion as pg
from benchmarks.common import PAPER_PROBLEMS, error_pct, generate_anew, timed
from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import fixed_basis
from pgvarmion.learning.model import Model
from pgvarmion.learning.training.known_form import exact_model
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.tables import Table, number


def by_adjoint(problem: pg.Problem, _: int) -> Model:
    basis = fixed_basis("paper", Layout.of(problem), problem)
    psi = Solver(problem).operator.weighting_functions(basis)
    return exact_model(Layout.of(problem), basis, psi)


def by_data(problem: pg.Problem, samples: int) -> Model:
    return pg.fit(generate_anew(problem, samples), "paper")


def measure() -> list[Table]:
    rows = []
    for name, samples in zip(PAPER_PROBLEMS, (50, 50, 300), strict=True):
        problem = pg.Problem.from_file(name)
        tests, cells = pg.generate(problem, 500, dataset="test-grf-0.05"), [name, str(samples)]
        for route in (by_adjoint, by_data):
            seconds, model = timed(route, problem, samples, repeats=3)
            cells += [number(seconds), number(error_pct(model.predict(tests.f), tests))]
        rows.append(cells)
    return [
        Table("", ["problem", "samples", "adjoint, s", "its error, %", "generate and fit, s", "its error, %"], rows)
    ]
