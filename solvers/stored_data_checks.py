"""Checks of stored reference data, by solving some of its samples again."""

from pathlib import Path

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.generation import CHECKED_SAMPLES, generate_blocks, sampled_arrays
from pgvarmion.solvers.meshes.first_mesh import stored_mesh
from pgvarmion.solvers.plain import solved_from_sensors
from pgvarmion.solvers.questions import norms
from pgvarmion.solvers.samples.discretisation_checks import check_of, solver_for_data
from pgvarmion.solvers.samples.random_samples import random_inputs, solutions
from pgvarmion.solvers.solver import Solver, solver_of_data


def largest_deviation(data: Dataset) -> float:
    """Solve the first, middle and last samples again, and return the largest relative difference from the data."""
    solver, deviations = solver_of_data(data), []
    for row in {0, len(data) // 2, len(data) - 1}:
        stored, number = data[row : row + 1], int(data.indices[row])
        (fresh,) = generate_blocks(solver, data.origin["dataset"], data.origin["seed"], range(number, number + 1))
        for name, values in fresh.arrays.items():
            scale = max(
                np.abs(np.asarray(data.arrays[name][:50])).max(),
                np.abs(fresh.real_u).max() * name.startswith("output_"),
            )
            deviations.append(np.abs(np.asarray(stored.arrays[name]) - values).max() / scale)
    return float(np.max(deviations))


def error_sources(problem: Problem, seed: int) -> dict[str, float]:
    """The mean relative error that the mesh, the sensors and the output nodes each cause in the first training samples.

    The mesh is left out if no finer one is small enough for a check.
    """
    solver, first = solver_for_data(problem), range(CHECKED_SAMPLES)
    layout, question = solver.layout, check_of(solver, "train", seed, first)
    u, inputs = question.answer(solver).u[:CHECKED_SAMPLES], random_inputs(solver, "train", seed, first)
    data = Dataset(layout, sampled_arrays(u, inputs, layout), solver.operator.offset.on(layout.nodes)[0])
    differences = {}
    if layout.fields or not layout.has_only_sources:
        differences["the sensors"] = layout.norm(solved_from_sensors(solver, data) - data.real_u)
    points, root_of_volume = solver.system.fine_points, layout.nodes.plain.volumes.sum() ** 0.5
    missed = flat(layout.interpolant(data.real_u).on(points) - u.on(points))
    differences["the output nodes"] = norms(missed, points, problem) * root_of_volume
    if solver.finer:
        changes = flat(question.answer(solver.finer).u[:CHECKED_SAMPLES].on(layout.nodes) - data.real_u)
        differences["the mesh"] = norms(changes, layout.nodes, problem) * root_of_volume
    return {cause: float(np.mean(errors / layout.norm(data.response))) for cause, errors in differences.items()}


def write_refinement(path: str | Path, problem: Problem, tests: list[Dataset]) -> None:
    """Store ‖u − u_fine‖ and ‖u − offset‖ for the first samples of each test set. u_fine is solved on a finer mesh."""
    mesh = stored_mesh(problem, tests[0].origin)
    finer_mesh = mesh.finer(2 * mesh.search_limit) or mesh
    finer, norm = Solver(problem, finer_mesh), tests[0].layout.norm
    subsets = [data[: 5 if problem.ranges or problem.is_nonlinear else 20] for data in tests]
    errors = []
    for data in subsets:
        inputs = random_inputs(finer, data.origin["dataset"], data.origin["seed"], data.indices)
        errors.append(norm(data.real_u - solutions(finer, inputs).on(norm.nodes)))
    facts = {"problem": problem.name, "seed": subsets[0].origin["seed"], "elements": mesh.elements}
    facts |= {"degree": mesh.degree, "finer_degree": finer_mesh.degree}
    names = [data.origin["dataset"] for data in tests]
    with hdf5.create(path, "errors", datasets=names, finer_elements=finer_mesh.elements, **facts) as writer:
        writer.name_entries(dataset=names)
        writer.array("error", errors, ["dataset", "sample"])
        writer.array("norm", [norm(data.response) for data in subsets], ["dataset", "sample"])
