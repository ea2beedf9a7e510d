"""The Fourier neural operator of the paper's comparison (its section 4.2)."""

from itertools import product

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import gelu

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.box import to_unit
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import bounded_resample, register_constants, resample, without_round_off
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.predictors.wrappers import Scaled, root_mean_squares
from pgvarmion.learning.space import TrialSpace


def build(setup: Setup) -> tuple["OnNodes", TrialSpace]:
    return OnNodes(FNO(setup), setup), TrialSpace(setup.layout)


class OnNodes(Scaled):
    """The predictor of a network that takes each load and each field as a channel on the output nodes."""

    def load_scales(self, data: Dataset) -> np.ndarray:
        return np.repeat(root_mean_squares(data), [grid.size for grid in data.layout.load_grids()])

    def rows(self, batch: Batch) -> Tensor:
        """The inputs, interpolated to (samples, channels, nodes)."""
        layout, grid = batch.layout, batch.layout.nodes.plain
        pairs = zip(layout.split_loads(super().rows(batch)), layout.load_grids(), strict=True)
        channels = [resample(values, sensors, grid) for values, sensors in pairs]
        if batch.f_at_nodes is not None:
            channels[0] = batch.f_at_nodes / self.input_scale[0]
        for trained, values in zip(layout.fields.values(), batch.fields, strict=True):
            channels.append(trained.centred(bounded_resample(values, batch.sensors, grid), torch.log))
        return torch.stack([each.flatten(1) for each in channels], 1)


class FNO(torch.nn.Module):
    """Lifting, Fourier layers and a shallow projection, on the output nodes.

    The transform runs over the nodes' indices, which maps a Gauss-Legendre grid to a uniform one. It keeps so
    few modes that a matrix product is faster than the FFT. An input on a face is a channel that is constant along
    the face's normal.
    """

    analysis: Tensor
    synthesis: Tensor
    positions: Tensor
    component_scales: Tensor

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        layout, recipe = setup.layout, setup.recipe
        grid = layout.nodes.plain
        shape = np.array(grid.shape)
        # The values are real, so of each pair of frequencies ±k one is enough.
        candidates = product(*(range(1 - count, count) for count in np.minimum(recipe.modes, (shape + 1) // 2)))
        frequencies = np.array([k for k in candidates if k >= (0,) * len(k)])
        angles = 2 * np.pi * (frequencies / shape) @ np.indices(grid.shape).reshape(len(shape), -1)
        transform = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
        doubled = transform * np.where(frequencies.any(axis=1), 2, 1)[:, None, None]
        register_constants(
            self,
            analysis=without_round_off(transform.reshape(2 * len(frequencies), -1) / grid.size),
            synthesis=without_round_off(doubled.reshape(2 * len(frequencies), -1)),
            # The last row, of ones, carries the bias of the lifting.
            positions=np.vstack([to_unit(grid.points, layout.box).T, np.ones(grid.size)]),
            component_scales=layout.components.relative_scales,
        )
        self.lift = Pointwise(len(layout.loads) + len(layout.fields) + layout.dimension, recipe.width)
        self.layers = torch.nn.ModuleList(FourierLayer(recipe.width, len(frequencies)) for _ in range(recipe.layers))
        self.widen = Pointwise(recipe.width, recipe.projection_width)
        self.project = Pointwise(recipe.projection_width, layout.components.count)

    def forward(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        """(samples, channels, nodes) -> (samples, nodes · components)."""
        samples = len(rows)
        given = torch.cat([rows.transpose(0, 1), self.positions[:, None].expand(-1, samples, -1)])
        first, *others = self.layers
        lift = torch.cat([self.lift.weight, self.lift.bias[:, None]], dim=1)
        hidden = first(given.flatten(1), self.analysis, self.synthesis, lift)
        for layer in others:
            hidden = layer(gelu(hidden), self.analysis, self.synthesis)
        return (self.project(gelu(self.widen(hidden))).T * self.component_scales).reshape(samples, -1)


class Pointwise(torch.nn.Linear):
    """A linear layer that acts at each node. Like `FourierLayer`, it takes (channels, samples × nodes) values."""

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
