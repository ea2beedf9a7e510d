"""The baseline for a model with fields: the true PDE, solved on the model's own grid from the inputs at its sensors."""

from typing import Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields
from pgvarmion.problem.input_kinds import Input
from pgvarmion.solvers.samples.random_samples import solutions
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.nodal import interpolant


class PlainSolve:
    """Solves the samples of a data set by quadratic splines on its own grid, with the inputs interpolated."""

    def __init__(self, problem: Problem) -> None:
        counts = np.maximum(problem.sensor_grid.shape, problem.node_grid.shape)
        self.solver = Solver(problem.with_mesh_settings(elements=counts - 1, degree=2))

    def __call__(self, data: Dataset) -> np.ndarray:
        return solved_from_sensors(self.solver, data)


def solved_from_sensors(solver: Solver, data: Dataset) -> np.ndarray:
    """The (samples, *nodes) solutions for the interpolants of a data set's inputs."""
    layout, inputs = data.layout, dict[Input, Any](data.inputs)
    for load, grid in zip(layout.loads, layout.load_grids(), strict=True):
        if not load.is_number:
            inputs[load] = interpolant(inputs[load].reshape(-1, *grid.shape), grid, layout.box)
    for each in layout.field_inputs:
        inputs[each] = Fields.through(inputs[each], layout.sensors, layout.box)
    return solutions(solver, inputs).on(layout.nodes)
