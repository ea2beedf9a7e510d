"""pgvarmion solve"""

from pathlib import Path

from pgvarmion.data.new_inputs import read_points
from pgvarmion.geometry.box import checked_points
from pgvarmion.io.arrays import Sources
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import constant
from pgvarmion.problem.inputs import Input, by_keyword
from pgvarmion.solvers.forward import solution
from pgvarmion.solvers.generation import origin_of
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.cli.output import FORMATS, write_solutions


def solve_once(source: str, texts: dict[Input, str], points_file: str | None, output: Path | None, force: bool) -> None:
    require_new(output, force, FORMATS)
    problem = Problem.from_file(source)
    inputs = {each: text if each.is_load else constant(text, each.label) for each, text in texts.items()}
    points = None if points_file is None else read_points(points_file, problem.dimension, [], Sources())
    nodes = problem.node_grid
    solved = solution(problem, inputs)
    u = solved.on(nodes) if points is None else solved.at(checked_points(points, problem.box))
    write_solutions(output, u, nodes, points, None, **origin_of(problem), inputs=by_keyword(inputs))
