"""Checks of stored reference data, by solving some of its samples again."""

from pathlib import Path

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.accuracy import norms_away_from_sources
from pgvarmion.solvers.generation import generate_blocks, sampled_arrays
from pgvarmion.solvers.plain import solved_from_sensors
from pgvarmion.solvers.reduced.tabulation import PRIVATE_SEED
from pgvarmion.solvers.samples.random_samples import random_inputs, solutions, solved_samples
from pgvarmion.solvers.solver import Solver, shared_solver

_SAMPLES_FOR_SOURCES = 4


def largest_deviation(data: Dataset) -> float:
    """Solve the first, middle and last samples again, and return the largest relative difference from the data."""
    problem = data.problem
    assert problem is not None
    solver = Solver(problem)
    deviations = []
    for row in {0, len(data) // 2, len(data) - 1}:
        stored = data[row : row + 1]
        (fresh,) = generate_blocks(solver, data.origin["dataset"], data.origin["seed"], stored.indices)
        for name, values in fresh.arrays.items():
            scale = max(
                np.abs(np.asarray(data.arrays[name][:50])).max(),
                np.abs(fresh.real_u).max() * name.startswith("output_"),
            )
            deviations.append(np.abs(np.asarray(stored.arrays[name]) - values).max() / scale)
    return float(np.max(deviations))


def error_sources(problem: Problem) -> dict[str, float]:
    """The mean relative error that the mesh, the sensors and the output nodes each cause in a few random samples.

    The mesh is left out if no finer one is small enough for a check.
    """
    solver = shared_solver(problem)
    inputs = random_inputs(solver, "train", PRIVATE_SEED, range(_SAMPLES_FOR_SOURCES))
    layout, solved = solver.layout, solved_samples(solver, inputs)
    data = Dataset(layout, sampled_arrays(solved, inputs), solver.operator.offset.on(layout.nodes)[0])
    differences = {"the sensors": layout.norm(solved_from_sensors(solver, data) - data.real_u)}
    points = solver.system.fine_points
    missed = flat(layout.interpolant(data.real_u).on(points) - solved.u.on(points))
    differences["the output nodes"] = norms_away_from_sources(missed, points, problem)
    if solver.finer:
        changes = flat(solutions(solver.finer, inputs).on(layout.nodes) - data.real_u)
        differences["the mesh"] = norms_away_from_sources(changes, layout.nodes, problem)
    return {cause: float(np.mean(errors / layout.norm(data.response))) for cause, errors in differences.items()}


def finer_problem(problem: Problem) -> Problem:
    """The same problem with more elements, or on a mesh from a file with a higher degree, within the size limit."""
    return problem.with_mesh_settings(**problem.geometry.finer_settings())


def write_refinement(path: str | Path, problem: Problem, tests: list[Dataset]) -> None:
    """Store ‖u − u_fine‖ and ‖u − offset‖ for the first samples of each test set. u_fine solves `finer_problem`."""
    finer, norm = Solver(finer_problem(problem)), Layout.of(problem).norm
    subsets = [data[: 5 if problem.ranges or problem.is_nonlinear else 20] for data in tests]
    errors = []
    for data in subsets:
        inputs = random_inputs(finer, data.origin["dataset"], data.origin["seed"], data.indices)
        errors.append(norm(data.real_u - solutions(finer, inputs).on(norm.nodes)))
    facts = {"problem": problem.name, "seed": subsets[0].origin["seed"], "elements": problem.geometry.elements}
    facts |= {"degree": problem.mesh.degree, "finer_degree": finer.problem.mesh.degree}
    names = [data.origin["dataset"] for data in tests]
    with hdf5.create(path, "errors", datasets=names, finer_elements=finer.problem.geometry.elements, **facts) as writer:
        writer.array("error", errors, ["dataset", "sample"])
        writer.array("norm", [norm(data.response) for data in subsets], ["dataset", "sample"])
