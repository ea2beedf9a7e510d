"""The inputs of a model as symbols, from which an export builds its formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.forms.expressions import Expression
from pgvarmion.learning.numerics.symbols import Combination, Symbol, constant, joined, log


@dataclass(frozen=True, eq=False)
class SymbolicBatch:
    """The counterpart of a `Batch`. `given` is the row of all loads, before the `balance` of a model is taken off."""

    layout: Layout
    given: Combination | None
    parameters: Mapping[str, Symbol]
    balance: np.ndarray | None = None

    def times(self, matrix: Any, name: str) -> Symbol:
        """The row of all loads times a (load points, n) matrix, which has this name in the export."""
        assert self.given is not None
        matrix = constant(matrix).values
        if self.balance is not None:
            matrix = matrix - np.outer(self.balance, matrix[: self.layout.sensors.size].sum(axis=0))
        return self.given.times(matrix, name)

    def absolute_times(self, matrix: Any) -> Symbol:
        """The same for the absolute values of the given loads. At each point, only one weight may contribute."""
        assert self.given is not None
        return Combination(abs(self.given.weights), abs(self.given.rows)).times(matrix, "magnitudes")

    @cached_property
    def has_only_sources(self) -> Symbol:
        """1 if all other loads are 0, and else 0."""
        if self.given is None or self.balance is not None:
            return constant(float(self.given is None))
        count = len(self.layout.load_weights)
        is_function = np.arange(count) < count - self.layout.source_count
        return 1 - (self.absolute_times(1.0 * is_function[:, None]) > 0)

    @cached_property
    def mu(self) -> Symbol:
        """The parameters, with each range mapped to [−1, 1]."""
        ranges = self.layout.parameters
        return joined([ranges[name].centred(value, log) for name, value in self.parameters.items()]).named("mu")

    def factors(self, formulas: Sequence[Expression]) -> Symbol:
        """The values of functions θ_q of the parameters."""
        any_input = next(iter(self.parameters.values()), None) or self.times(self.layout.load_weights[:, None], "any")
        values = [formula(self.parameters, like=any_input) for formula in formulas]
        # A constant has to be repeated for each sample.
        return joined([each + 0 * any_input if each.operation == "constant" else each for each in values]).named(
            "theta"
        )
