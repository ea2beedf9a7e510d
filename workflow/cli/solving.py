"""The command `pgvarmion solve`, which computes one finite element solution."""

import time
from pathlib import Path
from typing import Any

from pgvarmion.data.importer.new_inputs import read_points
from pgvarmion.diagnostics import one_warning_per_cause
from pgvarmion.errors import located
from pgvarmion.forms.quantities import require_quantity
from pgvarmion.io.arrays import Sources
from pgvarmion.problem.definition import Problem, read_problem_file
from pgvarmion.problem.given_functions import constant
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import Input, by_keyword
from pgvarmion.solvers.forward import Sample
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.cli.output import FORMATS, Result, print_outputs, wants_only_outputs, write_result
from pgvarmion.workflow.cli.stages import show_progress


@one_warning_per_cause
def solve_once(
    source: str,
    texts: dict[Input, Any],
    points_file: str | None,
    quantity: str | None,
    mesh: str | None,
    output: Path | None,
    force: bool,
) -> None:
    show_progress(time.perf_counter())
    require_new(output, force, FORMATS)
    content = read_problem_file(source)
    with located(source):
        if mesh:
            content = content | {"mesh": (content.get("mesh") or {}) | {"file": mesh}}
        problem = Problem.from_dict(content)
    require_quantity(quantity or "u", problem.equation)
    texts = split_inputs(texts, problem.input_components)
    inputs = {each: constant(text, each.label) if each.is_number else text for each, text in texts.items()}
    points = None if points_file is None else read_points(points_file, problem.dimension, [], Sources())
    points = None if points is None else problem.geometry.checked_points(points)
    sample = Sample(problem, inputs)
    layout, outputs = sample.solver.layout, sample.real_outputs() if problem.outputs else {}
    if wants_only_outputs(layout, points, quantity, output):
        print_outputs(layout, outputs, {})
        return
    result = Result(quantity or "u", sample.at(points, quantity or "u"), layout, points, outputs=outputs)
    write_result(output, result, by_keyword(inputs), **sample.solver.origin, **problem.words.facts)
