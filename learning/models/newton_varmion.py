"""PG-VarMiON for a known nonlinear PDE, as the paper's conclusion proposes.

The form is a linear part, whose weighting functions are M 𝒩, and a rest n. With û = offset + β·Φ,

    β = (f, 𝒩) + (η, 𝒩)_Γ − n(û; 𝒩),

which is solved in the N modes: by Anderson's iteration, and by Newton's method where that fails.
"""

from collections.abc import Iterator
from typing import Any, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import ReducedForm, Remainder, RemainderTerm
from pgvarmion.errors import warn
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import CalibratedIndicator, Estimator
from pgvarmion.learning.estimators.validation import calibrate
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.models.trial import BasisModel, PetrovGalerkin
from pgvarmion.learning.numerics.formulas import evaluated
from pgvarmion.learning.numerics.newton import anderson, newton
from pgvarmion.learning.numerics.tensors import as_tensor, is_differentiated
from pgvarmion.problem.coefficients import VALUE
from pgvarmion.problem.definition import SOLUTION
from pgvarmion.problem.derivatives import derivative
from pgvarmion.problem.expressions import ZERO
from pgvarmion.spaces.functions import Functions

_VALUES_AT_ONCE = 200_000


class _Remainder(torch.nn.Module):
    """n(û; w) on the domain or one face. `mu` has each parameter as a (samples, 1) column."""

    trial: Tensor
    test: Tensor
    places: Tensor
    frozen: Tensor
    ambient: Tensor

    def __init__(self, rest: Remainder) -> None:
        super().__init__()
        self.terms, self.names = rest.terms, list(rest.variables)
        arrays = {"trial": rest.trial, "test": rest.test, "places": list(rest.variables.values())}
        arrays |= {"frozen": [term.frozen for term in rest.terms], "ambient": [term.ambient for term in rest.terms]}
        for name, values in arrays.items():
            self.register_buffer(name, as_tensor(values), persistent=False)
        self.used = sorted({VALUE, *(b for term in rest.terms for _, b in term.pairs)})

    def _at_points(self, beta: Tensor, mu: dict[str, Tensor]) -> tuple[dict[int, Tensor], dict[str, Tensor]]:
        slopes = {b: torch.addmm(self.trial[b, -1], beta, self.trial[b, :-1]) for b in self.used}
        return slopes, {SOLUTION: slopes[VALUE], **dict(zip(self.names, self.places, strict=True)), **mu}

    def _factors(
        self, slopes: dict[int, Tensor], variables: dict[str, Tensor]
    ) -> Iterator[tuple[RemainderTerm, Tensor, dict[int, Tensor]]]:
        """Each term, its coefficient less the frozen one, and D_b (û − ambient)."""
        for term, frozen, ambient in zip(self.terms, self.frozen, self.ambient, strict=True):
            trials = {VALUE: slopes[VALUE] - ambient} if term.ambient.any() else slopes
            yield term, evaluated(term.coefficient, variables, frozen) - frozen, trials

    def forward(self, beta: Tensor, mu: dict[str, Tensor], tests: slice) -> Tensor:
        """(samples, tests)"""
        fluxes: dict[int, Tensor] = {}
        for term, excess, trials in self._factors(*self._at_points(beta, mu)):
            for a, b in term.pairs:
                fluxes[a] = fluxes[a].addcmul(excess, trials[b]) if a in fluxes else excess * trials[b]
        return torch.stack([flux @ self.test[a, tests].T for a, flux in fluxes.items()]).sum(dim=0)

    def jacobian(self, beta: Tensor, mu: dict[str, Tensor]) -> Tensor:
        """∂n(û; 𝒩_i)/∂β_j: (samples, N, N)."""
        slopes, variables = self._at_points(beta, mu)
        changes: dict[int, Any] = {}  # of the flux that each D_a 𝒩 weighs: (samples, N, points)
        for term, excess, trials in self._factors(slopes, variables):
            rate = ZERO if SOLUTION in mu else derivative(term.coefficient, SOLUTION)
            rates = evaluated(rate, variables, beta).nan_to_num(0, 0, 0)
            for a, b in term.pairs:
                change = (
                    excess[..., None, :] * self.trial[b, :-1] + (rates * trials[b])[:, None] * self.trial[VALUE, :-1]
                )
                changes[a] = changes.get(a, 0) + change
        return torch.stack([(change @ self.test[a, : beta.shape[1]].T).mT for a, change in changes.items()]).sum(dim=0)

    def is_elliptic(self, beta: Tensor, mu: dict[str, Tensor]) -> Tensor:
        variables, found = self._at_points(beta, mu)[1], beta.new_ones(len(beta), 1, dtype=torch.bool)
        for term in self.terms:
            if all(a == b != VALUE for a, b in term.pairs):
                found = found & (evaluated(term.coefficient, variables, beta) > 0).all(dim=-1, keepdim=True)
        return found[:, 0]


class NewtonVarMiON(PetrovGalerkin):
    """Nothing is trained but the basis. Parameters, too, go into the rest."""

    architecture = "newton-varmion"
    estimator: CalibratedIndicator
    operator: Tensor
    sketch_matrix: Tensor

    def __init__(self, layout: Layout, basis: Functions, form: ReducedForm) -> None:
        super().__init__(layout, basis)
        self.form, self.modes = form, slice(len(basis))
        self.rests: Any = torch.nn.ModuleList(map(_Remainder, form.rests))
        self.constant("operator", form.loads)
        self.constant("sketch_matrix", form.sketch)

    def _named(self, mu: Tensor) -> dict[str, Tensor]:
        ranges = self.layout.parameters.items()
        return {name: each.uncentred(mu[:, place, None]) for place, (name, each) in enumerate(ranges)}

    def _residual(self, beta: Tensor, given: Tensor) -> Tensor:
        """`given` has the linear part's β, and then the parameters."""
        linear, mu = given[:, self.modes], self._named(given[:, len(self.basis) :])
        return sum((rest(beta, mu, self.modes) for rest in self.rests), beta - linear)

    def _jacobian(self, beta: Tensor, given: Tensor) -> Tensor:
        mu, identity = self._named(given[:, len(self.basis) :]), torch.eye(beta.shape[1]).to(beta)
        return torch.cat(
            [
                sum(
                    (rest.jacobian(row, {name: each[i, None] for name, each in mu.items()}) for rest in self.rests),
                    identity,
                )
                for i, row in enumerate(beta.split(1))
            ]
        )

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        given = torch.cat([loads @ self.operator[:, self.modes], loads[:, :0] if mu is None else mu], dim=1)
        if not self.rests or not len(given):
            return given[:, self.modes]
        size = max(16, _VALUES_AT_ONCE // self.rests[0].trial.shape[2])
        # The offset is 0 where u is an input, which may be far from any temperature; so start with those values.
        boundary = slice(self.layout.weighed_points, None)
        starts = (loads[:, boundary] @ self.operator[boundary, self.modes]).detach()
        pieces = list(map(self._solved, given.detach().split(size), starts.split(size)))
        beta, converged = (torch.cat(each) for each in zip(*pieces, strict=True))
        if (failed := (~converged & given.isfinite().all(dim=1)).nonzero()[:, 0]).numel():
            warn(
                f"the iteration did not converge to a usable solution for {len(failed)} of "
                f"{len(beta)} sample(s), first for sample {int(failed[0])}; use smaller inputs, or try `solve`"
            )
        # At the solution, Newton steps change nothing but carry the derivatives: two are exact up to the third.
        for _ in range(2 if is_differentiated(given) else 0):
            beta = beta - torch.linalg.solve(self._jacobian(beta, given), self._residual(beta, given))
        return beta

    def _solved(self, given: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
        beta, converged = anderson(self._residual, given, start)
        if not converged.all():
            beta[~converged], converged[~converged] = newton(
                self._residual, self._jacobian, given[~converged], start[~converged]
            )
        for rest in self.rests:
            converged = converged & rest.is_elliptic(beta, self._named(given[:, len(self.basis) :]))
        return beta + 0 * given[:, :1], converged  # a NaN in the inputs must show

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
        """The residual of û, through the linear part's inverse, over the size of û: (samples,)."""
        tests, mu = slice(len(self.basis), None), {} if batch.mu is None else self._named(batch.mu)
        ours, implied = beta @ self.sketch_matrix, loads @ self.operator[:, tests]
        for rest in self.rests:
            implied = implied - torch.cat(
                [
                    rest(beta[rows], {n: v[rows] for n, v in mu.items()}, tests)
                    for rows in torch.arange(len(beta)).split(64)
                ]
            )
        misfit = (implied - ours).norm(dim=1)
        return torch.where(misfit > 0, misfit / ours.norm(dim=1), 0)

    def write_weights(self, writer: Writer) -> None:
        self.form.write(writer)

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        return cls(layout, basis, ReducedForm.read(file))
