"""The terms of the paper's error theorem (its section 3.2), measured sample by sample."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.line import gauss
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import hdf5
from pgvarmion.learning.model import Model
from pgvarmion.problem.random_inputs import draw
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions


def error_terms(model: Model, weighting: Weighting, data: Dataset) -> dict[str, np.ndarray]:
    """The terms of the theorem, as (samples,) arrays. Below, ℓ_v = (f, v) + (η, v)_Γ and |v|² = vᵀM⁻¹v.

    norm: ‖u‖.  total: E = ‖u − û‖.  projection: E_Φ = ‖u − ū‖.  network: E_Ψ = ‖ū − û‖.
    weighting: |ℓ_ψ − ℓ_ψ̂|.  quadrature: |ℓ_ψ̂ − ℓ_ψ̂,h|.
    bound: E_Φ + Σ_i (‖f‖ ‖ψ_i − ψ̂_i‖ + ‖η‖ ‖ψ_i − ψ̂_i‖_Γ + |ℓ_ψ̂ − ℓ_ψ̂,h|_i) / √λ_min.

    The bound is the theorem's before its last step, which brings in two constants that are not known.
    """
    layout, problem, psi = data.layout, data.problem, weighting.psi
    assert problem is not None and model.basis is not None and not layout.driven
    if isinstance(psi, NodalFunctions):
        integrals = {load: _Integrals(model, psi, load.grid(psi.nodes, layout.box)) for load in layout.loads}
    else:
        assert isinstance(psi, TensorFunctions)
        rule = Grid.from_rules([gauss(factor.edges, 4) for factor in psi.factors]).revolved(problem.radial_power)
        integrals = {load: _GridIntegrals(model, psi, load.grid(rule, layout.box)) for load in layout.loads}
    projection, mass = Projection(model.basis, layout.norm), layout.gram(model.basis)
    inverse_root = np.linalg.inv(np.linalg.cholesky(mass))
    blocks = []
    for block in data.blocks(500):
        inputs = draw(problem, data.origin["dataset"], data.origin["seed"], block.indices)
        with_true, with_learned = np.sum([each.moments(inputs[load]) for load, each in integrals.items()], axis=0)
        cauchy_schwarz = sum(each.norms(inputs[load]) * each.psi_misfit for load, each in integrals.items())
        with torch.no_grad():
            beta = model.predictor(model.stored_batch(block)).numpy()
        quadrature = with_learned - beta @ mass
        u = block.response
        best, predicted = projection(u), np.tensordot(beta, projection.values, 1)
        floor = layout.norm(u - best)
        blocks.append(
            {
                "norm": layout.norm(u),
                "total": layout.norm(u - predicted),
                "projection": floor,
                "network": layout.norm(best - predicted),
                "weighting": np.linalg.norm((with_true - with_learned) @ inverse_root.T, axis=1),
                "quadrature": np.linalg.norm(quadrature @ inverse_root.T, axis=1),
                "bound": floor + (cauchy_schwarz + np.abs(quadrature).sum(axis=1)) * np.linalg.norm(inverse_root, 2),
            }
        )
    return {name: np.concatenate([terms[name] for terms in blocks]) for name in blocks[0]}


class _Integrals:
    """The theorem's integrals over the domain or a face, by a quadrature that resolves the true ψ."""

    def __init__(self, model: Model, psi: Functions, points: PointSet) -> None:
        self.points = points
        true, learned = psi.on(points), model.weighting_functions(points.points).reshape(-1, *points.shape)
        self.psi = np.concatenate([true, learned])
        self.psi_misfit = self._norms(true - learned).sum()  # Σ_i ‖true ψ_i − learned ψ_i‖

    def _norms(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt((self.points.weighted(values) * flat(values)).sum(axis=1))

    def moments(self, load: TensorFunctions) -> Any:
        """The integrals (f, ψ) and (f, ψ̂): (2, samples, N)."""
        return np.array(np.hsplit(self.points.weighted(load.on(self.points)) @ flat(self.psi).T, 2))

    def norms(self, load: TensorFunctions) -> np.ndarray:
        """The L2 norm of each sample of the load."""
        return self._norms(load.on(self.points))


class _GridIntegrals(_Integrals):
    """The theorem's integrals on a grid, axis by axis. All samples of a load share their functions of one axis."""

    points: Grid
    _table: np.ndarray | None = None

    def _weighted(self, load: TensorFunctions) -> list[np.ndarray]:
        return [
            factor(x).T * w for factor, x, w in zip(load.factors, self.points.nodes, self.points.weights, strict=True)
        ]

    def moments(self, load: TensorFunctions) -> Any:
        if self._table is None:
            self._table = flat(by_axis(self._weighted(load), self.psi))
        return np.array(np.hsplit(flat(load.coefficients) @ self._table.T, 2))

    def norms(self, load: TensorFunctions) -> np.ndarray:
        grams = [
            w @ factor(x) for w, factor, x in zip(self._weighted(load), load.factors, self.points.nodes, strict=True)
        ]
        return np.sqrt(flat(by_axis(grams, load.coefficients) * load.coefficients).sum(axis=1).clip(0))


def write_error_terms(path: str | Path, model: Model, psi: Weighting, tests: list[Dataset], /, **labels: str) -> None:
    """The `labels` are the names that a study has for the problem and the model."""
    terms = [error_terms(model, psi, data) for data in tests]
    names = [data.origin["dataset"] for data in tests]
    with hdf5.create(path, "errors", datasets=names, **model.record | labels) as writer:
        writer.name_entries(dataset=names)
        for name in terms[0]:
            writer.array(name, [each[name] for each in terms], ["dataset", "sample"])
