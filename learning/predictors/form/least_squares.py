"""Fitting the weights θ of a learned form with given terms, by nonlinear least squares on the error in u."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.predictors.form.equations import Equations
from pgvarmion.learning.predictors.form.scheme import GridInputs, discretised, on_face
from pgvarmion.learning.predictors.form.terms import LearnedTerm, coefficients, term_features

logger = logging.getLogger(__name__)

Weights = dict[LearnedTerm, Tensor]
BOUNDS = {"openness": (1e-9, 1 - 1e-8), "margin": (-0.2, 1.5)}
# The whole equation could be multiplied by any number. Holding this term's weight at 0 fixes that number.
FIXED_TERM = LearnedTerm("diffusion", "constant", 0)
LEAST_DAMPING = 1e-9
LOSS_FLOOR = 1e-13  # This is added to every loss, so that differences at the level of round-off decide nothing.
_MOST_STEPS = 25
_NEIGHBOUR_DISTANCE = 1e-4


@dataclass(frozen=True)
class Chunk:
    """A few samples that are solved together.

    `observe` takes (samples, n, *grid) functions to (samples, n, nodes) rows, scaled so that the Euclidean norm of a
    row is the function's L2 norm relative to that sample's solution.
    """

    inputs: GridInputs
    observe: Callable[[Tensor], Tensor]
    targets: Tensor  # the data's u as `observe` gives it: (samples, 1, nodes)
    u: Tensor  # the data's u on the grid of the inputs; Newton's method starts from it
    node_weights: Tensor | float = 1.0  # the factor on the misfit at each node

    def equations(self, weights: Weights) -> Equations:
        """The equations of these samples. Terms in u whose weights are all zero are left out, to avoid iterating."""
        used = {term: each for term, each in weights.items() if not term.is_nonlinear or each.any()}
        return Equations(used, self.inputs, self.inputs.gaps)


class QuadraticModel(NamedTuple):
    """The Gauss-Newton model of the loss after a step δ in the weights: loss + 2 gradient·δ + δᵀ hessian δ."""

    loss: float
    gradient: np.ndarray
    hessian: np.ndarray

    def loss_after(self, step: np.ndarray) -> float:
        return max(self.loss + step @ (2 * self.gradient + self.hessian @ step), 0) + LOSS_FLOOR

    def best_step(self, free: np.ndarray, damping: float, others: np.ndarray | float = 0.0) -> np.ndarray:
        """Minimise the model over the weights marked `free`, while the other weights move by `others`.

        `damping` is added to the diagonal of the Hessian after that has been scaled to 1, as Marquardt proposed.
        """
        step, sizes = np.where(free, 0, others), np.sqrt(self.hessian.diagonal())
        free = free & (sizes > 1e-9 * np.sqrt(self.loss))
        scaled = self.hessian[np.ix_(free, free)] / sizes[free] / sizes[free, None] + damping * np.eye(free.sum())
        step[free] = -np.linalg.solve(scaled, (self.gradient + self.hessian @ step)[free] / sizes[free]) / sizes[free]
        return step


def misfits(weights: Weights, chunks: Sequence[Chunk]) -> Tensor:
    """The weighted relative errors û − u: (samples, nodes). They are infinite if any sample fails to converge."""
    rows = []
    for chunk in chunks:
        u, _, converged = chunk.equations(weights).solve(chunk.u)
        misfit = (chunk.observe(u[:, None]) - chunk.targets)[:, 0] * chunk.node_weights
        if not (converged.all() and u.isfinite().all()):  # A trial step may have made the matrix singular.
            return torch.full_like(misfit, torch.inf)
        rows.append(misfit)
    return torch.cat(rows)


def mean_loss(weights: Weights, chunks: Sequence[Chunk]) -> float:
    """The loss that the fit minimises: the mean of ‖û − u‖² / ‖u‖² over the samples."""
    return float(misfits(weights, chunks).square().sum(dim=1).mean()) + LOSS_FLOOR


def downweight_outliers(weights: Weights, training: Sequence[Chunk], validation: Sequence[Chunk]) -> list[list[Chunk]]:
    """Return both sets of chunks with lower weights at the few nodes where the training error is always large.

    Such nodes, as at a singular corner, would otherwise decide the fit.
    """
    errors = misfits(weights, [replace(chunk, node_weights=1.0) for chunk in training]).norm(dim=0)
    node_weights = (2 * errors.quantile(0.97) / errors).nan_to_num(1).clamp(1e-3, 1)
    return [[replace(chunk, node_weights=node_weights) for chunk in chunks] for chunks in (training, validation)]


def _sensitivities(weights: Weights, chunk: Chunk) -> tuple[Tensor, Tensor]:
    """û as (samples, 1, *grid), and its derivatives ∂û/∂θ = J⁻¹ ∂(b − A û)/∂θ as (samples, weights, *grid)."""
    u, solve, _ = chunk.equations(weights).solve(chunk.u)
    inputs = replace(chunk.inputs, u=u)
    given = {slot: values.requires_grad_() for slot, values in coefficients(weights, inputs).items()}
    with torch.enable_grad():
        stencil, load = discretised(inputs, given, inputs.gaps)
        gradients = torch.autograd.grad((load - stencil(u)).sum(), list(given.values()))
    derivatives = dict(zip(given, gradients, strict=True))
    counts = [len(each) for each in weights.values()]
    columns = u.new_zeros(len(inputs), sum(counts), *inputs.shape)
    for term, part in zip(weights, columns.split(counts, dim=1), strict=True):
        features = term_features(term, inputs)
        part = on_face(part, 2 + term.axis, term.side) if term.is_on_face else part
        for slot in term.slots:
            part.addcmul_(derivatives[slot][:, None], term.at_nodes(features, slot, 2))
    return u[:, None], solve(columns)


def quadratic_model(weights: Weights, chunks: Sequence[Chunk]) -> QuadraticModel:
    """Linearise û in the weights, and accumulate the normal equations over the chunks."""
    loss, gradient, hessian = 0.0, 0, 0
    for chunk in chunks:
        u, derivatives = map(chunk.observe, _sensitivities(weights, chunk))
        misfit = ((u - chunk.targets) * chunk.node_weights).ravel().numpy()
        rows = derivatives.mul_(chunk.node_weights).transpose(0, 1).flatten(1).numpy()
        loss, gradient, hessian = loss + misfit @ misfit, gradient + rows @ misfit, hessian + rows @ rows.T
    count = sum(len(chunk.inputs) for chunk in chunks)
    return QuadraticModel(float(loss / count), np.divide(gradient, count), np.divide(hessian, count))


def as_vector(weights: Weights) -> np.ndarray:
    """The weights of all terms in one vector θ."""
    return torch.cat(list(weights.values())).numpy()


def for_each_weight(weights: Weights, function: Callable[[LearnedTerm], object]) -> np.ndarray:
    """For each entry of the vector θ, the value of `function` for the term that the entry belongs to."""
    return np.array([function(term) for term, each in weights.items() for _ in each])


def _bounds(term: LearnedTerm) -> tuple[float, float]:
    """The lowest and highest value that the term's weights may take."""
    return (0, 0) if term == FIXED_TERM else BOUNDS.get(term.coefficient, (-np.inf, np.inf))


def free_weights(weights: Weights, model: QuadraticModel, damping: float) -> np.ndarray:
    """Mark the weights that may move: all but those on a bound that the gradient or the step would push them across."""
    values, (low, high) = as_vector(weights), for_each_weight(weights, _bounds).T

    def is_blocked(direction: np.ndarray) -> np.ndarray:
        return ((values <= low) & (direction < 0)) | ((values >= high) & (direction > 0))

    free = (low < high) & ~is_blocked(-model.gradient)
    return free & ~is_blocked(model.best_step(free, damping))


def after_step(weights: Weights, step: np.ndarray) -> Weights:
    """The weights θ + step, clipped to their bounds."""
    values = torch.from_numpy((as_vector(weights) + step).clip(*for_each_weight(weights, _bounds).T))
    return dict(zip(weights, values.split([len(each) for each in weights.values()]), strict=True))


def levenberg_marquardt(weights: Weights, chunks: Sequence[Chunk], damping: float = 1e-6) -> Weights:
    """Minimise `mean_loss` from the given weights.

    The iteration ends when a step lowers the loss by less than 2 %, or by less than 0.8 % if it was strongly damped.
    """
    for _ in range(_MOST_STEPS):
        model = quadratic_model(weights, chunks)
        while damping < 1e4:
            trial = after_step(weights, model.best_step(free_weights(weights, model, damping), damping))
            loss = mean_loss(trial, chunks)
            if loss < model.loss + LOSS_FLOOR:
                break
            damping = max(20 * damping, 1e-6)
        else:
            break
        weights, damping = trial, max(damping / 20, LEAST_DAMPING)
        logger.debug("%d weights, damping %g: error %.4f %%", len(model.gradient), damping, 100 * loss**0.5)
        if loss > (0.98 if damping < 1e-6 else 0.992) * model.loss:
            break
    return weights


def fit_right_hand_side(weights: Weights, chunks: Sequence[Chunk]) -> Weights:
    """Fit only the gain, the source and the boundary values. û is linear in them, so one step is enough."""
    free = for_each_weight(weights, lambda term: term.coefficient in ("gain", "source", "value"))
    return after_step(weights, quadratic_model(weights, chunks).best_step(free, LEAST_DAMPING))


def plausible_neighbour(weights: Weights, chunks: Sequence[Chunk]) -> Weights:
    """The weights after a small random step from their Gaussian posterior, whose covariance is the inverse Hessian.

    The step changes the training solutions by the fraction `_NEIGHBOUR_DISTANCE`, so û is still linear in it.
    """
    model = quadratic_model(weights, chunks)
    values, (low, high) = as_vector(weights), for_each_weight(weights, _bounds).T
    sizes = np.sqrt(model.hessian.diagonal()).clip(np.finfo(float).tiny ** 0.25)
    eigenvalues, vectors = np.linalg.eigh(model.hessian / sizes / sizes[:, None])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(values))
    # A random gradient with the Hessian as its covariance gives a step with the inverse as its covariance.
    gradient = sizes * (vectors @ (np.sqrt(eigenvalues.clip(0)) * (vectors.T @ signs)))
    step = QuadraticModel(model.loss, gradient, model.hessian).best_step((low < values) & (values < high), 1e-7)
    return after_step(weights, step * _NEIGHBOUR_DISTANCE / np.sqrt(step @ model.hessian @ step + LOSS_FLOOR))
