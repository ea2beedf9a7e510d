"""Training the learned form: its samples, its start, and the held-back errors."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.grid import Grid
from pgvarmion.learning.form.least_squares import (
    BOUNDS,
    UNIT,
    Samples,
    Weights,
    foretold_share,
    mean_loss,
    minimised,
    noise_loss,
    selected,
    trusted,
    with_linear_terms_solved,
)
from pgvarmion.learning.form.scheme import REACH, GridInputs
from pgvarmion.learning.form.stencil import factor_size
from pgvarmion.learning.form.terms import Term, candidates, features, nonlinear_candidates
from pgvarmion.learning.models.learned_form import BINS, LearnedForm
from pgvarmion.learning.numerics.sizes import sample_sizes
from pgvarmion.learning.numerics.tensors import resample
from pgvarmion.learning.training.task import Task
from pgvarmion.problem.inputs import FLUX, FORCING

_MOST_FACTOR_SIZE = 3_300_000  # 148² or 20³ nodes; a finer grid is thinned for training
_MOST_VALUES, _LEAST_SAMPLES, _MOST_SAMPLES = 260_000, 10, 1000
_VALUES_AT_ONCE = 8192
_NEGLIGIBLE = 1e-3  # a relative error that needs no nonlinearity to explain it
_CLEAR_GAIN = 0.6  # of the held-back squared error, less its noise
_MOST_NOISE = 0.9  # of that error; a gain in a smaller rest may be chance


@torch.no_grad()
def fit_form(task: Task) -> LearnedForm:
    """Minimise Σ_samples ‖u − û‖² / ‖u‖² in L2. The last fifth chooses the terms, and joins in for the last steps."""
    layout = task.data.layout
    f_scale, u_scale = _scales(task.data[:50].in_memory())
    model = LearnedForm(layout, task.basis, f_scale, u_scale)
    model.set_offset(task.data.offset)
    grid = _thinned(model.grid)
    data = task.data[: int(np.clip(_MOST_VALUES // grid.size, _LEAST_SAMPLES, _MOST_SAMPLES))].in_memory()
    model.u_range = float(data.u.min()), float(data.u.max())
    held_back = data[-max(1, len(data) // 5) :]
    training, check = (_chunks(model, part, grid) for part in (data[: -len(held_back)], held_back))
    site, few = training[0].site, training[: -(-4 // len(training[0].site))]
    model.seen_values = np.array(
        [
            model.bins_of(name, each).ravel().bincount(minlength=BINS) > 0
            for name, each in zip(layout.fields, model.batch(data.inputs, None).fields, strict=True)
        ]
    )
    # Of two phases, powers say nothing new, and would be wrong between them.
    has_phases = any(seen.sum() < 4 for seen in model.seen_values)
    terms = [term for term in candidates(site) if not (has_phases and term.family == "powers")]
    weights = _start(terms, site, resample(model.as_tensor(data.u / u_scale), layout.nodes, grid))
    starts = (minimised(with_linear_terms_solved(each, few), few, 1e-3) for each in _with_contrast(weights, layout))
    weights = min(starts, key=lambda each: mean_loss(each, few))
    needed = {term.group for term in weights if term.coefficient in ("openness", "gain") or term == UNIT}
    weights = _best_form(weights, terms, needed, training, check)
    model.set_form(weights, site.gaps)
    response, roughness = model.batch_response(model.batch(held_back.inputs, None), None)
    misfits = held_back.response - response.numpy().reshape(held_back.u.shape)
    model.held_back = held_back, misfits, roughness[:, 0].numpy()
    training, check = trusted(weights, training, check)
    model.set_form(minimised(weights, [*training, *check]), site.gaps)
    return model


def _with_contrast(weights: Weights, layout: Layout) -> Iterator[Weights]:
    """The start itself, and with κ in proportion to any field whose contrast is too high to be found from there."""
    yield weights
    for place, (low, high) in enumerate(each.range for each in layout.fields.values()):
        if 0 < 30 * low < high:
            slopes = np.log(high / low) / 2 * torch.eye(len(layout.ranges), dtype=torch.float64)[place]
            yield weights | {term: slopes for term in weights if term[:2] == ("diffusion", "inputs")}


def _best_form(
    start: Weights, terms: list[Term], needed: set[str], training: list[Samples], check: list[Samples]
) -> Weights:
    """Plain terms come first, so that polynomials do not stand in for them. u must gain much to get in."""

    def with_terms(weights: Weights, offered: list[Term]) -> Weights:
        return selected(minimised(weights, training), offered, needed, training, check)

    plain_terms = [term for term in terms if term.family in ("constant", "inputs")]
    plain = with_terms(start, plain_terms)
    linear = with_terms(plain, terms)
    of_u = nonlinear_candidates(check[0].site, torch.cat([chunk.start for chunk in (*training, *check)]))
    loss = mean_loss(linear, check)
    if loss < _NEGLIGIBLE**2:
        return linear
    noise = min(noise_loss(linear, check), _MOST_NOISE * loss)

    def share_left(new_loss: float) -> float:
        return (new_loss - noise) / (loss - noise)

    if share_left(loss * foretold_share(linear, of_u, training, check)) > _CLEAR_GAIN**0.5:
        return linear
    nonlinear = with_terms(with_terms(plain, plain_terms + of_u), terms + of_u)
    return nonlinear if share_left(mean_loss(nonlinear, check)) < _CLEAR_GAIN else linear


def _scales(data: Dataset) -> tuple[float, float]:
    """Of f, or else of what the fluxes amount to, and of u."""
    length = np.ptp(data.layout.box, axis=1).max()
    loads = [
        values / (length if each.face else 1) for each, values in data.inputs.items() if each.kind in (FORCING, FLUX)
    ]
    if not (u_scale := float(np.sqrt(np.mean(data.response**2)))):
        raise InputError("the solutions do not vary with the inputs, so there is nothing to learn; check u")
    return max((float(np.sqrt(np.mean(values**2))) for values in loads), default=0.0) or 1.0, u_scale


def _thinned(grid: Grid) -> Grid:
    """The form carries over to finer grids, so every second or third node will do for training."""
    for stride in count(1):
        nodes = [x[:: min(stride, len(x) // 4)] for x in grid.nodes]
        if factor_size(tuple(map(len, nodes))) <= _MOST_FACTOR_SIZE:
            break
    return grid if stride == 1 else Grid.from_nodes(nodes, tuple((x[0], x[-1]) for x in nodes))


def _chunks(model: LearnedForm, data: Dataset, grid: Grid) -> list[Samples]:
    nodes = data.layout.nodes if grid is model.grid else grid
    roots = model.as_tensor(np.sqrt(nodes.volumes.ravel()))

    def observe(sizes: Tensor, values: Tensor) -> Tensor:
        at_nodes = resample(values.flatten(0, 1), grid, nodes).reshape(*values.shape[:2], -1)
        return at_nodes * (roots / sizes[:, None, None])

    u, response = (
        resample(model.as_tensor(each / model.u_scale), data.layout.nodes, nodes).flatten(1) * roots
        for each in (data.u, data.response)
    )
    sizes = torch.from_numpy(sample_sizes(response.numpy(), float(response.square().sum(dim=1).mean())))[:, 0]
    starts = resample(model.as_tensor(data.u / model.u_scale), data.layout.nodes, grid)
    batch, step = model.batch(data.inputs, None), max(1, _VALUES_AT_ONCE // grid.size)
    return [
        Samples(
            model.site(batch[rows], grid),
            partial(observe, sizes[rows]),
            (u[rows] / sizes[rows, None])[:, None],
            starts[rows],
        )
        for rows in (slice(start, start + step) for start in range(0, len(data), step))
    ]


def _start(terms: Sequence[Term], site: GridInputs, u: Tensor) -> Weights:
    """A Laplacian. Each face is as open as the variation of u between samples suggests, by how it falls toward it."""
    first = [
        ("diffusion", "inputs"),
        *((name, "constant") for name in ("diffusion", "openness", "value", "source", "gain")),
    ]
    weights = {term: torch.zeros_like(features(term, site)[0].flatten(1)[:, 0]) for term in terms if term[:2] in first}
    for axis, x in enumerate(site.axes):
        spreads = u.var(dim=0).movedim(axis, 0).reshape(len(x), -1).mean(dim=1).sqrt().numpy()
        for side, (end, inner) in enumerate([(0, 1), (-1, -2)]):
            rise = max(spreads[inner] - spreads[end], 1e-12) / abs(x[inner] - x[end])
            openness = REACH * rise / (REACH * rise + spreads[end])
            weights[Term("openness", "constant", axis, side)] += float(np.clip(openness, 0.02, BOUNDS["openness"][1]))
    return weights
