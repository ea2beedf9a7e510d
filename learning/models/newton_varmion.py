"""PG-VarMiON for a known nonlinear PDE, as the paper's conclusion proposes.

The weak form is split into a linear part and a remainder n. Let 𝒩_i be the weighting function of the linear part for
the coefficient β_i of û = offset + Σ_i β_i φ_i. Then

    β = (f, 𝒩) + (η, 𝒩)_Γ − n(û; 𝒩).

These N equations are solved by Anderson's iteration, and by Newton's method where that fails.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import ReducedForm, Remainder
from pgvarmion.errors import warn
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import State, Term, total, trial_partials
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import CalibratedIndicator, Estimator
from pgvarmion.learning.estimators.validation import calibrate
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.models.trial import BasisModel, PetrovGalerkin
from pgvarmion.learning.numerics.newton import DenseSystem, anderson
from pgvarmion.learning.numerics.tensors import as_tensor, is_differentiated
from pgvarmion.spaces.functions import Functions

_VALUES_AT_ONCE = 200_000


class _Remainder(torch.nn.Module):
    """The remainder n(û; w) on the domain or on one face, for û = offset + Σ_j β_j φ_j.

    β is (samples, N), and `mu` has each parameter as a (samples, 1) column.
    """

    trial: Tensor
    test: Tensor
    frozen: Tensor
    variables: Tensor

    def __init__(self, remainder: Remainder) -> None:
        super().__init__()
        self.terms, variables = list(remainder.terms), dict(remainder.variables)
        for index, ambient in enumerate(remainder.ambient):
            if ambient.any():  # The tabulated ambient values of this term become one more variable.
                variables[f"ambient {index}"] = ambient
                self.terms[index] = replace(self.terms[index], ambient=Expression(f"ambient {index}"))
        self.names, self.partials = list(variables), trial_partials(self.terms)
        arrays = {"trial": remainder.trial, "test": remainder.test, "frozen": remainder.frozen}
        for name, values in (arrays | {"variables": list(variables.values())}).items():
            self.register_buffer(name, as_tensor(values), persistent=False)

    def _state(self, beta: Tensor, mu: dict[str, Tensor]) -> State:
        tables = {partial: self.trial[partial.derivative] for partial in self.partials}
        partials = {partial: torch.addmm(table[-1], beta, table[:-1]) for partial, table in tables.items()}
        return State(partials, dict(zip(self.names, self.variables, strict=True)) | mu)

    def _coefficients(self, state: State) -> Iterator[tuple[Term, Tensor]]:
        """Yield each term, with its coefficient minus the value that this has in the linear part."""
        for term, frozen in zip(self.terms, self.frozen, strict=True):
            yield term, state.evaluate(term.coefficient) - frozen

    def forward(self, beta: Tensor, mu: dict[str, Tensor], tests: slice) -> Tensor:
        """n(û; w) for the test functions w with the numbers `tests`: (samples, tests)."""
        state = self._state(beta, mu)
        fluxes = total(term.flux(coefficient, state) for term, coefficient in self._coefficients(state))
        return torch.stack([flux @ self.test[test.derivative, tests].T for test, flux in fluxes.items()]).sum(dim=0)

    def jacobian(self, beta: Tensor, mu: dict[str, Tensor]) -> Tensor:
        """The matrix ∂n(û; 𝒩_i)/∂β_j for a single sample: (1, N) -> (N, N)."""
        state = self._state(beta, mu)
        densities = total(term.linearisation(coefficient, state) for term, coefficient in self._coefficients(state))
        # For each derivative D_a of the test function, the derivative of its factor with respect to β: (N, points).
        changes = total([(a, density * self.trial[b.derivative, :-1])] for (a, b), density in densities.items())
        return torch.stack([self.test[a.derivative, : len(each)] @ each.T for a, each in changes.items()]).sum(dim=0)

    def is_elliptic(self, beta: Tensor, mu: dict[str, Tensor]) -> Tensor:
        """Whether the diagonal of the diffusion is positive at all quadrature points: (samples,)."""
        state, found = self._state(beta, mu), beta.new_ones(len(beta), dtype=torch.bool)
        for term in self.terms:
            if term.order == 2 and all(test == trial for test, trial in term.pairs):
                found = found & (state.evaluate(term.coefficient) > 0).all(dim=-1)
        return found


class NewtonVarMiON(PetrovGalerkin):
    """Solves a known form on a trial basis, which is all that is learned. The remainder also holds the parameters.

    The iteration takes each sample as one row `given`: the β of the linear part alone, and then the scaled parameters.
    """

    architecture = "newton-varmion"
    estimator: CalibratedIndicator
    operator: Tensor
    sketch_matrix: Tensor

    def __init__(self, layout: Layout, basis: Functions, form: ReducedForm) -> None:
        super().__init__(layout, basis)
        self.form, self.modes = form, slice(len(basis))
        self.remainders: Any = torch.nn.ModuleList(map(_Remainder, form.remainders))
        self.constant("operator", form.loads)
        self.constant("sketch_matrix", form.sketch)

    def _named_parameters(self, given: Tensor) -> dict[str, Tensor]:
        """The parameters by name and in their own units, as (samples, 1) columns, from the end of the rows `given`."""
        ranges = enumerate(self.layout.parameters.items(), -len(self.layout.parameters))
        return {name: each.uncentred(given[:, column, None]) for column, (name, each) in ranges}

    def _residual(self, beta: Tensor, given: Tensor) -> Tensor:
        """β − (f, 𝒩) − (η, 𝒩)_Γ + n(û; 𝒩): (samples, N)."""
        mu = self._named_parameters(given)
        return sum((remainder(beta, mu, self.modes) for remainder in self.remainders), beta - given[:, self.modes])

    def _jacobian(self, beta: Tensor, given: Tensor) -> Tensor:
        """The (samples, N, N) derivative of `_residual` with respect to β. It goes sample by sample, to save memory."""
        identity, matrices = torch.eye(beta.shape[1]).to(beta), []
        for row, mu in zip(beta.split(1), map(self._named_parameters, given.split(1)), strict=True):
            matrices.append(sum((remainder.jacobian(row, mu) for remainder in self.remainders), identity))
        return torch.stack(matrices)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        given = torch.cat([loads @ self.operator[:, self.modes], loads[:, :0] if mu is None else mu], dim=1)
        if not self.remainders or not len(given):
            return given[:, self.modes]
        size = max(16, _VALUES_AT_ONCE // self.remainders[0].trial.shape[2])
        # The offset is 0 on faces where u is an input, so β = 0 may be a poor start. Start from those inputs instead.
        boundary = slice(self.layout.weighed_points, None)
        starts = (loads[:, boundary] @ self.operator[boundary, self.modes]).detach()
        blocks = list(map(self._solve, given.detach().split(size), starts.split(size)))
        beta, converged = (torch.cat(each) for each in zip(*blocks, strict=True))
        failed = (~converged & given.isfinite().all(dim=1)).nonzero()[:, 0]
        if len(failed):
            warn(
                f"the iteration did not converge to a usable solution for {len(failed)} of {len(beta)} sample(s), "
                f"the first of which is sample {int(failed[0])}. Use smaller inputs, or use pgvarmion.solve."
            )
        if is_differentiated(given):
            return DenseSystem(self._residual, self._jacobian, given).with_derivatives(beta)
        return beta

    def _solve(self, given: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
        """β for a block of samples, and whether each converged to a solution with a positive diffusion."""
        beta, converged = anderson(self._residual, given, start)
        if not converged.all():
            failed = ~converged
            system = DenseSystem(self._residual, self._jacobian, given[failed])
            beta[failed], _, converged[failed] = system.newton(start[failed])
        for remainder in self.remainders:
            converged = converged & remainder.is_elliptic(beta, self._named_parameters(given))
        return beta + 0 * given[:, :1], converged  # Adding 0 times the inputs makes β NaN if they are NaN.

    def batch_coefficients(self, batch: Batch) -> Tensor:
        return BasisModel.batch_coefficients(self, batch)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        return self.as_tensor(self.form.network.at(points).T)

    def make_estimator(self, data: Dataset, validation: Any, probes: Any) -> Estimator:
        """Calibrate the residual indicator, which is too large by as much as the form is stiffer than its linear part.

        The basis was computed from these samples, so their errors are too small. Keep the factor above a minimum.
        """
        last, norm = data[-100:].in_memory(), data.layout.norm
        batch = self.batch(last.inputs, None)
        beta = self.batch_coefficients(batch)
        errors = norm(last.response - self.expand(beta, None).numpy().reshape(last.u.shape))
        indicators = self._residual_indicator(batch, batch.rows(batch.sensors), beta).numpy() * norm(last.response)
        return CalibratedIndicator("remainder", calibrate(errors, indicators, least=0.7, most=3)[0])

    def relative_errors(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        return self.estimator.calibrated(self._residual_indicator(batch, loads, coefficients))

    def _residual_indicator(self, batch: Batch, loads: Tensor, beta: Tensor) -> Tensor:
        """The (samples,) estimates of ‖A⁻¹ r‖ / ‖û − offset‖, for the residual r of û and the linear part A."""
        tests, mu = slice(len(self.basis), None), beta[:, :0] if batch.mu is None else batch.mu
        predicted, implied = beta @ self.sketch_matrix, loads @ self.operator[:, tests]
        blocks = list(zip(beta.split(64), map(self._named_parameters, mu.split(64)), strict=True))
        for remainder in self.remainders:
            implied = implied - torch.cat([remainder(*block, tests) for block in blocks])
        misfit = (implied - predicted).norm(dim=1)
        return torch.where(misfit > 0, misfit / predicted.norm(dim=1), 0)

    def write_weights(self, writer: Writer) -> None:
        self.form.write(writer)

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        return cls(layout, basis, ReducedForm.read(file))
