"""Reference data: random inputs and their finite element solutions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import FORCING, Input, at_unit, by_keyword
from pgvarmion.problem.random_inputs import draw
from pgvarmion.progress import tracked
from pgvarmion.solvers.solver import Solver, shared_solver
from pgvarmion.spaces.functions import Functions

MAX_VALUES_IN_MEMORY = 2_000_000_000


def generate_dataset(problem: Problem, samples: int, seed: int, dataset: str) -> Dataset:
    """`samples` samples in memory."""
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if samples * (problem.sensor_grid.size + problem.node_grid.size) > MAX_VALUES_IN_MEMORY:
        raise InputError(f"{samples} samples would pass 16 GB of memory; let the workflow write them in shards")
    arrays: dict[str, np.ndarray] = {}
    for block in generate_blocks(shared_solver(problem), dataset, int(seed), range(samples)):
        for name, values in block.arrays.items():
            if name not in arrays:
                arrays[name] = np.empty((samples, *values.shape[1:]))
            arrays[name][block.first_sample : block.first_sample + len(block)] = values
    return replace(block, arrays=arrays, first_sample=0)


def generate_blocks(solver: Solver, dataset: str, seed: int, indices: range) -> Iterator[Dataset]:
    """The samples `indices` of a data set, a few at a time."""
    problem, layout = solver.problem, solver.layout
    problem.forcing_of(dataset)
    for values in parameter_probes(problem):
        solver.at(values).warn_of_doubts()
    offset = solver.operator.offset.on(layout.nodes)[0]
    origin = origin_of(problem) | {"dataset": dataset, "seed": seed}
    size = problem.block_size
    starts = range(0, len(indices), size)
    for start in tracked(starts, len(starts), "blocks"):
        block = indices[start : start + size]
        inputs = random_inputs(solver, dataset, seed, block)
        arrays = {each.name: _sampled(each, drawn, layout) for each, drawn in inputs.items()}
        arrays["u"] = solutions(solver, inputs).on(layout.nodes)
        if problem.dimension == 1:
            arrays["f_nodes"] = inputs[Input(FORCING)].on(layout.nodes)
        yield Dataset(layout, arrays, offset, origin, block.start)


def origin_of(problem: Problem) -> dict[str, object]:
    return {"problem": problem.name, "problem_definition": problem.definition}


def _sampled(each: Input, drawn: Any, layout: Layout) -> np.ndarray:
    if not each.is_load:
        return drawn
    return drawn.on(each.grid(layout.sensors, layout.box)).reshape(-1, *each.shape(layout.sensors))


def random_inputs(solver: Solver, dataset: str, seed: int, indices: range) -> dict[Input, Any]:
    """What `draw` gives, as the solver's space takes it."""
    drawn = draw(solver.problem, dataset, seed, indices)
    return drawn | {load: solver.space.discretised(drawn[load], load.face) for load in solver.layout.loads}


def solutions(solver: Solver, inputs: Mapping[Input, Any]) -> Functions:
    """The solution for each sample of `random_inputs`."""
    loads, lifted = [], []
    for load in solver.layout.loads:
        if load.is_boundary_value:
            lifted.append(solver.constraints.lifted(inputs[load].on(solver.space.sites(load.key)), load.key))
        else:
            loads.append(solver.space.functions_load(inputs[load], load.face))
    total = sum(loads[1:], loads[0])
    return solver.solve(total, sum(lifted[1:], lifted[0]) if lifted else None, by_keyword(inputs)["parameters"])


def parameter_probes(problem: Problem, reach: float = 0.5) -> list[dict[str, float]]:
    """The centre of the parameter ranges, and two points `reach` from it: all low, and alternately high."""
    count = len(problem.parameters)
    if not count:
        return [{}]
    shifts = np.zeros(count), -np.ones(count), (-1.0) ** np.arange(count - 1, -1, -1)
    probes = (at_unit(problem.parameters, 0.5 + reach * shift) for shift in shifts)
    return [{name: float(value) for name, value in probe.items()} for probe in probes]
