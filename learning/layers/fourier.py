"""The layers of the Fourier neural operator. They take values as (channels, samples × nodes), for wide products."""

import torch
from torch import Tensor


class Pointwise(torch.nn.Linear):
    """A linear layer that acts at each node."""

    def forward(self, input: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, input)


def _transform(values: Tensor, matrix: Tensor) -> Tensor:
    """Apply a (2 · modes, nodes) matrix to (channels, samples × nodes) values: (modes, 2 · channels, samples)."""
    return torch.mm(matrix, values.view(-1, matrix.shape[1]).T).view(len(matrix) // 2, 2 * len(values), -1)


def _transposed_transform(spectrum: Tensor, matrix: Tensor) -> Tensor:
    """The transpose of `_transform`: (modes, 2 · channels, samples) -> (channels, samples × nodes)."""
    return torch.mm(spectrum.view(len(matrix), -1).T, matrix).view(spectrum.shape[1] // 2, -1)


class FourierLayer(torch.nn.Module):
    """W h + b + F⁻¹(K · F h). A complex weight of K is stored, and counted, as two real ones."""

    places: Tensor
    signs: Tensor

    def __init__(self, width: int, modes: int) -> None:
        super().__init__()
        self.local = Pointwise(width, width)
        self.kernel = torch.nn.Parameter(torch.rand(2, modes, width, width) / width**2)
        # Multiplying by K is the real matrix [[Re K, −Im K], [Im K, Re K]]. These arrays assemble it in one step.
        real, imaginary = torch.arange(self.kernel.numel()).view_as(self.kernel)
        places = torch.cat([torch.cat([real, imaginary], 2), torch.cat([imaginary, real], 2)], 1)
        signs = torch.tensor([[1.0, -1.0], [1.0, 1.0]]).kron(torch.ones(width, width))
        self.register_buffer("places", places, persistent=False)
        self.register_buffer("signs", signs, persistent=False)

    def forward(self, values: Tensor, analysis: Tensor, synthesis: Tensor, lift: Tensor | None = None) -> Tensor:
        """The layer's result for h = `values`, or for h = lift @ values. F and F⁻¹ are (2 · modes, nodes) matrices.

        It is cheaper to lift the weights than the values, which have few channels and need no gradient.
        """
        weight, bias = self.local.weight, self.local.bias
        kernel = self.kernel.flatten().index_select(0, self.places.flatten()).view_as(self.places) * self.signs
        if lift is not None:
            weight, kernel = weight @ lift, (kernel.view(-1, len(lift)) @ lift).view(*kernel.shape[:2], -1)
        mixed = torch.bmm(kernel, _transform(values, analysis))
        return torch.addmm(bias[:, None], weight, values) + _transposed_transform(mixed, synthesis)
