"""The remainder of a reduced weak form, evaluated in torch from its tables."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from pgvarmion.data.reduced import Remainder
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import State, Term, total, trial_partials
from pgvarmion.learning.numerics.tensors import as_tensor


class RemainderModule(torch.nn.Module):
    """The remainder n(û; w) on the domain or on one face, for û = offset + Σ_j β_j φ_j.

    β is (samples, n) for the first n tabulated functions, and `mu` has each parameter as a (samples, 1) column.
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
        tables = {partial: self.trial[partial.number] for partial in self.partials}
        partials = {partial: torch.addmm(table[-1], beta, table[: beta.shape[1]]) for partial, table in tables.items()}
        return State(partials, dict(zip(self.names, self.variables, strict=True)) | mu)

    def _coefficients(self, state: State) -> Iterator[tuple[Term, Tensor]]:
        """Yield each term, with its coefficient minus the value that this has in the linear part."""
        for term, frozen in zip(self.terms, self.frozen, strict=True):
            yield term, state.evaluate(term.coefficient) - frozen

    def forward(self, beta: Tensor, mu: dict[str, Tensor], tests: slice) -> Tensor:
        """n(û; w) for the test functions w with the numbers `tests`: (samples, tests)."""
        state = self._state(beta, mu)
        fluxes = total(term.flux(coefficient, state) for term, coefficient in self._coefficients(state))
        return torch.stack([flux @ self.test[test.number, tests].T for test, flux in fluxes.items()]).sum(dim=0)

    def jacobian(self, beta: Tensor, mu: dict[str, Tensor]) -> Tensor:
        """The matrix ∂n(û; 𝒩_i)/∂β_j for a single sample: (1, n) -> (n, n)."""
        state = self._state(beta, mu)
        densities = total(term.linearisation(coefficient, state) for term, coefficient in self._coefficients(state))
        # For each derivative D_a of the test function, the derivative of its factor with respect to β: (n, points).
        changes = total([(a, density * self.trial[b.number, : beta.shape[1]])] for (a, b), density in densities.items())
        return torch.stack([self.test[a.number, : len(each)] @ each.T for a, each in changes.items()]).sum(dim=0)

    def is_elliptic(self, beta: Tensor, mu: dict[str, Tensor]) -> Tensor:
        """Whether the diagonal of the diffusion is positive at all quadrature points: (samples,)."""
        state, found = self._state(beta, mu), beta.new_ones(len(beta), dtype=torch.bool)
        for term in self.terms:
            if term.order == 2 and term.is_signed and all(test == trial for test, trial in term.pairs):
                found = found & (state.evaluate(term.coefficient) > 0).all(dim=-1)
        return found
