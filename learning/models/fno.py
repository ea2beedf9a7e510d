"""The Fourier neural operator of the paper's comparison (its section 4.2)."""

from dataclasses import replace
from itertools import product
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import gelu

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.box import to_unit
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.core.base import Response
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.layers.fourier import FourierLayer, Pointwise
from pgvarmion.learning.layers.pairs import Pairs
from pgvarmion.learning.models.network import Network
from pgvarmion.learning.numerics.tensors import at_points, bounded_resample, resample


class FNO(Network):
    """Lifting, Fourier layers and a shallow projection, on the output nodes.

    The transform runs over the nodes' indices, which maps a Gauss-Legendre grid to a uniform one. It keeps so
    few modes that a matrix product is faster than the FFT. An input on a face is a channel that is constant along
    the face's normal.
    """

    architecture = "fno"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | {
        "lift": "lift",
        "layers": "layers",
        "local": "local",
        "kernel": "kernel",
        "widen": "widen",
        "project": "project",
    }
    analysis: Tensor
    synthesis: Tensor
    positions: Tensor
    component_scales: Tensor

    def build(self) -> None:
        layout, recipe = self.layout, self.recipe
        self.grid = layout.nodes.plain
        shape = np.array(self.grid.shape)
        # The values are real, so of each pair of frequencies ±k one is enough.
        candidates = product(*(range(1 - count, count) for count in np.minimum(recipe.modes, (shape + 1) // 2)))
        frequencies = np.array([k for k in candidates if k >= (0,) * len(k)])
        angles = 2 * np.pi * (frequencies / shape) @ np.indices(self.grid.shape).reshape(len(shape), -1)
        transform = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
        self.constant("analysis", transform.reshape(2 * len(frequencies), -1) / self.grid.size)
        self.constant(
            "synthesis",
            (transform * np.where(frequencies.any(axis=1), 2, 1)[:, None, None]).reshape(2 * len(frequencies), -1),
        )
        # The last row, of ones, carries the bias of the lifting.
        self.constant("positions", np.vstack([to_unit(self.grid.points, layout.box).T, np.ones(self.grid.size)]))
        self.lift = Pointwise(len(layout.loads) + len(layout.fields) + layout.dimension, recipe.width)
        self.layers = torch.nn.ModuleList(FourierLayer(recipe.width, len(frequencies)) for _ in range(recipe.layers))
        self.widen = Pointwise(recipe.width, recipe.projection_width)
        self.project = Pointwise(recipe.projection_width, layout.components.count)
        self.constant("component_scales", layout.components.relative_scales)

    def channels(self, loads: Tensor, fields: list[Tensor], sensors: PointSet) -> Tensor:
        """Loads at the model's sensors and fields at `sensors`, interpolated to (samples, channels, nodes)."""
        layout = self.layout
        pairs = zip(layout.split_loads(loads / self.input_scale), layout.load_grids(), strict=True)
        channels = [resample(values, grid, self.grid) for values, grid in pairs]
        for trained, values in zip(layout.fields.values(), fields, strict=True):
            channels.append(trained.centred(bounded_resample(values, sensors, self.grid), torch.log))
        return torch.stack([each.flatten(1) for each in channels], 1)

    def training_rows(self, data: Dataset) -> tuple[Tensor, Tensor | None]:
        fields = [self.as_tensor(data.arrays[each.name]) for each in self.layout.field_inputs]
        channels = self.channels(self.as_tensor(replace(data, layout=self.layout).loads), fields, self.layout.sensors)
        if "f_nodes" in data.arrays:
            channels[:, 0] = self.as_tensor(flat(np.asarray(data.arrays["f_nodes"]))) / self.input_scale[0]
        return channels, None

    def at_nodes(self, rows: Tensor, mu: Tensor | None, pairs: Pairs | None) -> Tensor:
        samples = len(rows)
        given = torch.cat([rows.transpose(0, 1), self.positions[:, None].expand(-1, samples, -1)])
        first, *others = self.layers
        lift = torch.cat([self.lift.weight, self.lift.bias[:, None]], dim=1)
        hidden = first(given.flatten(1), self.analysis, self.synthesis, lift)
        for layer in others:
            hidden = layer(gelu(hidden), self.analysis, self.synthesis)
        u = (self.project(gelu(self.widen(hidden))).T * self.component_scales).reshape(samples, -1)
        return u if pairs is None else pairs.pick(u)

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Response:
        channels = self.channels(batch.rows(self.layout.sensors), batch.fields, batch.sensors)
        u = self.at_nodes(channels, None, None) * self.output_scale
        nodes = self.layout.nodes
        return Response(u if points is None else at_points(u.view(-1, *nodes.shape), nodes, points), u)

    def stored_response(self, data: Dataset) -> Tensor:
        return self.at_nodes(*self.training_rows(data), None) * self.output_scale
