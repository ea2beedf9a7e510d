"""Reference data: random inputs and their finite element solutions."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.problem.definition import Problem, as_problem
from pgvarmion.problem.random_inputs import Inputs, draw
from pgvarmion.progress import tracked
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.tensor import Functions

MAX_VALUES_IN_MEMORY = 2_000_000_000
_BLOCK_SAMPLES = (500, 100, 20)  # by dimension; small blocks stay in the cache


def generate(problem: Problem, samples: int = 500, seed: int = 0, dataset: str = "train") -> Dataset:
    """Solve the problem for random inputs. A larger set begins with the smaller one.

    dataset: `train`, `test-sines` or `test-grf-<length>`; each has a random stream of its own.
    """
    problem = as_problem(problem)
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if samples * (problem.sensor_grid.size + problem.node_grid.size) > MAX_VALUES_IN_MEMORY:
        raise InputError(f"{samples} samples would pass 16 GB of memory; let the workflow write them in shards")
    arrays: dict[str, np.ndarray] = {}
    for block in generate_blocks(Solver(problem), dataset, int(seed), range(samples)):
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
        solver.at(values).warn_if_unresolved()
    offset = solver.operator.offset.on(layout.nodes)[0]
    origin = origin_of(problem) | {"dataset": dataset, "seed": seed}
    size = _BLOCK_SAMPLES[problem.dimension - 1]
    starts = range(0, len(indices), size)
    for start in tracked(starts, len(starts), "blocks"):
        block = indices[start : start + size]
        inputs = draw(problem, dataset, seed, block)
        arrays = {"f": inputs.f.on(layout.sensors), "u": solutions(solver, inputs).on(layout.nodes)}
        if problem.dimension == 1:
            arrays["f_nodes"] = inputs.f.on(layout.nodes)
        for face, flux in inputs.flux.items():
            values_on_face = flux.on(layout.sensors.face(face, layout.box))
            arrays[f"flux_{face}"] = values_on_face.reshape(-1, *layout.flux_shape(face))
        arrays |= {f"parameter_{name}": drawn for name, drawn in inputs.parameters.items()}
        yield Dataset(layout, arrays, offset, origin, block.start)


def origin_of(problem: Problem) -> dict[str, object]:
    return {"problem": problem.name, "problem_definition": problem.model_dump(mode="json")}


def solutions(solver: Solver, inputs: Inputs) -> Functions:
    loads = solver.field_load(inputs.f)
    for face, flux in inputs.flux.items():
        loads = loads + solver.field_load(flux, face)
    return solver.solve(loads, inputs.parameters)


def parameter_probes(problem: Problem, reach: float = 0.5) -> list[dict[str, float]]:
    """The centre of the parameter ranges, and two points `reach` from it: all low, and alternately high."""
    count = len(problem.parameters)
    shifts = [np.zeros(count), -np.ones(count), (-1.0) ** np.arange(count - 1, -1, -1)][: 3 if count else 1]
    return [
        {name: float(p.from_unit(0.5 + reach * t)) for (name, p), t in zip(problem.parameters.items(), s, strict=True)}
        for s in shifts
    ]
