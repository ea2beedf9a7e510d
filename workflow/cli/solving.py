"""The command `pgvarmion solve`, which computes one finite element solution."""

import time
from pathlib import Path
from typing import Any

from pgvarmion.data.importer.new_inputs import read_points
from pgvarmion.errors import located
from pgvarmion.io.arrays import Sources
from pgvarmion.problem.definition import Problem, read_problem_file
from pgvarmion.problem.expressions import constant
from pgvarmion.problem.inputs import Input, by_keyword
from pgvarmion.solvers.forward import solution
from pgvarmion.solvers.generation import origin_of
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.cli.output import FORMATS, write_solutions
from pgvarmion.workflow.cli.stages import show_progress


def solve_once(
    source: str, texts: dict[Input, Any], points_file: str | None, mesh: str | None, output: Path | None, force: bool
) -> None:
    show_progress(time.perf_counter())
    require_new(output, force, FORMATS)
    content = read_problem_file(source)
    with located(source):
        if mesh:
            content = content | {"mesh": (content.get("mesh") or {}) | {"file": mesh}}
        problem = Problem.from_dict(content)
    inputs = {each: constant(text, each.label) if each.is_scalar else text for each, text in texts.items()}
    points = None if points_file is None else read_points(points_file, problem.dimension, [], Sources())
    nodes = problem.node_grid
    solved = solution(problem, inputs)
    u = solved.on(nodes) if points is None else solved.at(problem.geometry.checked_points(points))
    write_solutions(output, u, nodes, points, None, **origin_of(problem), inputs=by_keyword(inputs))
