"""The grid of a learned form, with its inputs and its trial space there."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import FACES, Box
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.line import reconstruction
from pgvarmion.geometry.points import Interpolation, PointSet
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import at_points, bounded_resample, interpolated, is_transformed, resample
from pgvarmion.learning.predictors.form.scheme import GridInputs
from pgvarmion.learning.space import TrialSpace
from pgvarmion.problem.input_kinds import FLUX, FORCING, Input
from pgvarmion.spaces.functions import Functions


def sorted_grid(axes: Sequence[np.ndarray], box: Box) -> Grid:
    """The grid with these nodes in rising order along each axis, as the scheme needs them."""
    shape = tuple(map(len, axes))
    if min(shape) < 4:
        raise InputError(f"The grid has only {shape} nodes. Give learned-form at least 4 nodes on each axis.")
    return Grid.from_nodes([np.sort(x) for x in axes], box)


def finest_grid(layout: Layout) -> Grid:
    """The form's own grid. On each axis it has the sensors or the output nodes, whichever are more."""
    pairs = zip(as_grid(layout.nodes).nodes, as_grid(layout.sensors).nodes, strict=True)
    return sorted_grid([max(pair, key=len) for pair in pairs], layout.box)


def grid_for(batch: Batch, own: Grid) -> Grid:
    """The grid to solve on: the form's own, or that on which the caller gave the inputs."""
    if batch.sensors is batch.layout.sensors:
        return own
    return sorted_grid(as_grid(batch.sensors, "learned-form").nodes, batch.layout.box)


class GridSpace(TrialSpace):
    """The coefficients are the (samples, *grid) values of û itself, on the `grid_for` the batch."""

    follows_inputs = True

    def __init__(self, layout: Layout, basis: Functions) -> None:
        super().__init__(layout, basis)
        self.grid = finest_grid(layout)

    def at_nodes(self, coefficients: Tensor, batch: Batch) -> Tensor:
        u = resample(coefficients, grid_for(batch, self.grid), self.layout.nodes).flatten(1)
        return u if self.offset is None else u - self.offset

    def at_points(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        return at_points(coefficients, grid_for(batch, self.grid), points) - self.offset_at(points)

    def gradients(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        of_u = [interpolated(coefficients, each) for each in grid_for(batch, self.grid).gradients_at(points)]
        return torch.stack(of_u, dim=2) - self.offset_gradients(points)


def inputs_on_grid(
    batch: Batch, grid: Grid, f_scale: float, u_scale: float, u_range: Sequence[float], like: Tensor
) -> GridInputs:
    """Interpolate a batch to the grid, in units in which the longest side, `f_scale` and `u_scale` are 1.

    The results have the precision and the device of the tensor `like`.
    """
    layout, loads = batch.layout, _loads_on(grid, batch)
    ranges = [*layout.fields.values(), *layout.parameters.values()]
    variables = [bounded_resample(values, batch.sensors, grid) for values in batch.fields]
    for each, mu in zip(layout.parameters.values(), () if batch.mu is None else batch.mu.T, strict=True):
        variables.append(each.uncentred(mu.view(-1, *[1] * layout.dimension).expand(-1, *grid.shape)))

    def stacked(columns: list[Tensor]) -> Tensor:
        return torch.stack(columns, dim=1) if columns else like.new_zeros(len(batch), 0, *grid.shape)

    def centred(scale: str) -> Tensor:
        """The fields and parameters, mapped to [−1, 1] on this scale. A range that is not positive is always linear."""
        scales = [each.model_copy(update={"scale": scale if each.range[0] > 0 else "linear"}) for each in ranges]
        return stacked([each.centred(values, torch.log) for each, values in zip(scales, variables, strict=True)])

    positive = [(each.range[0], values) for each, values in zip(ranges, variables, strict=True) if each.range[0] > 0]
    return GridInputs(
        axes=[(x - low) / layout.length for x, (low, _) in zip(grid.nodes, layout.box, strict=True)],
        sides=[(high - low) / layout.length for low, high in layout.box],
        f=loads[Input(FORCING)] / f_scale if layout.forced else None,
        fluxes={FACES[each.key]: loads[each] / (f_scale * layout.length) for each in loads if each.kind is FLUX},
        dirichlet={FACES[each.key]: loads[each] / u_scale for each in loads if each.is_boundary_value},
        log_scaled=centred("log"),
        linear_scaled=centred("linear"),
        reciprocals=stacked([lowest / values for lowest, values in positive]),
        field_count=len(layout.fields),
        u_range=(u_range[0] / u_scale, u_range[1] / u_scale),
    )


def _loads_on(grid: Grid, batch: Batch) -> dict[Input, Tensor]:
    layout = batch.layout
    bring = _reconstructed if layout.has_smooth_loads and batch.sensors is layout.sensors else resample
    entries = zip(layout.loads, batch.loads, layout.load_grids(batch.sensors), strict=True)
    return {load: bring(values, given, load.grid(grid, layout.box), layout.box) for load, values, given in entries}


def _reconstructed(values: Tensor, sensors: PointSet, target: PointSet, box: Box) -> Tensor:
    """Interpolate by the spline on which a formula was projected. Another would change the load's integral."""
    entries = zip(sensors.axes, box, target.axes, strict=True)
    matrices = [None if np.array_equal(old, new) else reconstruction(old, ends, new) for old, ends, new in entries]
    return interpolated(values, Interpolation(matrices))


def require_positive_fields(batch: Batch) -> None:
    """Refuse values ≤ 0 in a field that was always positive in training, because the form takes its logarithm."""
    for (name, trained), values in zip(batch.layout.fields.items(), batch.fields, strict=True):
        if trained.range[0] > 0 and not is_transformed(values) and (values <= 0).any():
            raise InputError(f"The field {name} has values ≤ 0. Give positive values, as all training samples had.")
