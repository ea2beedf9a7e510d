"""The error estimate of the learned form, from the roughness of û and from how well the data fixed the weights."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.numerics.tensors import as_tensor, norms, resample
from pgvarmion.learning.prediction import Prediction
from pgvarmion.learning.predictors.form.learned_form import LearnedForm
from pgvarmion.learning.predictors.form.on_grid import grid_for
from pgvarmion.learning.predictors.form.scheme import second_difference


class RoughnessEstimator(Estimator):
    """The estimate √((factor · roughness)² + level²), with two numbers that `calibrate` finds.

    `other_weights` fit the training data about as well as those of the `predictor`. `other_factor` turns their effect
    on û into an error.
    """

    kind = "roughness"
    STORED_NAMES: ClassVar = {"factor": "factor", "level": "level"}
    remedy = "Give the inputs on a finer grid, or train on more samples like these."
    factor: Tensor
    level: Tensor

    def __init__(
        self,
        *arrays: Any,
        predictor: LearnedForm,
        other_weights: np.ndarray | None = None,
        other_factor: float = 0.0,
        **facts: Any,
    ) -> None:
        super().__init__(*arrays, **facts)
        self.predictor, self.other_weights, self.other_factor = predictor, other_weights, other_factor

    def of_model(self, prediction: Prediction) -> Tensor:
        """Estimate the errors from the roughness of û, corrected for a grid that differs from the form's own.

        A `factor` below 1 shows that the weights compensate for the discretisation error of the training grid. A finer
        grid then lowers the roughness but not the error. A coarser grid always adds its own discretisation error in
        full.
        """
        form, solution = self.predictor, GridSolution(prediction, self.predictor)
        roughness = solution.roughness()
        refinement = (solution.grid.size / form.grid.size) ** (1 / len(form.grid.shape))
        gain = max(1, refinement) ** (2 if self.factor < 1 else 1)
        errors = torch.hypot(self.factor * gain * roughness, self.level)
        errors = torch.hypot(errors, max(0, 1 - refinement**2) * roughness)
        errors = torch.hypot(errors, solution.unobserved_detail())
        if self.floor:
            error, least_size = self.floor
            errors = errors.maximum(error / solution.response_norms.clamp(min=least_size).minimum(solution.norms))
        if self.other_weights is not None:
            errors = errors.maximum(self.other_factor * solution.weight_sensitivity(self.other_weights))
        batch = prediction.batch
        if batch.sensors is not batch.layout.sensors or batch.stand_ins is None:
            return errors
        return torch.hypot(errors, self._missed_by_sensors(prediction))

    def _missed_by_sensors(self, prediction: Prediction) -> Tensor:
        """Solve again with the stand-ins for the part of a formula that lies between the sensors."""
        form, layout = self.predictor, prediction.layout
        batch = replace(prediction.batch, loads=layout.split_loads(prediction.true_loads))
        true = prediction.space.at_nodes(form(batch), batch)
        sizes = norms(true, layout.norm).clamp(min=torch.finfo(true.dtype).tiny)
        return norms(true - prediction.response, layout.norm) / sizes


class GridSolution:
    """The sizes in L2 of a learned form's û, and of what may be wrong with it, relative to û − offset."""

    def __init__(self, prediction: Prediction, form: LearnedForm) -> None:
        self.form, self.batch, self.u = form, prediction.batch, prediction.coefficients
        self.grid, nodes = grid_for(self.batch, form.grid), as_grid(form.layout.nodes)
        self.norms = _root_of_integral(self.u.square(), self.grid)
        self.response_norms = _root_of_integral(prediction.response.square().unflatten(1, nodes.shape), nodes)

    def _relative(self, squares: Tensor) -> Tensor:
        sizes = _root_of_integral(squares, self.grid)
        return torch.where(sizes > 0, sizes / self.response_norms, 0)

    def roughness(self) -> Tensor:
        """The indicator ‖h² ∇²û‖ / 12, which is the leading term of the scheme's error."""
        curvatures = [second_difference(self.u, dim, x).square() for dim, x in enumerate(self.grid.nodes, 1)]
        return self._relative(torch.stack(curvatures).sum(dim=0)) / 12

    def unobserved_detail(self) -> Tensor:
        """What û has between the output nodes, if the form's own grid is finer than those.

        The fit saw u only at the output nodes, so nothing has kept û from oscillating between them.
        """
        u, grid, nodes = self.u, self.grid, self.form.layout.nodes
        if grid is not self.form.grid or grid.size == nodes.size:
            return u.new_zeros(len(u))
        return self._relative((u - resample(resample(u, grid, nodes), nodes, grid)).square())

    def weight_sensitivity(self, other_weights: np.ndarray) -> Tensor:
        """The change of û under other weights. It is large if û depends on weights that the data hardly determined."""
        return self._relative(self.form.change_under(as_tensor(other_weights).to(self.u), self.batch, self.u).square())


def _root_of_integral(squares: Tensor, grid: Grid) -> Tensor:
    return (squares * as_tensor(grid.volumes).to(squares)).flatten(1).sum(dim=1).sqrt()
