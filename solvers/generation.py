"""Reference data: random inputs and their finite element solutions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from numbers import Integral
from typing import Any, Self

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, recorded_warnings
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import FORCING, Input, at_unit
from pgvarmion.problem.random_inputs import draw
from pgvarmion.progress import tracked
from pgvarmion.solvers.accuracy import (
    HARMLESS_ERROR,
    LARGE_ERROR,
    Finding,
    check_mesh,
    check_output_nodes,
    edge_errors,
    warn_if_inaccurate,
)
from pgvarmion.solvers.memory import require_room, solver_bytes
from pgvarmion.solvers.solver import Operator, Solver, shared_solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions, products

MAX_VALUES_IN_MEMORY = 2_000_000_000
_CHECKED_SAMPLES = 4
_MODES_AT_ONCE = 10  # few enough that their arrays stay in the processor's cache


def generate_dataset(problem: Problem, samples: int, seed: int, dataset: str) -> Dataset:
    """Draw and solve the first `samples` samples of the named data set, and return them in memory."""
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    values = samples * (problem.sensor_grid.size + problem.node_grid.size)
    if values > MAX_VALUES_IN_MEMORY:
        raise InputError(f"{samples} samples need more than 16 GB of memory. Use `pgvarmion run`, which writes files.")
    solver = shared_solver(problem)
    to_factor = 0 if solver.is_factored else solver_bytes(problem)
    require_room(8 * values + to_factor, f"making {samples} samples", "Use `pgvarmion run`, which writes them to files")
    arrays: dict[str, np.ndarray] = {}
    for block in generate_blocks(solver, dataset, int(seed), range(samples), in_memory=True):
        if len(block) == samples:
            return replace(block, arrays={name: np.ascontiguousarray(each) for name, each in block.arrays.items()})
        for name, values in block.arrays.items():
            if name not in arrays:
                arrays[name] = np.empty((samples, *values.shape[1:]))
            arrays[name][block.first_sample : block.first_sample + len(block)] = values
    return replace(block, arrays=arrays, first_sample=0)


def generate_blocks(
    solver: Solver, dataset: str, seed: int, indices: range, in_memory: bool = False
) -> Iterator[Dataset]:
    """Yield the samples `indices` of a data set, in blocks of a few samples.

    If the caller keeps them all `in_memory` and they are made by superposition, there is only one block.
    """
    problem, layout = solver.problem, solver.layout
    problem.forcing_of(dataset)  # refuses an unknown name before any work is done
    origin = origin_of(problem) | {"dataset": dataset, "seed": seed}
    if indices.start == 0:  # Later shards of a data set need not repeat the checks.
        origin |= _checked(solver, dataset, seed, indices[:_CHECKED_SAMPLES])
    offset = solver.operator.offset.on(layout.nodes)[0]
    superposed = _Superposition.if_faster(solver, dataset, len(indices))
    block_size = problem.geometry.block_size()
    size = len(indices) if superposed and in_memory else block_size
    starts = range(0, len(indices), size)
    for start in tracked(starts, len(starts), "blocks"):
        block = indices[start : start + size]
        if superposed:
            pieces = (block[first : first + block_size] for first in range(0, len(block), block_size))
            arrays = superposed.arrays([draw(problem, dataset, seed, piece) for piece in pieces], offset)
        else:
            arrays = _solved_arrays(solver, random_inputs(solver, dataset, seed, block), block.start)
        yield Dataset(layout, arrays, offset, origin, block.start)


def _checked(solver: Solver, dataset: str, seed: int, indices: range) -> dict[str, Any]:
    """Check the discretisation on a few samples and on unit loads, and warn of what is wrong with it.

    Return the entries of a data set's origin that keep the `warnings`, and the `discretisation_error` and the
    `edge_errors` if they are large.
    """
    problem, inputs = solver.problem, random_inputs(solver, dataset, seed, indices)
    settings = parameter_probes(problem)

    def solve(other: Solver, operators: Iterable[Operator]) -> Functions:
        responses = [] if problem.is_nonlinear else [operator.unit_responses for operator in operators]
        return other.functions(np.vstack([flat(solutions(other, inputs).coefficients), *responses]))

    def compared(tolerance: float) -> Finding | None:
        return check_mesh(solver, solved, lambda other: solve(other, map(other.at, settings)), tolerance)

    operators = [solver.at(setting) for setting in settings]
    solved = solve(solver, operators)
    finding = compared(LARGE_ERROR) or check_output_nodes(solver, solved)
    kept = warn_if_inaccurate(operators, solved, finding)
    with recorded_warnings() as of_fields:
        for name, field in problem.fields.items():
            warn_of_unresolved_field(problem, name, 1 / field.for_dataset(dataset).length)
    kept += of_fields
    # A thin layer or a rough field may hardly change u in L2. If a second mesh shows an error that is too small for a
    # warning, models need not repeat the suspicion. They add the error to their estimates instead.
    is_only_suspected = kept and problem.norm == "L2" and not (finding or solver.boundary_warning)
    if is_only_suspected and solver.finer:
        finding = compared(HARMLESS_ERROR)
        if finding is None or finding.errors.max() <= LARGE_ERROR:
            kept = []
    facts: dict[str, Any] = {"warnings": kept} if kept else {}
    if at_edges := edge_errors(solver):
        facts["edge_errors"] = at_edges
    return facts | ({"discretisation_error": float(np.sqrt(np.mean(finding.errors**2)))} if finding else {})


def _solved_arrays(solver: Solver, inputs: Mapping[Input, Any], first_sample: int) -> dict[str, np.ndarray]:
    layout = solver.layout
    arrays = {each.name: _sampled(each, drawn, layout) for each, drawn in inputs.items()}
    arrays["u"] = solutions(solver, inputs, first_sample).on(layout.nodes)
    if layout.dimension == 1:
        arrays["f_nodes"] = inputs[Input(FORCING)].on(layout.nodes)
    return arrays


class _Superposition:
    """Solves once for each Fourier mode of the random loads, and forms each sample as a sum of those responses.

    This is possible because u is linear in the loads, and it is faster because there are only a few hundred modes.
    """

    def __init__(self, solver: Solver, drawn: Mapping[Input, TensorFunctions]) -> None:
        self.sampled, self.face_bases, pieces = {}, {}, []
        for load, functions in drawn.items():
            modes = solver.space.discretised(products(functions.factors), load.face)
            self.sampled[load] = _sampled(load, modes, solver.layout)
            if load.face:  # on a face the modes are nearly dependent, so solve only for a basis of their span
                vectors, sizes, _ = np.linalg.svd(modes.coefficients, full_matrices=False)
                self.face_bases[load] = vectors[:, sizes > 1e-15 * sizes[0]]
                modes = modes.mixed(self.face_bases[load].T)
            pieces += [(load, modes[start : start + _MODES_AT_ONCE]) for start in range(0, len(modes), _MODES_AT_ONCE)]
        ends = np.cumsum([len(modes) for _, modes in pieces])
        self.responses = np.empty((ends[-1], solver.layout.nodes.size))
        blocks = zip(np.split(self.responses, ends[:-1]), pieces, strict=True)
        for rows, (load, modes) in tracked(blocks, len(pieces), "blocks of Fourier modes"):
            coefficients = solver.operator.responses(*right_sides(solver, {load: modes}))
            rows[:] = solver.functions(coefficients).on(solver.layout.nodes)

    @classmethod
    def if_faster(cls, solver: Solver, dataset: str, samples: int) -> Self | None:
        """A superposition if the matrix is fixed, its responses fit in memory, and the samples outnumber the modes."""
        max_modes = solver.problem.geometry.max_superposed_values // solver.space.size
        if not max_modes or solver.layout.ranges or solver.layout.nonlinear:
            return None
        example = draw(solver.problem, dataset, 0, range(1))
        modes = example[Input(FORCING)].coefficients.size
        return cls(solver, example) if modes <= max_modes and 1.5 * modes < samples else None

    def arrays(self, draws: Sequence[Mapping[Input, TensorFunctions]], offset: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays of a data set, for loads that were drawn in several pieces."""
        weights = {load: np.vstack([flat(drawn[load].coefficients) for drawn in draws]) for load in self.sampled}
        mixed = [rows @ self.face_bases[load] if load.face else rows for load, rows in weights.items()]
        u = np.hstack(mixed) @ self.responses
        u += offset
        return {load.name: rows @ self.sampled[load] for load, rows in weights.items()} | {"u": u}


def origin_of(problem: Problem) -> dict[str, object]:
    return {"problem": problem.name, "problem_definition": problem.definition}


def _sampled(each: Input, drawn: Any, layout: Layout) -> np.ndarray:
    """The values of a drawn input at its sensors, in the shape that a data set stores."""
    if each.is_scalar:
        return drawn
    return drawn.on(each.grid(layout.sensors, layout.box)).reshape(-1, *each.shape(layout.sensors))


def random_inputs(solver: Solver, dataset: str, seed: int, indices: range) -> dict[Input, Any]:
    """Draw the inputs of the samples `indices`, with the loads in the form that the solver's space integrates."""
    drawn = draw(solver.problem, dataset, seed, indices)
    return drawn | {load: solver.space.discretised(drawn[load], load.face) for load in solver.layout.loads}


def right_sides(solver: Solver, inputs: Mapping[Input, Any]) -> tuple[np.ndarray, np.ndarray | None]:
    """The loads (f, B_i) + (η, B_i), and the lifted Dirichlet inputs or None. Each has shape (samples, size)."""
    space, loads, lifted = solver.space, [], []
    for each, functions in inputs.items():
        if each.is_boundary_value:
            lifted.append(solver.constraints.lifted(functions.on(space.face_points(each.key)), each.key))
        elif each.is_load:
            loads.append(space.functions_load(functions, each.face))
    return reduce(np.add, loads or [0 * lifted[0]]), reduce(np.add, lifted) if lifted else None


def solutions(solver: Solver, inputs: Mapping[Input, Any], first_sample: int = 0) -> Functions:
    """The solution for each sample of `random_inputs`."""
    varying = {each.key: values for each, values in inputs.items() if not each.is_load}
    return solver.solve(*right_sides(solver, inputs), varying, first_sample)


def parameter_probes(problem: Problem, reach: float = 0.5) -> list[dict[str, float]]:
    """Three settings of the parameters and fields, at which a family of problems is checked or drawn.

    The first is the centre of the ranges. The others lie the fraction `reach` of each range away from it: one with all
    values low, and one with them alternately high and low. Fields are constant in each.
    """
    count = len(problem.ranges)
    if not count:
        return [{}]
    shifts = np.zeros(count), -np.ones(count), (-1.0) ** np.arange(count - 1, -1, -1)
    probes = (at_unit(problem.ranges, 0.5 + reach * shift) for shift in shifts)
    return [{name: float(value) for name, value in probe.items()} for probe in probes]
