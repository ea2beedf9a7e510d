"""darcy-2d: the learned form beside neuraloperator's FNO and a plain solve, and the time to make its data."""

import warnings
from functools import partial

import numpy as np
import treelog
from nutils import function, mesh, solver

import pgvarmion as pg
from benchmarks.common import error_pct, timed
from benchmarks.peers import neuraloperator_fno_with_fields
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.line import gauss
from pgvarmion.learning.analysis.scores import score
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.plain import PlainSolve
from pgvarmion.workflow.report.tables import Table, number

PROBLEM = pg.Problem.from_file("darcy-2d")
SMOOTH = {"domain": PROBLEM.domain, "diffusion": "k", "fields": {"k": {"range": [3, 12], "scale": "log"}}}
TEST_SETS = ("test-sines", "test-grf-0.1", "test-rough", "test-contrast")
FNO_SECONDS = 600


def _nutils_loop(problem: pg.Problem, samples: int) -> tuple[float, np.ndarray]:
    """The time for one assembly and solve, with k and f as arguments at the quadrature points; and u at the centre."""
    edges, degree = np.linspace(0, 1, problem.geometry.elements[0] + 1), problem.mesh.degree
    topology, x = mesh.rectilinear([edges, edges])
    u, v = (topology.field(name, btype="spline", degree=degree) for name in "uv")
    rule, grid = topology.sample("gauss", 2 * degree + 1), Grid.from_rules([gauss(edges, degree + 1)] * 2)
    where = tuple(np.searchsorted(grid.nodes[0], rule.eval(x).T - 1e-12))
    f, k = (rule.asfunction(function.Argument(name, (rule.npoints,))) for name in "fk")
    form = rule.integral((k * function.grad(u, x) @ function.grad(v, x) - f * v) * function.J(x))
    boundary = topology.boundary.integral(u**2 * function.J(x), degree=2 * degree)
    held, system = solver.System(boundary, trial="u").solve_constraints(droptol=1e-15), solver.System(form, "u", "v")
    centre, seconds, values = topology.locate(x, [[0.5, 0.5]], eps=1e-10), [], []
    for f_values, k_values in zip(
        *(each.on(grid) for each in draw(problem, "train", 0, range(samples)).values()), strict=True
    ):
        arguments = {"f": f_values[where], "k": k_values[where]}
        spent, solved = timed(partial(system.solve, arguments=arguments, constrain=held))
        seconds.append(spent)
        values.append(centre.eval(u, arguments=solved)[0])
    return float(np.median(seconds)), np.array(values)


def _generation() -> Table:
    rows = []
    for name, problem in (("darcy-2d", PROBLEM), ("a smooth field, 49 × 49 cubics", pg.Problem.from_dict(SMOOTH))):
        seconds, data = timed(pg.generate, problem, 100)
        with treelog.set(treelog.NullLog()):
            looped, centres = _nutils_loop(problem, 3)
        middle = data.u.shape[1] // 2
        difference = np.abs(centres - data.u[:3, middle, middle]).max() / np.abs(data.u[:3]).max()
        rows.append([name, *map(number, (10 * seconds, 1e3 * looped, 100 * looped / seconds)), f"{difference:.0e}"])
    return Table("", ["data", "ms a sample", "one Nutils solve, ms", "its time ÷ ours", "difference"], rows)


def measure() -> list[Table]:
    warnings.filterwarnings("ignore", "the field k spans")
    generation, data = _generation(), pg.generate(PROBLEM, 1000)
    tests = [pg.generate(PROBLEM, 100, dataset=name) for name in TEST_SETS]
    finer = pg.generate(
        pg.Problem.from_dict(PROBLEM.model_dump() | {"sensors": 97, "nodes": 97}), 100, dataset=TEST_SETS[0]
    )
    rows = []
    for samples in (10, 100):
        seconds, model = timed(pg.fit, data[:samples])
        errors = [score(model, each).model.mean() for each in (*tests, finer)]
        rows.append(["learned-form", str(samples), *map(number, (seconds, *errors))])
    seconds, (fno, epochs) = timed(neuraloperator_fno_with_fields, data, FNO_SECONDS)
    errors = [error_pct(fno(each), each) for each in (*tests, finer)]
    rows.append([f"neuraloperator FNO, {epochs} epochs", "1000", *map(number, (seconds, *errors))])
    errors = [error_pct(PlainSolve(each.problem or PROBLEM)(each), each) for each in (*tests, finer)]
    rows.append(["plain-solve, told the PDE", "0", "-", *map(number, errors)])
    header = ["method", "samples", "training, s", *TEST_SETS, "test-sines, 97 × 97"]
    return [Table("", header, rows, "Mean relative error in %."), generation]
