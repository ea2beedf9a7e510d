"""A model's answer for one batch: its coefficients, and from them u, a gradient, a flux or a stress."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.origin import diagnostics_in
from pgvarmion.diagnostics import Diagnostic, Kind
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import Equation, derived, require_quantity
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import as_array, at_points, is_differentiated, is_transformed
from pgvarmion.learning.space import TrialSpace
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.given_functions import values_at
from pgvarmion.spaces.components import Components


class Record(dict[str, Any]):
    """How a model was made: the origin of its training data, and the facts of its fit. Its file has them all."""

    def __init__(self, facts: Mapping[str, Any], mesh: Mesh | None) -> None:
        super().__init__(facts)
        self.mesh = mesh

    @cached_property
    def problem(self) -> Problem | None:
        """The problem of the training data, or None if that was imported."""
        definition = self.get("problem_definition")
        return definition and Problem.restored(definition, self.mesh)

    def doubts(self, for_sources_alone: bool = False, of_outputs: bool = True) -> list[Diagnostic]:
        """The doubts with which the model was made, without those that do not hold for such a prediction."""
        return [
            replace(each, is_inherited=True)
            for each in diagnostics_in(self)
            if not (for_sources_alone and each.only_for_functions)
            and (of_outputs or each.kind is not Kind.UNRESOLVED_OUTPUT)
        ]

    @property
    def equation(self) -> Equation | None:
        return self.problem.equation if self.problem else None


class Prediction:
    """Each step of a prediction is computed when it is first needed, and then kept."""

    def __init__(self, batch: Batch, predictor: torch.nn.Module, space: TrialSpace, record: Record) -> None:
        self.batch, self.predictor, self.space, self.record = batch, predictor, space, record
        self.layout = batch.layout

    def of_samples(self, rows: slice) -> "Prediction":
        return Prediction(self.batch[rows], self.predictor, self.space, self.record)

    @property
    def is_nonlinear(self) -> bool:
        """Whether the equation is nonlinear, as far as the model knows."""
        return self.layout.nonlinear or getattr(self.predictor, "is_nonlinear", False)

    @cached_property
    def coefficients(self) -> Tensor:
        return self.predictor(self.batch)

    @cached_property
    def response(self) -> Tensor:
        """û − offset, which is what the inputs cause: (samples, nodes)."""
        return self.space.at_nodes(self.coefficients, self.batch)

    @cached_property
    def u(self) -> Tensor:
        """û at the output nodes: (samples, nodes)."""
        return self.response if self.space.offset is None else self.response + self.space.offset

    def u_at(self, points: np.ndarray) -> Tensor:
        """û as (samples, n · components) at (n, d) points."""
        if (weights := self._load_weights_at(points)) is not None:
            response = self.batch.rows @ weights
        else:
            response = self.space.at_points(self.coefficients, self.batch, points)
        return response if self.space.offset is None else response + self.space.offset_at(points)

    def _load_weights_at(self, points: np.ndarray) -> Tensor | None:
        """The (load points, n) weights of the loads in û at few points, if they are cheaper than all coefficients.

        That needs a predictor whose coefficients are the loads times its `matrix`.
        """
        matrix = getattr(self.predictor, "matrix", None)
        if matrix is None or self.batch.is_transformed or 2 * len(points) > min(len(self.batch), matrix.shape[1]):
            return None
        basis = self.space.basis_at(points)
        return None if basis is None else matrix @ basis

    def gradients_at(self, points: np.ndarray) -> Tensor:
        """∇û as (samples, n · components, d) at (n, d) points."""
        return self.space.gradients(self.coefficients, self.batch, points) + self.space.offset_gradients(points)

    @property
    def response_array(self) -> np.ndarray:
        """The response as (samples, *nodes)."""
        return as_array(self.response).reshape(-1, *self.layout.nodes.shape)

    def sketched(self, sketch: Tensor) -> Tensor:
        """The (samples, K) numbers d_k·response, for the `TrialSpace.sketch` of the tests d_k."""
        return self.space.sketched(self.coefficients, lambda: self.response, sketch)

    @cached_property
    def true_loads(self) -> Tensor:
        """The loads that an error estimate takes for the true ones: (samples, load points)."""
        batch = self.batch
        misses_nothing = self.space.follows_inputs and batch.sensors is not self.layout.sensors
        return batch.rows if misses_nothing or batch.stand_ins is None else batch.rows + batch.stand_ins

    def quantity(self, name: str, given: Any) -> tuple[Tensor, np.ndarray | None]:
        """A quantity at the points that a caller has `given`, or at the output nodes for None, and those points.

        The values are in the user's form: (samples, n) or (samples, *nodes), and then the quantity's own axes.
        """
        if name != "u":
            require_quantity(name, self.record.equation)
        layout = self.layout
        points = None if given is None else layout.checked_points(plain_points(given))
        u = self.u if points is None else self.u_at(points)
        self.batch.require_finite_if_not(u)
        if name == "u" and not are_variable(given):
            values = layout.components.at_points(u)
        else:
            inside = layout.nodes.off_edges(layout.checked_points(layout.nodes.points) if points is None else points)
            gradients = self.gradients_at(inside)
            if are_variable(given):
                variable = self.space.as_tensor(given).reshape(inside.shape)
                variable = variable.repeat_interleave(layout.components.count, dim=0)
                gradients = gradients + _NoDerivative.apply(variable)
                if name == "u":  # The second term is 0, but has the derivative that u has.
                    u = u + (gradients * (variable - variable.detach())).sum(dim=2)
            values = self.derived(name, u, gradients, inside, layout.components)
        return values.unflatten(1, layout.nodes.plain.shape) if points is None else values, points

    def derived(self, name: str, u: Tensor, gradients: Tensor, points: np.ndarray, components: Components) -> Tensor:
        """A quantity with these components, from any real u and its gradients at (n, d) points."""
        if name in ("u", "gradient"):
            return derived(name, u, gradients, components, None, {})
        return derived(name, u, gradients, components, self.record.equation, self._variables(points))

    def _variables(self, points: np.ndarray) -> dict[str, Any]:
        """What the coefficients of the equation depend on, at (n, d) points."""
        batch, problem = self.batch, self.record.problem
        assert problem is not None
        variables: dict[str, Any] = problem.geometry.variables_at(points)
        variables |= {name: values[:, None] for name, values in batch.parameters.items()}
        for name, values, formula in zip(self.layout.fields, batch.fields, batch.field_formulas, strict=True):
            if formula:
                variables[name] = values_at(formula, points)
            else:
                least, most = values.flatten(1).amin(dim=1, keepdim=True), values.flatten(1).amax(dim=1, keepdim=True)
                variables[name] = at_points(values, batch.sensors, points).clamp(least, most)
        return variables


def are_variable(points: Any) -> bool:
    """Whether the points are a tensor by which the result will be differentiated."""
    return isinstance(points, Tensor) and is_differentiated(points)


def plain_points(points: Any) -> Any:
    """A tensor's values without its derivatives. Anything else stays as it is."""
    if not isinstance(points, Tensor):
        return points
    return np.array(torch.func.debug_unwrap(points).tolist()) if is_transformed(points) else points.detach().cpu()


class _NoDerivative(torch.autograd.Function):
    """Zeros in the shape of the points. Adding them to a gradient refuses its derivative, which would come out as 0."""

    MESSAGE = "points: only u can be differentiated by the points, and only once. Use differences of the gradient."

    @staticmethod
    def forward(points: Tensor) -> Tensor:
        return torch.zeros_like(points)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing has to be kept."""

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        if np.any(plain_points(gradients[0]).tolist()):
            raise InputError(_NoDerivative.MESSAGE)
        return None
