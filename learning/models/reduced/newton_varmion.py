"""PG-VarMiON for a known nonlinear PDE, as the paper's conclusion proposes.

The weak form is split into a linear part and a remainder n. Let 𝒩_i be the weighting function of the linear part for
the coefficient β_i of û = offset + Σ_i β_i φ_i. Then

    β = (f, 𝒩) + (η, 𝒩)_Γ − n(û; 𝒩).

These N equations may have several solutions, so they are solved by continuation from the nearest training sample.
A second solve with further modes estimates the error.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import ReducedForm
from pgvarmion.errors import warn
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import CalibratedIndicator, Estimator
from pgvarmion.learning.inputs.batch import Batch, named_parameters
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.inputs.training_range import NONLINEAR, Trust
from pgvarmion.learning.models.reduced.remainder import RemainderModule
from pgvarmion.learning.models.trial import BasisModel, PetrovGalerkin
from pgvarmion.learning.numerics.continuation import follow
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.newton import DenseSystem, anderson
from pgvarmion.learning.numerics.symbols import Combination, Symbol, maximum, sqrt, where
from pgvarmion.learning.numerics.tensors import is_differentiated, is_recording, is_transformed
from pgvarmion.spaces.functions import Functions

_VALUES_AT_ONCE = 200_000
_LEAST_SIZE = 1e-9  # A solution counts as zero below this fraction of the largest in training.
_NEIGHBOURS = 4
_VERIFIED_ERROR = 0.005
_AMPLIFICATION_RANGE = (0.3, 300.0)


class NewtonVarMiON(PetrovGalerkin):
    """Solves a known form on a trial basis, which is all that is learned. The remainder also holds the parameters.

    The iteration takes each sample as one row `given`: the β of the linear part alone, and then the scaled parameters.
    A row has N coefficients for a prediction, and those of the further modes too for the second solve.
    """

    architecture = "newton-varmion"
    estimator: CalibratedIndicator
    operator: Tensor
    sketch_matrix: Tensor
    solved: Tensor

    def __init__(self, layout: Layout, basis: Functions, form: ReducedForm) -> None:
        super().__init__(layout, basis)
        self.form, self.modes, self.all_modes = form, len(basis), len(form.sketch)
        self.remainders: Any = torch.nn.ModuleList(map(RemainderModule, form.remainders))
        self.output_remainders: Any = torch.nn.ModuleList(map(RemainderModule, form.output_remainders))
        self.constant("operator", form.loads)
        self.constant("sketch_matrix", form.sketch)
        self.register_buffer("solved", None if form.solved is None else self.as_tensor(form.solved), persistent=False)
        self._solved_given: dict[int, Tensor] = {}
        self._least_size = 0.0 if form.solved is None else _LEAST_SIZE * np.abs(form.solved[:, : self.modes]).max()

    @property
    def verified_error(self) -> float:
        return 0.0 if self.solved is None else _VERIFIED_ERROR

    @property
    def default_remedy(self) -> str:
        if not self.is_nonlinear:
            return super().default_remedy
        return (
            "use a larger basis and more samples near this input. The solution may be very sensitive to it, as at a "
            "fold or with a free layer, or there may be several solutions"
        )

    def _named_parameters(self, given: Tensor) -> dict[str, Tensor]:
        """The parameters by name and in their own units, as (samples, 1) columns, from the end of the rows `given`."""
        return {name: values[:, None] for name, values in named_parameters(self.layout, given).items()}

    def _remainder(self, beta: Tensor, given: Tensor, tests: slice) -> Tensor:
        """n(û; w) for the test functions w with the numbers `tests`: (samples, tests)."""
        mu = self._named_parameters(given)
        return reduce(torch.add, (remainder(beta, mu, tests) for remainder in self.remainders))

    def _residual(self, beta: Tensor, given: Tensor) -> Tensor:
        """β − (f, 𝒩) − (η, 𝒩)_Γ + n(û; 𝒩): (samples, n)."""
        modes = slice(beta.shape[1])
        return beta - given[:, modes] + self._remainder(beta, given, modes)

    def _jacobian(self, beta: Tensor, given: Tensor) -> Tensor:
        """The (samples, n, n) derivative of `_residual` with respect to β. It goes sample by sample, to save memory."""
        identity, matrices = torch.eye(beta.shape[1]).to(beta), []
        for row, mu in zip(beta.split(1), map(self._named_parameters, given.split(1)), strict=True):
            matrices.append(sum((remainder.jacobian(row, mu) for remainder in self.remainders), identity))
        return torch.stack(matrices)

    def _system(self, given: Tensor) -> DenseSystem:
        return DenseSystem(self._residual, self._jacobian, given, self._least_size)

    def _given(self, loads: Tensor, mu: Tensor | None, modes: int) -> Tensor:
        return torch.cat([loads @ self.operator[:, :modes], loads[:, :0] if mu is None else mu], dim=1)

    def _in_blocks(self, work: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        """Apply `work` to a few samples at a time, so that their values at all quadrature points stay in the cache."""
        size = max(16, _VALUES_AT_ONCE // self.remainders[0].trial.shape[2])
        return torch.cat([work(*block) for block in zip(*(each.split(size) for each in arguments), strict=True)])

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        given = self._given(loads, mu, self.modes)
        if not self.remainders or not len(given):
            return given[:, : self.modes]
        if not self.is_nonlinear and (is_transformed(given) or is_recording()):
            # One Newton step is exact, and needs no decisions.
            zeros = torch.zeros_like(given[:, : self.modes])
            return solve_rows(self._jacobian(zeros, given).mT, -self._residual(zeros, given)[:, None])[:, 0]
        solved = self._in_blocks(self._solve, given.detach(), loads.detach())
        beta, failed = solved[:, :-1], (solved[:, -1] == 0).nonzero()[:, 0]
        if len(failed):
            warn(
                f"the iteration did not converge to a usable solution like those in training for {len(failed)} of "
                f"{len(beta)} sample(s), the first of which is sample {int(failed[0])}. Use smaller inputs, or use "
                "pgvarmion.solve."
            )
        return self._system(given).with_derivatives(beta) if is_differentiated(given) else beta

    def _solve(self, given: Tensor, loads: Tensor) -> Tensor:
        """β for a block of samples, and in a last column 1 where that is a solution with a positive diffusion."""
        if self.solved is None:
            beta, converged = self._solve_from_boundary(given, loads)
        else:
            known, known_given = self._solved_samples(self.modes)
            nearest = self._nearest(given, known_given, 1)[:, 0]
            beta, converged = follow(self._system(given), known[nearest], known_given[nearest])
        for remainder in self.remainders:
            converged = converged & remainder.is_elliptic(beta, self._named_parameters(given))
        # Adding 0 times the inputs makes the row NaN if they are NaN.
        return torch.cat([beta, converged[:, None]], dim=1) + 0 * given[:, :1]

    def _solve_from_boundary(self, given: Tensor, loads: Tensor) -> tuple[Tensor, Tensor]:
        """Solve for a model from a file without training samples. It starts from the response to Dirichlet inputs."""
        boundary = slice(self.layout.weighed_points, None)
        system, start = self._system(given), loads[:, boundary] @ self.operator[boundary, : self.modes]
        beta, converged = anderson(system, start)
        if not converged.all():
            failed = ~converged
            beta[failed], _, converged[failed] = system.subset(failed).newton(start[failed])
        return beta, converged

    def _solved_samples(self, modes: int) -> tuple[Tensor, Tensor]:
        """The first coefficients of the training solutions, and the rows `given` that they solve exactly."""
        beta, mu = self.solved[:, :modes], self.solved[:, self.all_modes :]
        if modes not in self._solved_given:
            linear_part = self._in_blocks(self._residual, beta, torch.cat([0 * beta, mu], dim=1))
            self._solved_given[modes] = torch.cat([linear_part, mu], dim=1)
        return beta, self._solved_given[modes].to(beta)

    def _nearest(self, given: Tensor, known_given: Tensor, count: int) -> Tensor:
        """The (samples, count) numbers of the training samples with the nearest rows `given`.

        The loads together count as much as one parameter.
        """
        modes = given.shape[1] - len(self.layout.parameters)
        scales = given.new_full(given.shape[1:], 3**-0.5)  # the standard deviation of a parameter in [−1, 1]
        scales[:modes] = known_given[:, :modes].std(dim=0).norm() + torch.finfo(given.dtype).tiny
        distances = torch.cdist((given / scales).nan_to_num(0, 0, 0), known_given / scales)
        return distances.topk(min(count, len(known_given)), largest=False).indices

    def batch_coefficients(self, batch: Batch) -> Tensor:
        return BasisModel.batch_coefficients(self, batch)

    @property
    def has_output_remainder(self) -> bool:
        return len(self.output_remainders) > 0

    def output_remainder(self, batch: Batch, coefficients: Tensor) -> Tensor:
        def of_block(beta: Tensor, mu: Tensor) -> Tensor:
            named = self._named_parameters(mu)
            return reduce(torch.add, (remainder(beta, named, slice(None)) for remainder in self.output_remainders))

        return self._in_blocks(of_block, coefficients, coefficients[:, :0] if batch.mu is None else batch.mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """𝒩 of the linear part. If the whole form is linear, these are combined so that they give β at μ."""
        network = self.as_tensor(self.form.network.at(points).T)
        if mu is None or self.is_nonlinear:
            return network
        zeros = mu.new_zeros(1, self.modes)
        return solve_rows(self._jacobian(zeros, torch.cat([zeros, mu[None]], dim=1)).mT, network[None])[0]

    def formula(self, batch: SymbolicBatch) -> Combination | None:
        """Only a linear form without parameters needs no iteration."""
        return (
            None
            if self.remainders
            else Combination(batch.times(self.operator[:, : self.modes], "operator").named("beta"))
        )

    def error_formula(self, batch: SymbolicBatch, coefficients: Combination) -> Symbol:
        predicted = coefficients.times(self.sketch_matrix[: self.modes], "sketch")
        errors = sqrt((batch.times(self.operator[:, self.all_modes :], "probes") - predicted).squared_norm())
        sizes = maximum(sqrt(predicted.squared_norm()), self._least_size)
        return float(self.estimator.factor) * where(errors > 0, errors / sizes, 0)

    def trust(self, data: Dataset) -> Trust:
        """The estimate knows the equation, so only a result far outside the trained range needs its own warning."""
        return NONLINEAR._replace(result_margin=1.0) if self.is_nonlinear else Trust()

    def make_estimator(self, data: Dataset, validation: Any, probes: Any) -> Estimator:
        """The second solve needs no calibration."""
        return CalibratedIndicator("second-solve", factor=1.0)

    def relative_errors(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        given, tests = self._given(loads, batch.mu, self.all_modes), loads @ self.operator[:, self.all_modes :]
        predicted = coefficients @ self.sketch_matrix[: self.modes]
        if self.remainders and len(given):
            errors = self._in_blocks(self._absolute_errors, coefficients, given, tests)
        else:
            errors = (tests - predicted).norm(dim=1)
        sizes = predicted.norm(dim=1).clamp(min=self._least_size)
        return self.estimator.calibrated(torch.where(errors == 0, 0, errors / sizes))

    def _absolute_errors(self, beta: Tensor, given: Tensor, tests: Tensor) -> Tensor:
        """Estimate ‖u − û‖ by a second solve with the further modes. `tests` holds (f, ψ_k) + (η, ψ_k)_Γ.

        For the residual r of the second solution, ‖A⁻¹r‖ would be its error if the form equalled its linear part A.
        That is multiplied by the factor by which the form has turned a residual into a change of the solution.
        """
        first = second = torch.nn.functional.pad(beta, (0, self.all_modes - self.modes))
        amplification = torch.ones_like(beta[:, 0])
        if self.solved is not None:
            second = self._second_solution(first, given)
            change, cause = (second - first).norm(dim=1), self._residual(first, given).norm(dim=1)
            amplification = (change / cause).nan_to_num(1).clamp(*_AMPLIFICATION_RANGE)
        implied = tests - self._remainder(second, given, slice(self.all_modes, None))
        left = (implied - second @ self.sketch_matrix).norm(dim=1)
        return torch.hypot(((second - first) @ self.sketch_matrix).norm(dim=1), amplification * left)

    def _second_solution(self, first: Tensor, given: Tensor) -> Tensor:
        """β with all modes. It starts from the least similar of the nearest training samples.

        So if those lie on several branches, the two solutions differ. If that start fails, `first` is the next.
        """
        known, known_given = self._solved_samples(self.all_modes)
        candidates = self._nearest(given, known_given, _NEIGHBOURS)
        chosen = candidates.gather(1, (known[candidates] - first[:, None]).norm(dim=2).argmax(dim=1, keepdim=True))
        second, converged = follow(self._system(given), known[chosen[:, 0]], known_given[chosen[:, 0]])
        if not converged.all():
            failed = ~converged
            second[failed], _, converged[failed] = self._system(given[failed]).newton(first[failed])
        return torch.where(converged[:, None], second, 0)  # Without a second solution, the estimate is 100 % or more.

    def write_weights(self, writer: Writer) -> None:
        replace(self.form, outputs=None).write(writer)  # Every model writes those itself.

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        return cls(layout, basis, ReducedForm.read(file))
