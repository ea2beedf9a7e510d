"""Drawing random inputs, and solving for them."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import SOURCE, Input, at_unit
from pgvarmion.problem.random_inputs import OwnForcing, draw
from pgvarmion.solvers.solver import Solved, Solver, setting_of
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions

PRIVATE_SEED = 2**40  # for samples that belong to no data set; it is far from any seed that a user would choose


def random_inputs(
    solver: Solver, dataset: str, seed: int, indices: range, forcing: OwnForcing | None = None
) -> dict[Input, Any]:
    """Draw the inputs of the samples `indices`, with the loads in the form that the solver's space integrates."""
    if not solver.problem.inputs:
        raise InputError(
            f"{solver.problem.name} has no inputs, so all its samples would be the same. Add `sources` or "
            "`parameters`, or remove `forcing: none`."
        )
    drawn = draw(solver.problem, dataset, seed, indices, forcing)
    series = {each: values for each, values in drawn.items() if isinstance(values, TensorFunctions)}
    return drawn | {load: solver.system.discretised(values, load.face) for load, values in series.items()}


def _load_vectors(solver: Solver, inputs: Mapping[Input, Any]) -> dict[Input, np.ndarray]:
    """The (samples, size) loads (f, B_i) and (η, B_i), and those of the sources."""
    loads = {each: solver.system.load_of(drawn, each) for each, drawn in inputs.items() if each.is_weighed}
    sources = {each: totals for each, totals in inputs.items() if each.kind is SOURCE}
    return loads | {each: np.outer(totals, solver.source_loads[each]) for each, totals in sources.items()}


def right_sides(
    solver: Solver, inputs: Mapping[Input, Any], loads: Mapping[Input, np.ndarray] | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The sum of the load vectors, and the lifted Dirichlet inputs or None. Each has shape (samples, size)."""
    vectors = list((loads or _load_vectors(solver, inputs)).values())
    lifted = [
        with_terms(solver.system).lifted(each, drawn.on) for each, drawn in inputs.items() if each.is_boundary_value
    ]
    samples = len(next(iter(inputs.values())))
    total = reduce(np.add, vectors) if vectors else np.zeros((samples, solver.system.size))
    return total, reduce(np.add, lifted) if lifted else None


def solved_samples(solver: Solver, inputs: Mapping[Input, Any], first_sample: int = 0) -> Solved:
    """Solve for each sample of `random_inputs`."""
    varying, loads = (
        {each.key: values for each, values in inputs.items() if not each.is_load},
        _load_vectors(solver, inputs),
    )
    u = solver.solve(*right_sides(solver, inputs, loads), varying, first_sample)
    return Solved(solver, u, loads, [setting_of(varying, index) for index in range(len(u))])


def solutions(solver: Solver, inputs: Mapping[Input, Any]) -> Functions:
    return solved_samples(solver, inputs).u


def parameter_probes(problem: Problem, reach: float = 0.5) -> list[dict[str, float]]:
    """Three settings of the parameters and fields, at which a family is drawn or its reduced form is checked.

    The first is the centre of the ranges. The others lie the fraction `reach` of each range away from it: one with all
    values low, and one with them alternately high and low. Fields are constant in each.
    """
    count = len(problem.ranges)
    if not count:
        return [{}]
    shifts = np.zeros(count), -np.ones(count), (-1.0) ** np.arange(count - 1, -1, -1)
    probes = (at_unit(problem.ranges, 0.5 + reach * shift) for shift in shifts)
    return [{name: float(value) for name, value in probe.items()} for probe in probes]
