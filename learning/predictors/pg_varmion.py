"""PG-VarMiON in plain torch.

Numbers in brackets are the equations of "An optimal Petrov-Galerkin framework for operator networks" by Charles et al.
`scaled_varmion.py` adds scaling and parameters to this module, and so builds the model "pg-varmion".
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor


class PGVarMiON(torch.nn.Module):
    """The Petrov-Galerkin variationally mimetic operator network. A call gives the coefficients β of û.

    Let Φ be the trial functions, M their mass matrix, and ū the coefficients of the best approximation of u by them.
    The weighting functions Ψ are the adjoint solutions with (u, Φ) = (f, Ψ) + (η, Ψ)_Γ, where η is the flux on the
    Neumann faces Γ. So the optimal Petrov-Galerkin method is M ū = (f, Ψ) + (η, Ψ)_Γ (3.5). This module mimics it, with
    one network 𝒩 in place of M⁻¹Ψ:

        β = A G F + Aᵇ Gᵇ N     (3.7)
        û(x) = β·Φ(x)           (3.8)
        Ψ̂(x) = M 𝒩(x)           (3.6)

    F holds f at the sensors x_k, G their quadrature weights γ_k, and A_ik = 𝒩_i(x_k). N, Gᵇ and Aᵇ are the same for η.
    Here the boundary sensors follow the others in one list, so both terms of (3.7) are one sum. The caller applies Φ.

    Parameters
    ----------
    network : a module from (sensors, d) points to (sensors, modes) values. Times the cut-off, it is 𝒩.
    sensors : the (sensors, d) points x_k.
    weights : their quadrature weights γ_k.
    cutoff : at each sensor, the value of a function that is 0 on the Dirichlet faces, such as the paper's (4.4).

    Examples
    --------
    Learn −u″ = f on (0, 1) with u = 0 at both ends, from sums of sines and their exact solutions:

    >>> import torch
    >>> _ = torch.manual_seed(0)
    >>> x, k = (torch.arange(40) + 0.5) / 40, torch.pi * torch.arange(1, 5)[:, None]
    >>> phi, amplitudes = torch.sin(k * x), torch.randn(200, 4)
    >>> f, u = amplitudes @ phi, amplitudes @ (phi / k**2)
    >>> model = PGVarMiON(HatNetwork([1, 20, 20, 4]), x[:, None], torch.full((40,), 1 / 40), cutoff=4 * x * (1 - x))
    >>> optimizer = torch.optim.Adam(model.parameters(), lr=0.003)
    >>> for step in range(500):
    ...     optimizer.zero_grad()
    ...     (model(f) @ phi - u).square().mean().backward()  # the loss (3.12)
    ...     optimizer.step()
    >>> bool((model(f) @ phi - u).norm() < 0.05 * u.norm())
    True
    """

    sensors: Tensor
    weights: Tensor
    cutoff: Tensor

    def __init__(self, network: torch.nn.Module, sensors: Tensor, weights: Tensor, cutoff: Tensor) -> None:
        super().__init__()
        self.network = network
        self.register_buffer("sensors", sensors, persistent=False)
        self.register_buffer("weights", weights, persistent=False)
        self.register_buffer("cutoff", cutoff, persistent=False)

    def forward(self, loads: Tensor) -> Tensor:
        """β_i = Σ_k γ_k 𝒩_i(x_k) loads_k (3.7): (samples, sensors) -> (samples, modes)."""
        return loads @ (self.network(self.sensors) * (self.weights * self.cutoff)[:, None])


class Hat(torch.nn.Module):
    def forward(self, z: Tensor) -> Tensor:
        """relu(z) − relu(2z − 2) + relu(z − 2) (4.3), as max(0, 1 − |z − 1|)."""
        return (1 - (z - 1).abs()).relu_()


class HatNetwork(torch.nn.Module):
    """The paper's network (its section 4.2): dense layers of these `widths`, each hidden one with an `activation()`.

    Its inputs should lie between 0 and 1.
    """

    def __init__(
        self, widths: Sequence[int], last_bias: bool = True, activation: Callable[[], torch.nn.Module] = Hat
    ) -> None:
        super().__init__()
        first, *others = (torch.nn.Linear(*pair) for pair in pairwise(widths[:-1]))
        self.inputs = widths[0]
        self.hidden = torch.nn.ModuleList([first, *others])
        self.last = torch.nn.Linear(widths[-2], widths[-1], bias=last_bias)
        self.activations = torch.nn.ModuleList(activation() for _ in self.hidden)
        # A hat is flat outside [0, 2], so torch's initial weights would leave half of the units without a gradient.
        # Instead each first-layer unit bends at a random point of the box, and later hats start on their rising side.
        bend = 1.0 if activation is Hat else 0.0
        with torch.no_grad():
            first.weight.uniform_(-3, 3)
            first.bias.copy_(bend - (first.weight * torch.rand_like(first.weight)).sum(dim=1))
            for layer in others:
                layer.bias.add_(bend / 2)

    def features(self, values: Tensor) -> Tensor:
        """The values of the last hidden layer."""
        for layer, activation in zip(self.hidden, self.activations, strict=True):
            values = activation(layer(values))
        return values

    def forward(self, values: Tensor) -> Tensor:
        return self.last(self.features(values))
