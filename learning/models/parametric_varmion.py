"""PG-VarMiON for a family of problems with parameters μ, whose weights come from a least-squares fit."""

from typing import Any, ClassVar, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.models.trial import PetrovGalerkin
from pgvarmion.learning.numerics.kernels import distances, matern, symbolic_distances
from pgvarmion.learning.numerics.symbols import (
    Combination,
    Symbol,
    constant,
    joined,
)
from pgvarmion.learning.numerics.tensors import is_differentiated
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.storage import read_weighting, write_weighting

_MOST_TERMS = 1_000_000  # At most this many values of terms are computed at once, so that they stay in the cache.


class Dependence(torch.nn.Module):
    """A way for 𝒩 to depend on μ. It maps the (samples, r) encoded loads z and μ to terms T(z, μ), linear in z.

    Its arrays are torch buffers. `STORED_NAMES` maps their names to those in a file, in the constructor's order.
    """

    kind: ClassVar[str]
    STORED_NAMES: ClassVar[dict[str, str]]

    def __init__(self, *arrays: Tensor) -> None:
        super().__init__()
        for name, values in zip(self.STORED_NAMES, arrays, strict=True):
            self.register_buffer(name, values, persistent=False)

    def formula(self, z: Symbol, mu: Symbol) -> Symbol:
        """The terms, for an export."""
        raise NotImplementedError


class Kernel(Dependence):
    """One term per training sample j: (z·z_j) k(μ, μ_j), with a Matérn-5/2 kernel k.

    The z_j are the `anchors` and the μ_j the `centres`. It follows a sharp dependence on μ wherever the samples are
    dense enough, but its cost grows with their number.
    """

    kind = "kernel"
    STORED_NAMES: ClassVar = {"anchors": "anchors", "centres": "centres", "lengths": "lengths"}
    anchors: Tensor
    centres: Tensor
    lengths: Tensor

    def forward(self, z: Tensor, mu: Tensor) -> Tensor:
        """The terms for (samples, r) loads z and (samples, parameters) μ: (samples, training samples)."""
        is_shared = len(mu) > 1 and not is_differentiated(mu) and (mu == mu[0]).all()
        return z @ self.anchors.T * matern(distances(mu[:1] if is_shared else mu, self.centres, self.lengths), 2.5)

    def formula(self, z: Symbol, mu: Symbol) -> Symbol:
        return z @ constant(self.anchors.T, "anchors") * matern(symbolic_distances(mu, self.centres, self.lengths), 2.5)


class Polynomial(Dependence):
    """The terms z_i · s_p · Π_a T_(k_pa)(μ_a), where the T_k are Chebyshev polynomials.

    Each product p of polynomials has a row k_p of `degrees`, a factor s_p in `scales`, and is paired with the first
    `counts[p]` entries of z. It needs a smooth dependence on μ, takes any number of samples, and predicts fastest.
    """

    kind = "polynomial"
    STORED_NAMES: ClassVar = {"degrees": "degrees", "counts": "counts", "scales": "scales"}
    degrees: Tensor
    counts: Tensor
    scales: Tensor

    def __init__(self, *arrays: Tensor) -> None:
        super().__init__(*arrays)
        self.highest, self.widths = int(self.degrees.max()), self.counts.tolist()

    @classmethod
    def strongest(cls, z_variances: np.ndarray, decays: np.ndarray, terms: int) -> "Polynomial":
        """Choose the `terms` terms with the largest prior variance, z_variances[i] · Π_a decays[a]^(k_a).

        `z_variances` must be in falling order.
        """
        degrees, variances = np.zeros((1, 0), dtype=int), np.ones(1)
        for decay in decays:
            grown = np.multiply.outer(variances, decay ** np.arange(64.0))
            old, new = np.unravel_index(np.argsort(-grown, axis=None, kind="stable")[:terms], grown.shape)
            degrees, variances = np.c_[degrees[old], new], grown[old, new]
        joint = np.multiply.outer(variances, z_variances)
        counts = np.bincount(np.argsort(-joint, axis=None, kind="stable")[:terms] // len(z_variances))
        return cls(*(torch.from_numpy(a[: len(counts)]) for a in (degrees, counts, np.sqrt(variances))))

    def forward(self, z: Tensor, mu: Tensor) -> Tensor:
        """The terms for (samples, r) loads z and (samples, parameters) μ: (samples, terms)."""
        table = torch.stack(self._chebyshev(mu), dim=2)
        products = table[:, torch.arange(mu.shape[1]), self.degrees].prod(dim=2) * self.scales
        return torch.cat([z[:, :n] * products[:, p, None] for p, n in enumerate(self.widths)], dim=1)

    def formula(self, z: Symbol, mu: Symbol) -> Symbol:
        table, products = joined(self._chebyshev(mu)).named("chebyshev"), constant(self.scales, "scales")
        for axis, degrees in enumerate(self.degrees.numpy().T):
            products = products * table[degrees * mu.size + axis]
        of_z = np.concatenate([np.arange(width) for width in self.widths])
        return z[of_z] * products.named("products")[np.arange(products.size).repeat(self.widths)]

    def _chebyshev(self, mu: Any) -> list[Any]:
        """T_0(μ), T_1(μ) and so on, up to the highest degree."""
        polynomials = [0 * mu + 1, mu]
        for _ in range(self.highest - 1):
            polynomials.append(2 * mu * polynomials[-1] - polynomials[-2])
        return polynomials


DEPENDENCES: dict[str, type[Dependence]] = {cls.kind: cls for cls in (Kernel, Polynomial)}


class ParametricVarMiON(PetrovGalerkin):
    """û = β·Φ with β = T(z, μ) W, for the terms T of the `dependence` and the `weights` W.

    z holds the integrals of the loads against the fixed functions `shapes`, plus `constant_load`. T is linear in z, so
    𝒩(x; μ) = T(shapes(x), μ) W. `constant_load` is zero unless u for zero loads varies with μ, as it does with fixed
    Dirichlet values.
    """

    architecture = "parametric-varmion"
    operator: Tensor
    constant_load: Tensor

    def __init__(
        self,
        layout: Layout,
        basis: Functions,
        shapes: Weighting,
        constant_load: np.ndarray,
        dependence: Dependence,
        weights: Tensor,
    ) -> None:
        super().__init__(layout, basis)
        self.shapes = shapes
        self.dependence = dependence
        self.weights = torch.nn.Parameter(weights.contiguous(), requires_grad=False)
        self.constant("operator", layout.quadrature_matrix(shapes))
        self.constant("constant_load", constant_load)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        assert mu is not None
        return self._from_loads(torch.addmm(self.constant_load, loads, self.operator), mu)

    def formula(self, batch: SymbolicBatch) -> Combination:
        z = batch.times(self.operator, "operator") + constant(self.constant_load, "constant_load")
        terms = self.dependence.formula(z.named("z"), batch.mu).named("terms")
        return Combination((terms @ constant(self.weights, "weights")).named("beta"))

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        assert mu is not None
        unit = torch.eye(len(self.shapes)).to(self.placement)
        return self.as_tensor(self.shapes.psi.at(points).T) @ self._from_loads(unit, mu.expand(len(unit), -1))

    def _from_loads(self, z: Tensor, mu: Tensor) -> Tensor:
        """β = T(z, μ) W, computed for a few samples at a time: (samples, N)."""
        size = max(1, _MOST_TERMS // len(self.weights))
        pieces = zip(z.split(size), mu.split(size), strict=True)
        return torch.cat([self.dependence(*piece) @ self.weights for piece in pieces])

    def write_weights(self, writer: Writer) -> None:
        write_weighting(writer, "shapes", self.shapes, "shape")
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
        shapes = read_weighting(file, "shapes")
        return cls(layout, basis, shapes, file["constant_load"][()], dependence, weights)
