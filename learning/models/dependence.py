"""Two ways for 𝒩 to depend on the parameters. Each maps z (samples, r) and μ to terms that are linear in z."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor


class Dependence(torch.nn.Module):
    """Its arrays are buffers. `STORED_NAMES` gives each one's name in a file, in the constructor's order."""

    kind: ClassVar[str]
    STORED_NAMES: ClassVar[dict[str, str]]

    def __init__(self, *arrays: Tensor) -> None:
        super().__init__()
        for name, values in zip(self.STORED_NAMES, arrays, strict=True):
            self.register_buffer(name, values, persistent=False)


class Kernel(Dependence):
    """One term per training sample j: (z·z_j) k(μ, μ_j), with a Matérn-5/2 kernel k.

    It resolves sharp changes in μ wherever the samples do, but its cost grows with their number.
    """

    kind = "kernel"
    STORED_NAMES: ClassVar = {"anchors": "anchors", "centres": "centres", "lengths": "lengths"}
    anchors: Tensor
    centres: Tensor
    lengths: Tensor

    def forward(self, z: Tensor, mu: Tensor) -> Tensor:
        if len(mu) > 1 and not mu.requires_grad and (mu == mu[0]).all():
            mu = mu[:1]
        scale = 5**0.5 / self.lengths
        # The fast mode of cdist cancels digits that the ill-conditioned weights need.
        r = torch.cdist(mu * scale, self.centres * scale, compute_mode="donot_use_mm_for_euclid_dist")
        return z @ self.anchors.T * (torch.addcmul(1 + r, r, r, value=1 / 3) * torch.exp(-r))


class Polynomial(Dependence):
    """z_i Π_a T_k(μ_a), for Chebyshev polynomials of the `degrees` (products, parameters) and i < `counts`.

    It is for smooth dependence, takes any number of samples, and predicts fastest.
    """

    kind = "polynomial"
    STORED_NAMES: ClassVar = {"degrees": "degrees", "counts": "counts", "scales": "scales"}
    degrees: Tensor
    counts: Tensor
    scales: Tensor

    @classmethod
    def strongest(cls, energies: np.ndarray, decays: np.ndarray, terms: int) -> "Polynomial":
        """The terms of largest prior variance, energies[i] Π_a decays[a]^k_a; `energies` must not rise."""
        degrees, variances = np.zeros((1, 0), dtype=int), np.ones(1)
        for decay in decays:
            grown = np.multiply.outer(variances, decay ** np.arange(64.0))
            old, new = np.unravel_index(np.argsort(-grown, axis=None, kind="stable")[:terms], grown.shape)
            degrees, variances = np.c_[degrees[old], new], grown[old, new]
        joint = np.multiply.outer(variances, energies)
        counts = np.bincount(np.argsort(-joint, axis=None, kind="stable")[:terms] // len(energies))
        return cls(*(torch.from_numpy(a[: len(counts)]) for a in (degrees, counts, np.sqrt(variances))))

    def forward(self, z: Tensor, mu: Tensor) -> Tensor:
        chebyshev = [torch.ones_like(mu), mu]
        for _ in range(int(self.degrees.max()) - 1):
            chebyshev.append(2 * mu * chebyshev[-1] - chebyshev[-2])
        table = torch.stack(chebyshev, dim=2)
        products = table[:, torch.arange(mu.shape[1]), self.degrees].prod(dim=2) * self.scales
        return torch.cat([z[:, :n] * products[:, p, None] for p, n in enumerate(self.counts.tolist())], dim=1)


DEPENDENCES: dict[str, type[Dependence]] = {cls.kind: cls for cls in (Kernel, Polynomial)}
