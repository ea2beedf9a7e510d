"""The predictor of a user's torch module, which maps the inputs at the sensors to u at the output nodes."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import bounded_resample, is_transformed, register_constants
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.predictors.user_code import UserModule, UserSetup, built_by
from pgvarmion.learning.predictors.wrappers import Scaled, root_mean_squares
from pgvarmion.learning.space import TrialSpace

_VALUES_AT_ONCE = 250_000  # of the inputs and solutions. A module may need a hundred times as much memory inside.


def build(setup: Setup) -> tuple["OnSensors", TrialSpace]:
    given = UserSetup(setup.layout, setup.basis, input_shape(setup.layout))
    module = built_by(setup.recipe.model, "model", given, arguments=setup.recipe.arguments)
    predictor = OnSensors(UserModule(module, "model", given.f_shape, given.u_shape), setup._replace(drifts=False))
    return predictor, TrialSpace(setup.layout, setup.basis if given.was_basis_used else None)


def input_shape(layout: Layout) -> tuple[int, ...]:
    """The shape of the sensors, with a last axis for the inputs if there are several. Numbers alone are a list."""
    if all(each.is_number for each in layout.inputs):
        return (len(layout.inputs),)
    return layout.sensors.shape + (len(layout.inputs),) * (len(layout.inputs) > 1)


class OnSensors(Scaled):
    """Each input is a channel on the sensors. For an input on a face, a sensor takes the nearest value there."""

    inner: UserModule
    places: Tensor  # for each entry of the module's input, its place among the loads, the fields and the parameters
    component_scales: Tensor

    def __init__(self, module: UserModule, setup: Setup) -> None:
        super().__init__(module, setup)
        layout, start, channels = setup.layout, 0, []
        points = layout.sensors.points[: torch.Size(module.input_shape).numel() // len(layout.inputs)]
        for each in layout.inputs:
            own = each.grid(layout.sensors, layout.box).points
            channels.append(
                start + (np.arange(len(own)) if each.kind.support == "domain" else KDTree(own).query(points)[1])
            )
            start += len(own)
        self.register_buffer("places", torch.from_numpy(np.stack(channels, axis=1).ravel()), persistent=False)
        register_constants(self, component_scales=layout.components.relative_scales)

    def load_scales(self, data: Dataset) -> np.ndarray:
        return np.repeat(root_mean_squares(data), [grid.size for grid in data.layout.load_grids()])

    def rows(self, batch: Batch) -> Tensor:
        """Loads have the root mean square 1 in training. The range of a field or a parameter is mapped to [−1, 1]."""
        layout, columns = batch.layout, [super().rows(batch)]
        for trained, values in zip(layout.fields.values(), batch.fields, strict=True):
            columns.append(
                trained.centred(bounded_resample(values, batch.sensors, layout.sensors), torch.log).flatten(1)
            )
        columns += [] if batch.mu is None else [batch.mu]
        return torch.cat(columns, dim=1).index_select(1, self.places).unflatten(1, self.inner.input_shape)

    def scaled(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        return (self.inner(rows) * self.component_scales).flatten(1)

    def forward(self, batch: Batch) -> Tensor:
        rows, size = self.rows(batch), max(1, _VALUES_AT_ONCE // (len(self.places) + batch.layout.nodes.size))
        pieces = [rows] if is_transformed(rows) else rows.split(size)
        return torch.cat([self.scaled(each, None) for each in pieces]) * self.output_scale
