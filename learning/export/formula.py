"""A model's prediction and its estimated error, as symbols."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import dense
from pgvarmion.geometry.points import Interpolation
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.checking import HARMLESS_CANCELLATION
from pgvarmion.learning.estimators.validation import TINY
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.numerics.symbols import Combination, Symbol, constant, hypot, joined, maximum, sqrt, where


@dataclass(frozen=True, eq=False)
class Solution:
    """u = offset + weights @ rows at the output nodes, with the real components of each node side by side."""

    model: Surrogate
    weights: Symbol
    rows: np.ndarray
    offset: np.ndarray

    def at(self, places: Any = slice(None)) -> Symbol:
        """The entries of u at these places."""
        return constant(self.offset[places], "offset") + self.weights @ constant(self.rows[:, places], "basis")

    def weighed(self, weights: np.ndarray) -> Symbol:
        """u·weights."""
        return self.offset @ weights + self.weights @ constant(self.rows @ weights[:, None], "output_weights")

    def interpolated(self, interpolation: Interpolation, component: int, targets: Any = slice(None)) -> Symbol:
        """One real component of u at some `targets` of an interpolation, by the route that stores least."""
        layout, matrices = self.model.layout, interpolation.matrices
        places = np.arange(component, layout.nodes.size, layout.components.count)
        if all(matrix is None for matrix in matrices):
            return self.at(places[targets])
        if sparse.issparse(matrices[0]):
            columns, factors = _padded(sparse.csr_array(matrices[0])[targets])
            used, numbers = np.unique(columns, return_inverse=True)
            return (self.at(places[used])[numbers] * factors.ravel()).sums(columns.shape[1])
        shape = layout.nodes.plain.shape
        if interpolation.pointwise:
            stack = np.vstack([self.rows, self.offset])[:, places].reshape(-1, *shape)
            axes = "ijk"[: len(shape)]
            subscripts = f"s{axes},{','.join(f'n{axis}' for axis in axes)}->sn"
            values = np.array([np.einsum(subscripts, each[None], *matrices, optimize=True)[0] for each in stack])
            return values[-1, targets] + self.weights @ constant(values[:-1, targets], "basis_at_points")
        result, size = self.at(places), len(places)
        for length, matrix in zip(shape, matrices, strict=True):  # Each step moves the first axis to the end.
            result = result.transposed(size // length)
            result = result if matrix is None else result @ constant(dense(matrix).T, "interpolation")
            size = result.size
        return result[targets]

    def response_norm(self, whiten: Any) -> Symbol:
        """The length of whiten(u − the model's offset), for a linear map `whiten` of (n, nodes) values."""
        return self._norm(whiten, self.offset - self.model.offset_values.ravel())

    def norm(self, whiten: Any) -> Symbol:
        return self._norm(whiten, self.offset)

    def _norm(self, whiten: Any, offset: np.ndarray) -> Symbol:
        """The triangular factor R of a QR decomposition gives the same lengths, and is far smaller."""
        factor = np.transpose(np.linalg.qr(whiten(np.vstack([self.rows, offset])).T, mode="r"))
        return sqrt((self.weights @ constant(factor[:-1], "norm_factor") + factor[-1]).squared_norm())


def _padded(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row of a sparse matrix, filled up with zeros to one length."""
    counts = np.diff(matrix.indptr)
    is_stored = np.arange(counts.max()) < counts[:, None]
    columns, values = np.full(is_stored.shape, matrix.indices[0]), np.zeros(is_stored.shape)
    columns[is_stored], values[is_stored] = matrix.indices, matrix.data
    return columns, values


class Formula:
    """What `predict` and `estimate_error` give for a symbolic batch. A model without a formula is refused."""

    def __init__(self, model: Surrogate, batch: SymbolicBatch) -> None:
        coefficients = model.formula(batch)
        if coefficients is None:
            raise InputError(
                f"This {model.record.get('model')} model cannot be exported, because the formats cannot hold it "
                "exactly. Use it from Python. These can be exported: every model that is linear in its inputs, "
                "pg-varmion-direct, and pg-varmion-reduced for a linear PDE with separable parameters."
            )
        self.model, self.batch, self.coefficients = model, batch, coefficients
        self.solution = Solution(
            model, coefficients.weights, _nodal_rows(model, coefficients), model.offset_values.ravel()
        )

    @cached_property
    def estimated_error(self) -> Symbol:
        """It follows `checking.estimate`."""
        model, errors = self.model, self.model.error_formula(self.batch, self.coefficients)
        if model.offset is not None and "problem_definition" not in model.record:
            cancellation = self.solution.response_norm(np.asarray) / self.solution.norm(np.asarray)
            errors = errors * maximum(cancellation / HARMLESS_CANCELLATION, 1)
        return hypot(errors, self._error_of_mesh()).named("estimated_error")

    def _error_of_mesh(self) -> Any:
        record, layout = self.model.record, self.model.layout
        everywhere = record.get("discretisation_error", 0.0)
        if everywhere and "only_for_functions" in record:
            everywhere = where(self.batch.has_only_sources, 0, everywhere)
        if not record.get("edge_errors"):
            return everywhere
        numbers, at_edges = np.arange(len(layout.load_weights)), []
        for load, places in zip(layout.loads, layout.split_loads(numbers[None]), strict=True):
            if load.is_boundary_value and (edge := record["edge_errors"].get(load.name)):
                selection = 1.0 * (numbers[:, None] == places.ravel()[edge["sensors"]])
                jumps = self.batch.times(selection, "edge_sensors") - np.array(edge["values"])
                at_edges.append(edge["error"] ** 2 * jumps.squared_norm() / jumps.size)
        size = self.solution.response_norm(lambda rows: layout.norm.whiten(rows.reshape(-1, *layout.nodes.shape)))
        return hypot(everywhere, sqrt(joined(at_edges).sums()) / maximum(size, TINY))


def _nodal_rows(model: Surrogate, coefficients: Combination) -> np.ndarray:
    """The response at the output nodes to each of the weights."""
    rows = np.eye(coefficients.weights.size) if coefficients.rows is None else coefficients.rows
    no_batch: Any = None  # Only models without a formula need one here.
    return model.nodal_response(no_batch, model.as_tensor(rows)).numpy()
