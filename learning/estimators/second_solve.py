"""The error estimate of a reduced model that iterates: a second solve with further modes."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.numerics.continuation import follow
from pgvarmion.learning.numerics.tensors import register_constants, without_round_off
from pgvarmion.learning.prediction import Prediction
from pgvarmion.learning.predictors.newton_varmion import NewtonVarMiON

_NEIGHBOURS = 4
_VERIFIED_ERROR = 0.005
_AMPLIFICATION_RANGE = (0.3, 300.0)
_NONLINEAR_REMEDY = (
    "Use a larger basis and more samples near this input. The solution may be very sensitive to it, as at a fold or "
    "with a free layer, or there may be several solutions."
)


class SecondSolveEstimator(Estimator):
    """It shares the reduced equations with the `predictor`. It needs no calibration, so a fit sets `factor` to 1."""

    kind, has_equation = "second-solve", True
    STORED_NAMES: ClassVar = {"factor": "factor"}
    factor: Tensor

    def __init__(self, *arrays: Any, predictor: NewtonVarMiON, **facts: Any) -> None:
        super().__init__(*arrays, **facts)
        self.predictor = predictor
        self.verified_error = 0.0 if predictor.solved is None else _VERIFIED_ERROR
        self.remedy = _NONLINEAR_REMEDY if predictor.layout.nonlinear else None
        register_constants(self, sketch=without_round_off(predictor.form.sketch))

    def of_model(self, prediction: Prediction) -> Tensor:
        model, loads = self.predictor, prediction.true_loads
        tests, predicted = loads @ model.operator[:, model.all_modes :], prediction.sketched(self.sketch[: model.modes])
        if model.form.remainders and len(loads):
            given = model.given(loads, prediction.batch.mu, model.all_modes)
            errors = model.remainders.in_blocks(self._absolute_errors, prediction.coefficients, given, tests)
        else:
            errors = (tests - predicted).norm(dim=1)
        return self.factor * torch.where(errors == 0, 0, errors / predicted.norm(dim=1).clamp(min=model.least_size))

    def _absolute_errors(self, beta: Tensor, given: Tensor, tests: Tensor) -> Tensor:
        """Estimate ‖u − û‖ by a second solve with the further modes. `tests` holds (f, ψ_k) + (η, ψ_k)_Γ.

        For the residual r of the second solution, ‖A⁻¹r‖ would be its error if the form equalled its linear part A.
        That is multiplied by the factor by which the form has turned a residual into a change of the solution.
        """
        model = self.predictor
        first = second = torch.nn.functional.pad(beta, (0, model.all_modes - model.modes))
        amplification = torch.ones_like(beta[:, 0])
        if model.solved is not None:
            second = self._second_solution(first, given)
            change, cause = (second - first).norm(dim=1), model.residual(first, given).norm(dim=1)
            amplification = (change / cause).nan_to_num(1).clamp(*_AMPLIFICATION_RANGE)
        implied = tests - model.remainders(second, given, slice(model.all_modes, None))
        left = (implied - second @ self.sketch).norm(dim=1)
        return torch.hypot(((second - first) @ self.sketch).norm(dim=1), amplification * left)

    def _second_solution(self, first: Tensor, given: Tensor) -> Tensor:
        """β with all modes. It starts from the least similar of the nearest training samples.

        So if those lie on several branches, the two solutions differ. If that start fails, `first` is the next.
        """
        model = self.predictor
        known, known_given = model.solved_samples(model.all_modes)
        candidates = model.nearest_samples(given, known_given, _NEIGHBOURS)
        chosen = candidates.gather(1, (known[candidates] - first[:, None]).norm(dim=2).argmax(dim=1, keepdim=True))
        second, converged = follow(model.system(given), known[chosen[:, 0]], known_given[chosen[:, 0]])
        if not converged.all():
            failed = ~converged
            second[failed], _, converged[failed] = model.system(given[failed]).newton(first[failed])
        return torch.where(converged[:, None], second, 0)  # Without a second solution, the estimate is 100 % or more.
