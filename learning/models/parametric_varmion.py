"""PG-VarMiON for a family of problems, with weights from least squares."""

from typing import Any, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.base.trial import PetrovGalerkin, quadrature_matrix
from pgvarmion.learning.models.dependence import DEPENDENCES, Dependence
from pgvarmion.spaces.storage import read_functions, write_functions
from pgvarmion.spaces.tensor import Functions

_MOST_TERMS = 1_000_000  # at once, so that they stay in the cache


class ParametricVarMiON(PetrovGalerkin):
    """β = terms(z, μ) @ weights, where z = ℓ_h(f, η) of the fixed functions `shapes`, plus `constant_load`.

    The terms are linear in z, so 𝒩(x; μ) = terms(shapes(x), μ) @ weights. `constant_load` is zero unless
    Dirichlet values make u for zero inputs vary with μ.
    """

    architecture = "parametric-varmion"
    operator: Tensor
    constant_load: Tensor

    def __init__(
        self,
        layout: Layout,
        basis: Functions,
        shapes: Functions,
        constant_load: np.ndarray,
        dependence: Dependence,
        weights: Tensor,
    ) -> None:
        super().__init__(layout, basis)
        self.shapes = shapes
        self.dependence = dependence
        self.weights = torch.nn.Parameter(weights.contiguous(), requires_grad=False)
        self.constant("operator", quadrature_matrix(layout, shapes))
        self.constant("constant_load", constant_load)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        assert mu is not None
        return self._from_loads(torch.addmm(self.constant_load, loads, self.operator), mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        assert mu is not None
        unit = torch.eye(len(self.shapes)).to(self.placement)
        return self.as_tensor(self.shapes.at(points).T) @ self._from_loads(unit, mu.expand(len(unit), -1))

    def _from_loads(self, z: Tensor, mu: Tensor) -> Tensor:
        size = max(1, _MOST_TERMS // len(self.weights))
        pieces = zip(z.split(size), mu.split(size), strict=True)
        return torch.cat([self.dependence(*piece) @ self.weights for piece in pieces])

    def write_weights(self, writer: Writer) -> None:
        write_functions(writer, "shapes", self.shapes, "shape")
        writer.array("constant_load", self.constant_load.cpu().numpy(), ["shape"])
        writer.array("term_weights", self.weights.cpu().numpy(), ["term", "mode"])
        writer.describe(dependence=self.dependence.kind)
        for name, values in self.dependence.named_buffers():
            writer.array(f"dependence_{self.dependence.STORED_NAMES[name]}", values.cpu().numpy())

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        kind = DEPENDENCES[file.attrs["dependence"]]
        dependence = kind(*(torch.from_numpy(file[f"dependence_{name}"][()]) for name in kind.STORED_NAMES.values()))
        weights = torch.from_numpy(file["term_weights"][()])
        shapes = read_functions(file, "shapes")
        return cls(layout, basis, shapes, file["constant_load"][()], dependence, weights)
