"""The switch between torch's gradients and hand-written ones."""

import torch


class HasOwnGradient(torch.nn.Module):
    """A layer with a hand-written gradient, which is faster than torch's but cannot be differentiated again.

    So only the private copy of a network that gradient descent works on uses it.
    """

    uses_own_gradient = False


def use_own_gradients(network: torch.nn.Module) -> None:
    """Switch all layers of the network to their hand-written gradients."""
    for layer in network.modules():
        if isinstance(layer, HasOwnGradient):
            layer.uses_own_gradient = True
