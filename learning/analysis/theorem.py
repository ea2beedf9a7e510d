"""The terms of the paper's error theorem, measured sample by sample."""

from pathlib import Path

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.grid import Grid, gauss
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.io import hdf5
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.base.trial import PetrovGalerkin
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.random_inputs import draw
from pgvarmion.spaces.projection import Projection
from pgvarmion.spaces.tensor import Functions


def error_terms(model: PetrovGalerkin, psi: Functions, data: Dataset) -> dict[str, np.ndarray]:
    """(samples,) arrays for generated data, where ℓ_v = (f, v) + (η, v)_Γ and |v|² = vᵀM⁻¹v:

    norm: ‖u‖.  total: E = ‖u − û‖.  projection: E_Φ = ‖u − ū‖.  network: E_Ψ = ‖ū − û‖.
    weighting: |ℓ_ψ − ℓ_ψ̂|.  quadrature: |ℓ_ψ̂ − ℓ_ψ̂,h|.
    bound: E_Φ + Σ_i (‖f‖ ‖ψ_i − ψ̂_i‖ + ‖η‖ ‖ψ_i − ψ̂_i‖_Γ + |ℓ_ψ̂ − ℓ_ψ̂,h|_i) / √λ_min.

    The bound is the theorem's before its last step, which brings in two constants that are not known.
    """
    layout, problem = data.layout, Problem.from_dict(data.origin["problem_definition"])
    projection, mass = Projection(model.basis, layout.norm), model.basis.gram(layout.slope_weight)
    inverse_root = np.linalg.inv(np.linalg.cholesky(mass))
    grids = layout.load_grids(Grid.from_rules([gauss(factor.edges, 4) for factor in psi.factors]))
    true = [psi.on(grid) for grid in grids]
    learned = [model.weighting_functions(grid.points).reshape(-1, *grid.shape) for grid in grids]
    misfits = [
        np.sqrt(flat((a - b) ** 2 * g.volumes).sum(axis=1)).sum() for a, b, g in zip(true, learned, grids, strict=True)
    ]
    moments: dict[int, np.ndarray] = {}
    rows = []
    for block in data.blocks(500):
        indices = range(block.first_sample, block.first_sample + len(block))
        inputs = draw(problem, data.origin["dataset"], data.origin["seed"], indices)
        exact, product = np.zeros((len(block), 2 * len(mass))), np.zeros(len(block))
        for index, (field, grid) in enumerate(zip([inputs[load] for load in layout.loads], grids, strict=True)):
            values = [factor(x) for factor, x in zip(field.factors, grid.nodes, strict=True)]
            weighted = [v.T * w for v, w in zip(values, grid.weights, strict=True)]
            if index not in moments:
                moments[index] = flat(by_axis(weighted, np.concatenate([true[index], learned[index]])))
            exact += flat(field.coefficients) @ moments[index].T
            squares = by_axis([w @ v for w, v in zip(weighted, values, strict=True)], field.coefficients)
            product += np.sqrt(flat(squares * field.coefficients).sum(axis=1).clip(0)) * misfits[index]
        with torch.no_grad():
            beta = model.coefficients(*model.rows(block)).numpy()
        of_true, of_learned = np.hsplit(exact, 2)
        quadrature = of_learned - beta @ mass
        u = block.response
        best, predicted = projection(u), np.tensordot(beta, projection.values, 1)
        floor = layout.norm(u - best)
        rows.append(
            {
                "norm": layout.norm(u),
                "total": layout.norm(u - predicted),
                "projection": floor,
                "network": layout.norm(best - predicted),
                "weighting": np.linalg.norm((of_true - of_learned) @ inverse_root.T, axis=1),
                "quadrature": np.linalg.norm(quadrature @ inverse_root.T, axis=1),
                "bound": floor + (product + np.abs(quadrature).sum(axis=1)) * np.linalg.norm(inverse_root, 2),
            }
        )
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def write_error_terms(path: str | Path, model: Model, psi: Functions, tests: list[Dataset]) -> None:
    assert isinstance(model, PetrovGalerkin)
    terms = [error_terms(model, psi, data) for data in tests]
    with hdf5.create(path, "errors", datasets=[data.origin["dataset"] for data in tests], **model.record) as writer:
        for name in terms[0]:
            writer.array(name, [each[name] for each in terms], ["dataset", "sample"])
