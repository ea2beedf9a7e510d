"""Reference data: random inputs and their finite element solutions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from pgvarmion.data.dataset import Dataset, output_array
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io.hdf5 import LazyRows
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import FORCING, Input
from pgvarmion.problem.random_inputs import OwnForcing, draw
from pgvarmion.progress import tracked
from pgvarmion.schema import name_of
from pgvarmion.solvers.memory import require_room, solver_bytes
from pgvarmion.solvers.samples.discretisation_checks import checked_origin, solver_for_data
from pgvarmion.solvers.samples.random_samples import random_inputs, right_sides, solved_samples
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import interpolant
from pgvarmion.spaces.tensor import TensorFunctions, products

MAX_VALUES_IN_MEMORY = 2_000_000_000
CHECKED_SAMPLES = 4
_MODES_AT_ONCE = 10  # few enough that their arrays stay in the processor's cache


def generate_dataset(
    problem: Problem, samples: int, seed: int, dataset: str, first: int = 0, forcing: OwnForcing | None = None
) -> Dataset:
    """Draw and solve so many samples of the named data set, from the number `first` on, and return them in memory."""
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if forcing is None:
        problem.forcing_of(dataset)  # refuses an unknown name before any work is done
    solver = solver_for_data(problem)
    values = samples * (len(solver.layout.load_weights) + solver.layout.nodes.size)
    if values > MAX_VALUES_IN_MEMORY:
        raise InputError(f"{samples} samples need more than 16 GB of memory. Use `pgvarmion run`, which writes files.")
    to_factor = 0 if solver.is_factored or solver.mesh is None else solver_bytes(solver.mesh)
    require_room(8 * values + to_factor, f"making {samples} samples", "Use `pgvarmion run`, which writes them to files")
    arrays: dict[str, Any] = {}
    for block in generate_blocks(solver, dataset, int(seed), range(first, first + samples), True, forcing):
        if len(block) == samples:
            arrays = {name: np.ascontiguousarray(each) for name, each in block.arrays.items()}
            break
        for name, values in block.arrays.items():
            if name not in arrays:
                arrays[name] = np.empty((samples, *values.shape[1:]))
            arrays[name][block.indices[0] - first :][: len(block)] = values
    if "f_nodes" in arrays:
        read = partial(_f_at_nodes, block.layout, arrays["f"], arrays["f"].copy(), arrays["f_nodes"])
        arrays["f_nodes"] = LazyRows(read, range(samples), block.layout.nodes.shape)
    # The solver may be kept from an equal problem with other words.
    origin, numbers = block.origin | problem.words.facts, range(first, first + samples)
    return replace(block, arrays=arrays, origin=origin, numbers=numbers, generated_from=problem)


def _f_at_nodes(layout: Layout, f: np.ndarray, drawn: np.ndarray, at_nodes: np.ndarray, rows: range) -> np.ndarray:
    """f at the output nodes, with any change that the user has made to `f` since it was `drawn`, such as noise."""
    change = f[rows] - drawn[rows]
    return at_nodes[rows] + (interpolant(change, layout.sensors, layout.box).on(layout.nodes) if change.any() else 0)


def generate_blocks(
    solver: Solver, dataset: str, seed: int, indices: range, in_memory: bool = False, forcing: OwnForcing | None = None
) -> Iterator[Dataset]:
    """Yield the samples `indices` of a data set, in blocks of a few samples.

    If the caller keeps them all `in_memory` and they are made by superposition, there is only one block.
    """
    problem, layout = solver.problem, solver.layout
    origin = solver.origin | {"dataset": dataset, "seed": seed} | ({"forcing": name_of(forcing)} if forcing else {})
    if indices.start == 0:  # Later shards of a data set need not repeat the checks.
        origin |= checked_origin(solver, dataset, seed, indices[:CHECKED_SAMPLES], forcing)
    offset = solver.operator.offset.on(layout.nodes)[0]
    responses, balance = _source_responses(solver), _balance(solver)
    superposed = None if forcing else _Superposition.if_faster(solver, dataset, len(indices))
    block_size = problem.geometry.block_size()
    size = len(indices) if superposed and in_memory else block_size
    starts = range(0, len(indices), size)
    for start in tracked(starts, len(starts), "blocks"):
        block = indices[start : start + size]
        if superposed:
            pieces = (block[first : first + block_size] for first in range(0, len(block), block_size))
            arrays = superposed.arrays([draw(problem, dataset, seed, piece) for piece in pieces], offset)
        else:
            inputs = random_inputs(solver, dataset, seed, block, forcing)
            solved = solved_samples(solver, inputs, block.start)
            arrays = sampled_arrays(solved.u, inputs, layout)
            arrays |= {output_array(name): solved.outputs[name] for name in layout.outputs}
        yield _balanced(Dataset(layout, arrays, offset, origin, block, responses, balance, problem))


def _source_responses(solver: Solver) -> np.ndarray | None:
    if not solver.problem.sources or solver.problem.ranges or solver.problem.is_nonlinear:
        return None
    return solver.functions(solver.operator.source_responses).on(solver.layout.nodes)


def _balance(solver: Solver) -> np.ndarray | None:
    weights = solver.operator.balance
    return None if weights is None else solver.adjoint_weights(weights, weights)[:, 0]


def _balanced(data: Dataset) -> Dataset:
    """With a stated mean, take the constant off each f that makes its loads balance. That does not change u."""
    if data.balance is None:
        return data
    excess = (data.loads @ data.balance).reshape(-1, *[1] * (data.f.ndim - 1))
    return replace(
        data, arrays={name: each - excess if name in ("f", "f_nodes") else each for name, each in data.arrays.items()}
    )


def sampled_arrays(u: Functions, inputs: Mapping[Input, Any], layout: Layout) -> dict[str, np.ndarray]:
    """The arrays of a data set, without its outputs, for the solutions u of some `random_inputs`."""
    arrays = {each.name: _sampled(each, drawn, layout) for each, drawn in inputs.items()}
    arrays["u"] = u.on(layout.nodes)
    if layout.dimension == 1 and layout.forced and not layout.components:
        arrays["f_nodes"] = inputs[Input(FORCING)].on(layout.nodes)
    return arrays


class _Superposition:
    """Solves once for each Fourier mode of the random loads, and forms each sample as a sum of those responses.

    This is possible because u is linear in the loads, and it is faster because there are only a few hundred modes.
    """

    def __init__(self, solver: Solver, drawn: Mapping[Input, TensorFunctions]) -> None:
        self.sampled, self.face_bases, pieces = {}, {}, []
        for load, functions in drawn.items():
            modes = solver.system.discretised(products(functions.factors), load.face)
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
        max_modes = solver.problem.geometry.max_superposed_values // solver.system.size
        layout = solver.layout
        if not max_modes or layout.ranges or layout.nonlinear or layout.sources or layout.outputs or layout.components:
            return None
        example = draw(solver.problem, dataset, 0, range(1))
        modes = max(each.coefficients.size for each in example.values())
        return cls(solver, example) if modes <= max_modes and 1.5 * modes < samples else None

    def arrays(self, draws: Sequence[Mapping[Input, TensorFunctions]], offset: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays of a data set, for loads that were drawn in several pieces."""
        weights = {load: np.vstack([flat(drawn[load].coefficients) for drawn in draws]) for load in self.sampled}
        mixed = [rows @ self.face_bases[load] if load.face else rows for load, rows in weights.items()]
        u = np.hstack(mixed) @ self.responses
        u += offset
        return {load.name: rows @ self.sampled[load] for load, rows in weights.items()} | {"u": u}


def _sampled(each: Input, drawn: Any, layout: Layout) -> np.ndarray:
    """The values of a drawn input at its sensors, in the shape that a data set stores."""
    if each.is_number:
        return drawn
    return drawn.on(each.grid(layout.sensors, layout.box)).reshape(-1, *each.shape(layout.sensors))
