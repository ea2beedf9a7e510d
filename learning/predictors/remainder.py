"""The remainder of a reduced weak form, evaluated in torch from its tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import Remainder
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import State, Term, total, trial_partials
from pgvarmion.learning.numerics.tensors import register_constants
from pgvarmion.problem.input_kinds import Parameter

_VALUES_AT_ONCE = 200_000


class Remainders(torch.nn.Module):
    """The sum of the remainders on the domain and on the faces. The rows `given` end with the scaled parameters μ."""

    def __init__(self, remainders: Sequence[Remainder], layout: Layout) -> None:
        super().__init__()
        self.parts: Any = torch.nn.ModuleList(map(_Part, remainders))
        self.ranges = layout.parameters

    def _named_parameters(self, given: Tensor) -> dict[str, Tensor]:
        """The parameters by name and in their own units, as (samples, 1) columns."""
        ranges = enumerate(self.ranges.items(), -len(self.ranges))
        return {name: _as_typed(each.uncentred(given[:, column, None]), each) for column, (name, each) in ranges}

    def forward(self, beta: Tensor, given: Tensor, tests: slice = slice(None)) -> Tensor:
        """n(û; w) for the test functions w with the numbers `tests`: (samples, tests)."""
        mu = self._named_parameters(given)
        return reduce(torch.add, (part(beta, mu, tests) for part in self.parts))

    def jacobians(self, beta: Tensor, given: Tensor) -> Tensor:
        """The (samples, n, n) derivatives ∂n(û; 𝒩_i)/∂β_j. They are found sample by sample, to save memory."""
        zeros, matrices = beta.new_zeros(beta.shape[1], beta.shape[1]), []
        for row, mu in zip(beta.split(1), map(self._named_parameters, given.split(1)), strict=True):
            matrices.append(sum((part.jacobian(row, mu) for part in self.parts), zeros))
        return torch.stack(matrices)

    def are_elliptic(self, beta: Tensor, given: Tensor) -> Tensor:
        mu = self._named_parameters(given)
        return reduce(torch.logical_and, (part.is_elliptic(beta, mu) for part in self.parts))

    def in_blocks(self, work: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        """Apply `work` to a few samples at a time, so that their values at all quadrature points stay in the cache."""
        size = max(16, _VALUES_AT_ONCE // self.parts[0].trial.shape[2])
        return torch.cat([work(*block) for block in zip(*(each.split(size) for each in arguments), strict=True)])


def _as_typed(values: Tensor, parameter: Parameter) -> Tensor:
    """Round to 14 digits. Otherwise k = 2 may return from [−1, 1] as 1.99…, on the wrong side of a condition k >= 2."""
    plain = values.detach()
    if parameter.scale == "log":
        factor: Any = 10 ** (13 - plain.log10().floor())
    else:
        factor = 10.0 ** (13 - math.floor(math.log10(max(map(abs, parameter.range)))))
    return values + ((plain * factor).round() / factor - plain) if values.dtype == torch.float64 else values


class _Part(torch.nn.Module):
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
        register_constants(self, trial=remainder.trial, test=remainder.test, frozen=remainder.frozen)
        register_constants(self, variables=list(variables.values()))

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
