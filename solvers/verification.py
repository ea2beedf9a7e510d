"""Checks of stored reference data, by solving some of its samples again."""

from pathlib import Path

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.geometry.mesh_nodes import nodes_of_mesh
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.resolution import MAX_MESH_UNKNOWNS, MAX_UNKNOWNS
from pgvarmion.solvers.generation import generate_blocks, random_inputs, solutions
from pgvarmion.solvers.solver import Solver


def largest_deviation(data: Dataset) -> float:
    """The largest relative difference between the first, middle and last stored samples and new ones."""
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
    """The problem with three times the elements an axis, or 1.5 times in 3D, within the size limit.

    On a mesh from a file the degree is raised by one instead, where it can be.
    """
    if mesh := problem.geometry:
        degree = min(3, problem.mesh.degree + 1)
        fits = nodes_of_mesh(mesh, degree, None).size <= MAX_MESH_UNKNOWNS[problem.dimension]
        definition = problem.definition
        return (
            Problem.restored(definition | {"mesh": definition["mesh"] | {"degree": degree}}, mesh) if fits else problem
        )
    room = (MAX_UNKNOWNS[problem.dimension - 1] / problem.unknowns) ** (1 / problem.dimension)
    factor = min(room, 3 if problem.dimension < 3 else 1.5)
    finer = problem.mesh.model_dump() | {"elements": [int(factor * count) for count in problem.elements]}
    return Problem.from_dict(problem.model_dump() | {"mesh": finer})


def write_refinement(path: str | Path, problem: Problem, tests: list[Dataset]) -> None:
    """Store ‖u − u_fine‖ and ‖u − offset‖ for the first samples of each test set."""
    finer, norm = Solver(finer_problem(problem)), Layout.of(problem).norm
    heads = [data[: 5 if problem.ranges or problem.is_nonlinear else 20] for data in tests]
    errors = []
    for data in heads:
        inputs = random_inputs(finer, data.origin["dataset"], data.origin["seed"], data.indices)
        errors.append(norm(data.u - solutions(finer, inputs).on(problem.node_grid)))
    facts = {"problem": problem.name, "seed": heads[0].origin["seed"], "elements": problem.elements}
    facts |= {"degree": problem.mesh.degree, "finer_degree": finer.problem.mesh.degree}
    names = [data.origin["dataset"] for data in tests]
    with hdf5.create(path, "errors", datasets=names, finer_elements=finer.problem.elements, **facts) as writer:
        writer.array("error", errors, ["dataset", "sample"])
        writer.array("norm", [norm(data.response) for data in heads], ["dataset", "sample"])
