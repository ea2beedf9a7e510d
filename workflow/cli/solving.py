"""pgvarmion solve"""

from pathlib import Path

from pgvarmion.geometry.box import checked_points
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.forward import solution
from pgvarmion.solvers.generation import origin_of
from pgvarmion.workflow.cli.options import constant, given_points, pairs, require_new
from pgvarmion.workflow.cli.output import FORMATS, write_solutions


def solve_once(
    source: str,
    f: str,
    flux: list[str],
    parameters: list[str],
    points_file: str | None,
    output: Path | None,
    force: bool,
) -> None:
    require_new(output, force, FORMATS)
    problem, fluxes = Problem.from_file(source), pairs(flux, "--flux")
    values = {name: constant(text, f"--parameter {name}") for name, text in pairs(parameters, "--parameter").items()}
    points, nodes = given_points(points_file, problem.dimension), problem.node_grid
    field = solution(problem, f, fluxes, values)
    u = field.on(nodes) if points is None else field.at(checked_points(points, problem.box))
    write_solutions(
        output, u, nodes, points, **origin_of(problem), inputs={"f": f, "flux": fluxes, "parameters": values}
    )
