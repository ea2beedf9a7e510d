"""Training the learned form: preparing the samples, finding weights to start from, and running the fit."""

from functools import partial
from itertools import count
from math import ceil

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.errors import InputError
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.diagnostics.field_ranges import occupied_bins
from pgvarmion.learning.inputs import make_batch
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.statistics import sample_sizes
from pgvarmion.learning.numerics.tensors import as_tensor, resample
from pgvarmion.learning.predictors.form import least_squares as lsq
from pgvarmion.learning.predictors.form.learned_form import LearnedForm
from pgvarmion.learning.predictors.form.least_squares import Chunk, Weights
from pgvarmion.learning.predictors.form.on_grid import GridSpace
from pgvarmion.learning.predictors.form.scheme import ROBIN_LENGTH
from pgvarmion.learning.predictors.form.selection import select_form, zero_weights
from pgvarmion.learning.predictors.form.stencil import factor_size
from pgvarmion.learning.predictors.form.terms import RECIPROCAL_SOURCE, LearnedTerm, linear_candidates
from pgvarmion.learning.training.form_validation import form_estimation, validated
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.problem.input_kinds import FLUX, FORCING

_MOST_FACTOR_SIZE = 3_300_000  # numbers in the LU factors, as for 148² or 20³ nodes; finer grids are coarsened
_MOST_VALUES, _LEAST_SAMPLES, _MOST_SAMPLES = 260_000, 10, 1000  # limits on the data that the fit uses
_VALUES_PER_CHUNK = 8192
_HIGH_CONTRAST = 30  # A field has a high contrast if its highest value is over this many times its lowest.


@torch.no_grad()
def fit_form(task: Task) -> Trained:
    """Minimise Σ_samples ‖u − û‖² / ‖u‖² in L2 over the terms and weights of the form.

    The last fifth of the samples is the validation set that chooses the terms. The final weights use all samples.
    """
    layout = task.data.layout
    if getattr(layout.sensors, "parts", None):
        raise InputError("learned-form needs one condition on each whole face. Choose another model for named parts.")
    form = LearnedForm(layout, task.basis, *_scales(task.data[:50].in_memory()))
    model = Model(layout, form, GridSpace(layout, task.basis))
    model.space.set_offset(task.data.offset)
    grid = _training_grid(form.grid)
    data = task.data[: int(np.clip(_MOST_VALUES // grid.size, _LEAST_SAMPLES, _MOST_SAMPLES))].in_memory()
    form.u_range = float(data.u.min()), float(data.u.max())
    split = len(data) - max(1, len(data) // 5)
    training, validation = _chunks(form, data[:split], grid), _chunks(form, data[split:], grid)
    inputs = training[0].inputs
    terms = linear_candidates(inputs)
    if any(seen.sum() < 4 for seen in occupied_bins(model.stored_batch(data))):
        # The powers of a field with only a few values add nothing at those values, and would be wrong between them.
        terms = [term for term in terms if term.family not in ("powers", "reciprocals")]
    start = _initial_weights(_laplacian(terms, training + validation), terms, training, layout)
    weights = select_form(start, terms, training, validation)
    form.set_form(weights, inputs.gaps)
    _choose_start(model, data[:split])
    measured = validated(model, data[split:])
    training, validation = lsq.downweight_outliers(weights, training, validation)
    weights = lsq.levenberg_marquardt(weights, training + validation)
    form.set_form(weights, inputs.gaps)
    _choose_start(model, data)
    other_weights = lsq.as_vector(lsq.plausible_neighbour(weights, training + validation))
    return Trained(model, partial(form_estimation, model, measured, other_weights))


def _choose_start(model: Model, data: Dataset) -> None:
    """Let Newton's method start at the mean solution, if its usual guess leads to other roots than the data's."""

    def error(start: np.ndarray | None) -> float:
        model.predictor.start = start
        with recorded_warnings(silent=True):  # The validation warns if the better start does not converge either.
            misfits = validated(model, data[:_LEAST_SAMPLES]).misfits
        return float(np.nan_to_num(np.linalg.norm(misfits), nan=np.inf))

    mean = data.u.mean(axis=0)
    model.predictor.start = mean if model.predictor.is_nonlinear and error(mean) < error(None) / 2 else None


def _scales(data: Dataset) -> tuple[float, float]:
    """The typical sizes of f and of u, as root mean squares. A flux η counts as a forcing η / (longest side)."""
    u_scale = float(np.sqrt(np.mean(data.response**2)))
    if not u_scale:
        raise InputError("All training solutions are the same, so there is nothing to learn. Check u in the data.")
    length = data.layout.length
    loads = [v / length if each.face else v for each, v in data.inputs.items() if each.kind in (FORCING, FLUX)]
    return max((float(np.sqrt(np.mean(values**2))) for values in loads), default=0.0) or 1.0, u_scale


def _training_grid(grid: Grid) -> Grid:
    """The grid itself, or every k-th node of it if it is too large. The fitted form also holds on finer grids."""
    for stride in count(1):
        nodes = [x[:: min(stride, len(x) // 4)] for x in grid.nodes]
        if factor_size(tuple(map(len, nodes))) <= _MOST_FACTOR_SIZE:
            break
    return grid if stride == 1 else Grid.from_nodes(nodes, tuple((x[0], x[-1]) for x in nodes))


def _chunks(form: LearnedForm, data: Dataset, grid: Grid) -> list[Chunk]:
    """Put the data on the training grid in the model's units, and split it into chunks of a few samples."""
    nodes = data.layout.nodes if grid is form.grid else grid  # where the errors are measured
    root_volumes = as_tensor(np.sqrt(nodes.volumes.ravel()))

    def scaled_on(points: PointSet, values: np.ndarray) -> Tensor:
        return resample(as_tensor(values / form.u_scale), data.layout.nodes, points)

    def observe(sizes: Tensor, values: Tensor) -> Tensor:
        at_nodes = resample(values.flatten(0, 1), grid, nodes).reshape(*values.shape[:2], -1)
        return at_nodes * (root_volumes / sizes[:, None, None])

    response = scaled_on(nodes, data.response).flatten(1) * root_volumes
    sizes = torch.from_numpy(sample_sizes(response.numpy(), float(response.square().sum(dim=1).mean())))[:, 0]
    targets = (scaled_on(nodes, data.u).flatten(1) * root_volumes / sizes[:, None])[:, None]
    u, batch = scaled_on(grid, data.u), make_batch(data.layout, data.inputs)
    step = max(1, _VALUES_PER_CHUNK // grid.size)
    return [
        Chunk(form.grid_inputs(batch[rows], grid), partial(observe, sizes[rows]), targets[rows], u[rows])
        for rows in (slice(start, start + step) for start in range(0, len(data), step))
    ]


def _laplacian(terms: list[LearnedTerm], chunks: list[Chunk]) -> Weights:
    """The weights of a Laplacian, with a guess at the boundary condition of each face.

    The standard deviation of u over the samples falls toward a face. Where it would reach zero, by linear
    extrapolation, is taken as the face's distance d, from which its `openness` follows.
    """
    kept = [(name, "constant") for name in ("diffusion", "openness", "value", "source", "gain")]
    weights = zero_weights([term for term in terms if term[:2] in [*kept, ("diffusion", "inputs")]], chunks[0])
    variance = torch.cat([chunk.u for chunk in chunks]).var(dim=0)
    for axis, x in enumerate(chunks[0].inputs.axes):
        deviations = variance.movedim(axis, 0).reshape(len(x), -1).mean(dim=1).sqrt().numpy()
        for side, (end, inner) in enumerate([(0, 1), (-1, -2)]):
            gradient = max(deviations[inner] - deviations[end], 1e-12) / abs(x[inner] - x[end])
            openness = ROBIN_LENGTH * gradient / (ROBIN_LENGTH * gradient + deviations[end])
            weights[LearnedTerm("openness", "constant", axis, side)] += np.clip(
                openness, 0.02, lsq.BOUNDS["openness"][1]
            )
    return weights


def _initial_weights(laplacian: Weights, terms: list[LearnedTerm], training: list[Chunk], layout: Layout) -> Weights:
    """Fit the Laplacian's terms to about four samples.

    If a field has a high contrast, that fit may not find its way from a constant κ. So it also starts from a κ that is
    proportional to each such field. Another start has the fields in the source. The best result is returned.
    """
    starts = [laplacian]
    for index, (low, high) in enumerate(field.range for field in layout.fields.values()):
        if 0 < _HIGH_CONTRAST * low < high:
            proportional = np.log(high / low) / 2 * torch.eye(len(layout.ranges), dtype=torch.float64)[index]
            starts.append(laplacian | {term: proportional for term in laplacian if term[:2] == ("diffusion", "inputs")})
    if layout.fields and not layout.loads and RECIPROCAL_SOURCE in terms:
        starts.append(laplacian | zero_weights([RECIPROCAL_SOURCE], training[0]))
    subset = training[: ceil(4 / len(training[0].inputs))]
    fitted = [lsq.levenberg_marquardt(lsq.fit_right_hand_side(start, subset), subset, 1e-3) for start in starts]
    return min(fitted, key=lambda weights: lsq.mean_loss(weights, subset))
