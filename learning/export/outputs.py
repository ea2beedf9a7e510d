"""A model's outputs and their estimated errors, as symbols. This follows `core/outputs.py`, which explains them."""

from functools import cached_property
from typing import Any

import numpy as np

from pgvarmion.data.outputs import nodal_outputs
from pgvarmion.forms.quantities import derived_entries
from pgvarmion.geometry.elements.patches import Patches
from pgvarmion.learning.core.outputs import ROUND_OFF
from pgvarmion.learning.export.formula import Formula, Solution
from pgvarmion.learning.inputs.checks import LARGE_ERROR, warning_level
from pgvarmion.learning.numerics.symbols import Combination, Symbol, constant, hypot, maximum, sqrt, where
from pgvarmion.problem.places.outputs import EXTREMES, linear_names

_OUTSIDE = -1e300  # in place of −∞, which not every runtime can add


class OutputFormulas:
    """The `values` of the real outputs by name. A flux without a weighting function has none, and is left out."""

    def __init__(self, formula: Formula) -> None:
        self.formula, self.model, self.batch = formula, formula.model, formula.batch
        self.layout, self.weighted = self.model.layout, self.model.weighted_outputs
        self.linear_names = linear_names(self.layout.outputs) if self.weighted else []
        self.linear: Symbol | None = None
        self.exact: Solution | None = None
        if self.weighted:
            self.linear, exact = self.weighted.formula(self.batch)
            self.exact = self._solution(exact)
        self.values = {
            name: self._value(name).named(f"output_{name}")
            for name, output in self.layout.outputs.items()
            if output.kind != "flux" or name in self.linear_names
        }

    def _solution(self, exact: Combination | None) -> Solution | None:
        zeros = np.zeros(self.layout.nodes.size)
        return None if exact is None else Solution(self.model, exact.weights, exact.rows, zeros)

    def _value(self, name: str) -> Symbol:
        if self.linear is not None and name in self.linear_names:
            return self.linear[self.linear_names.index(name)]
        general = self._from_solution(name, self.formula.solution)
        return self._choose(self._from_solution(name, self.exact), general) if self.exact else general

    def _choose(self, for_sources_alone: Any, general: Any) -> Symbol:
        return where(self.batch.has_only_sources, for_sources_alone, general)

    def _from_solution(self, name: str, u: Solution) -> Symbol:
        nodal, output = nodal_outputs(self.layout), self.layout.outputs[name]
        if name in nodal.weights:
            return u.weighed(nodal.weights[name])
        if name in nodal.patches:
            (lattice, patches), sign = nodal.patches[name], EXTREMES[output.kind]
            values = u.interpolated(self.layout.nodes.plain.interpolation_to(lattice), output.number, patches.used)
            return sign * _largest(patches, sign * values)
        points, weights = nodal.sampled.rules[name]
        entries = self._entries(output.quantity, u, points)
        chosen: Any = sum(each * each for each in entries) if output.component is None else entries[output.component]
        if output.kind not in EXTREMES:
            return chosen @ constant(weights[:, None], "output_weights")
        extreme = EXTREMES[output.kind] * (EXTREMES[output.kind] * chosen).largest()
        return sqrt(extreme) if output.component is None else extreme

    def _entries(self, quantity: str, u: Solution, points: np.ndarray) -> list[Symbol]:
        """The real entries of a quantity at (n, d) points, in the order in which an `Output` counts them."""
        nodes, components, problem = self.layout.nodes.plain, self.layout.components, self.model.problem
        maps = [nodes.interpolation_at(points), *([] if quantity == "u" else nodes.gradients_at(points))]
        rows = [[u.interpolated(each, component) for each in maps] for component in range(components.count)]
        if quantity == "gradient":
            rows = [row[1:] for row in rows]
        elif quantity != "u":
            assert problem is not None
            variables = problem.geometry.variables_at(points) | dict(self.batch.parameters)
            rows = derived_entries(quantity, rows, problem.equation, variables)
        parts = 2 if components.is_complex else 1
        columns = range(len(rows[0]))
        return [row[axis] for first in range(0, len(rows), parts) for axis in columns for row in rows[first:][:parts]]

    def accuracy(self, name: str) -> tuple[Symbol, Symbol]:
        """The estimated absolute error of an output, and the error above which it gets a warning."""
        assert self.model.estimator is not None
        value = self.values[name]
        if self.weighted and self.linear is not None and name in self.linear_names:
            number = self.linear_names.index(name)
            error = hypot(self.weighted.weights.round_off[number], self._rough[0][number] - value)
            return error, LARGE_ERROR * self.weighted.size_formula(self.batch, self.linear)[number]
        numbers, size = self.model.output_calibration[name], self._response_size
        error = hypot(numbers["gain"] * self.formula.estimated_error, numbers["level"]) * size
        level: Any = warning_level(self.model.estimator.validation_error)
        if self.exact and self.layout.outputs[name].is_extreme:
            rough = self._solution(self._rough[1])
            change = self._from_solution(name, rough) - value if rough else 0
            error, level = self._choose(hypot(numbers["level"] * size, change), error), self._choose(LARGE_ERROR, level)
        least = numbers["least_size"] * size + ROUND_OFF * abs(numbers["at_rest"])
        return error, level * maximum(abs(value - numbers["at_rest"]), least)

    @cached_property
    def _rough(self) -> tuple[Symbol, Combination | None]:
        assert self.weighted is not None
        return self.weighted.formula(self.batch, is_rough=True)

    @cached_property
    def _response_size(self) -> Symbol:
        volumes = self.layout.nodes.volumes.ravel()

        def size(u: Solution) -> Symbol:
            return u.response_norm(lambda rows: rows * np.sqrt(volumes / volumes.sum()))

        general = size(self.formula.solution)
        return self._choose(size(self.exact), general) if self.exact else general


def _largest(patches: Patches, values: Symbol) -> Symbol:
    """`Patches.largest`."""
    cells = (-(values + patches.penalties.clip(_OUTSIDE))).places_of_least(1).rows_of(patches.around)
    on_lattice = values[cells.rows_of(patches.cells)] @ constant(patches.search.T, "search")
    penalties = cells.rows_of(patches.penalty_rows[:, None]).rows_of(patches.lattice_penalties.clip(_OUTSIDE))
    return (on_lattice + penalties).largest()
