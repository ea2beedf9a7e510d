"""Checks of stored reference data, by solving some of its samples again."""

from pathlib import Path

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.generation import generate_blocks, random_inputs, solutions
from pgvarmion.solvers.solver import Solver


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
            deviations.append(np.abs(np.asarray(stored.arrays[name]) - values).max() / np.abs(values).max())
    return float(np.max(deviations))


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
        errors.append(norm(data.u - solutions(finer, inputs).on(problem.node_grid)))
    facts = {"problem": problem.name, "seed": subsets[0].origin["seed"], "elements": problem.geometry.elements}
    facts |= {"degree": problem.mesh.degree, "finer_degree": finer.problem.mesh.degree}
    names = [data.origin["dataset"] for data in tests]
    with hdf5.create(path, "errors", datasets=names, finer_elements=finer.problem.geometry.elements, **facts) as writer:
        writer.array("error", errors, ["dataset", "sample"])
        writer.array("norm", [norm(data.response) for data in subsets], ["dataset", "sample"])
