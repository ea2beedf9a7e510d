"""Fitting the learned form: Gauss-Newton on the error in u, with the terms that held-back samples support."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.form.equations import Equations
from pgvarmion.learning.form.scheme import GridInputs, discretised, outer
from pgvarmion.learning.form.terms import ON_FACES, Term, coefficients, features

logger = logging.getLogger(__name__)

Weights = dict[Term, Tensor]
BOUNDS = {"openness": (1e-9, 1 - 1e-8), "margin": (-0.2, 1.5)}
UNIT, _UNBOUNDED = Term("diffusion", "constant", 0), (-np.inf, np.inf)
_ROUNDS, _STEPS = 8, 25
_CHANCE = (
    0.2  # over the root of the number of held-back samples: the share of their squared error that a group must gain
)
_WEIGHTS_A_GROUP = 30  # so many weights must gain as much again
_CONVERGED = 0.98
_TRUSTED_GAIN = 0.01  # a quadratic model says little once it has promised to leave less of the error than this
_RIDGE = 1e-9
_EXACT = 1e-13  # a squared error that no term needs to improve


@dataclass(frozen=True)
class Samples:
    """A few samples. `observe` takes (samples, n, *grid) solutions to rows whose lengths are relative L2 norms."""

    site: GridInputs
    observe: Callable[[Tensor], Tensor]
    targets: Tensor  # (samples, 1, values)
    start: Tensor  # the data's u on the site's grid, from which Newton's method starts
    trust: Tensor | float = 1.0  # (values,): how much each counts


class Quadratic(NamedTuple):
    """The mean squared error after a step δ, to first order in u: loss + 2 gradient·δ + δᵀ hessian δ."""

    loss: float
    gradient: np.ndarray
    hessian: np.ndarray

    def after(self, step: np.ndarray) -> float:
        return max(self.loss + step @ (2 * self.gradient + self.hessian @ step), 0) + _EXACT

    def step(self, free: np.ndarray, forced: np.ndarray, damping: float) -> np.ndarray:
        """The best in the `free` weights, where the others move by `forced`."""
        step, sizes = np.where(free, 0, forced), np.sqrt(self.hessian.diagonal())
        free = free & (sizes > 1e-9 * np.sqrt(self.loss))
        scaled = self.hessian[np.ix_(free, free)] / sizes[free] / sizes[free, None] + damping * np.eye(free.sum())
        step[free] = -np.linalg.solve(scaled, (self.gradient + self.hessian @ step)[free] / sizes[free]) / sizes[free]
        return step


def _equations(weights: Weights, site: GridInputs) -> Equations:
    return Equations(
        {term: each for term, each in weights.items() if not term.is_nonlinear or each.any()}, site, site.gaps
    )


def _misfits(weights: Weights, chunks: Sequence[Samples]) -> Tensor:
    """(samples, values); infinite if Newton's method fails for any."""
    found = []
    for chunk in chunks:
        try:
            u, _, converged = _equations(weights, chunk.site).solve(chunk.start)
        except torch.linalg.LinAlgError:  # a trial step has made the Jacobian singular
            u, converged = chunk.start, torch.tensor(False)
        misfit = (chunk.observe(u[:, None]) - chunk.targets)[:, 0] * chunk.trust
        if not converged.all():
            return torch.full_like(misfit, torch.inf)
        found.append(misfit)
    return torch.cat(found)


def trusted(weights: Weights, training: Sequence[Samples], check: Sequence[Samples]) -> list[list[Samples]]:
    """Both, with less say for the few nodes that are always far off, as at a singular corner."""
    sizes = _misfits(weights, [replace(chunk, trust=1.0) for chunk in training]).norm(dim=0)
    trust = (2 * sizes.quantile(0.97) / sizes).nan_to_num(1).clamp(1e-3, 1)
    return [[replace(chunk, trust=trust) for chunk in chunks] for chunks in (training, check)]


def mean_loss(weights: Weights, chunks: Sequence[Samples]) -> float:
    return float(_misfits(weights, chunks).square().sum(dim=1).mean()) + _EXACT


def noise_loss(weights: Weights, chunks: Sequence[Samples]) -> float:
    """The part of `mean_loss` that is independent from node to node, by fourth differences. No term can lower it."""
    return float(_misfits(weights, chunks).diff(n=4, dim=1).square().sum(dim=1).mean()) / 70


def _sensitivities(weights: Weights, chunk: Samples) -> tuple[Tensor, Tensor]:
    """u, and ∂u/∂θ = J⁻¹ ∂(b − A u)/∂θ: (samples, 1, *grid) and (samples, weights, *grid)."""
    solved, factors, _ = _equations(weights, chunk.site).solve(chunk.start)
    site, u = replace(chunk.site, u=solved), solved[:, None]
    given = {slot: values.requires_grad_() for slot, values in coefficients(weights, site).items()}
    with torch.enable_grad():
        stencil, load = discretised(site, given, site.gaps)
        slopes = dict(
            zip(given, torch.autograd.grad((load - stencil(u[:, 0])).sum(), list(given.values())), strict=True)
        )
    counts = [len(each) for each in weights.values()]
    columns = u.new_zeros(len(site), sum(counts), *site.shape)
    for term, part in zip(weights, columns.split(counts, dim=1), strict=True):
        values = features(term, site)
        part = outer(part, 2 + term.axis, term.side) if term.coefficient in ON_FACES else part
        for slot in term.slots:
            part.addcmul_(slopes[slot][:, None], term.at_nodes(values, slot, 2))
    return u, factors.solve(columns)


def _quadratic(weights: Weights, chunks: Sequence[Samples]) -> Quadratic:
    loss, gradient, hessian, count = 0.0, 0, 0, sum(len(chunk.site) for chunk in chunks)
    for chunk in chunks:
        u, slopes = map(chunk.observe, _sensitivities(weights, chunk))
        misfit = ((u - chunk.targets) * chunk.trust).ravel().numpy()
        rows = slopes.mul_(chunk.trust).transpose(0, 1).flatten(1).numpy()
        loss, gradient, hessian = loss + misfit @ misfit, gradient + rows @ misfit, hessian + rows @ rows.T
    return Quadratic(float(loss / count), np.divide(gradient, count), np.divide(hessian, count))


def _flat(weights: Weights) -> np.ndarray:
    return torch.cat(list(weights.values())).numpy()


def _each_weight(weights: Weights, trait: Callable[[Term], object]) -> np.ndarray:
    return np.array([trait(term) for term, each in weights.items() for _ in each])


def _bounds(weights: Weights) -> np.ndarray:
    """The whole equation could be scaled at will, so one weight of κ stays 0."""
    return _each_weight(weights, lambda term: (0, 0) if term == UNIT else BOUNDS.get(term.coefficient, _UNBOUNDED)).T


def _unblocked(weights: Weights, model: Quadratic, damping: float) -> np.ndarray:
    """Whether each weight is free to move: not if a step would push it through a bound that it is on."""
    values, (low, high) = _flat(weights), _bounds(weights)
    free = (low < high) & ~(((values <= low) & (model.gradient > 0)) | ((values >= high) & (model.gradient < 0)))
    step = model.step(free, 0 * values, damping)
    return free & ~(((values <= low) & (step < 0)) | ((values >= high) & (step > 0)))


def _moved(weights: Weights, step: np.ndarray) -> Weights:
    values = torch.from_numpy((_flat(weights) + step).clip(*_bounds(weights)))
    return dict(zip(weights, values.split([len(each) for each in weights.values()]), strict=True))


def minimised(weights: Weights, chunks: Sequence[Samples], damping: float = 1e-6) -> Weights:
    """By Levenberg and Marquardt's method."""
    for _ in range(_STEPS):
        model = _quadratic(weights, chunks)
        while damping < 1e4:
            step = model.step(_unblocked(weights, model, damping), 0 * model.gradient, damping)
            if (loss := mean_loss(trial := _moved(weights, step), chunks)) < model.loss + _EXACT:
                break
            damping = max(20 * damping, 1e-6)
        else:
            break
        weights, damping = trial, max(damping / 20, _RIDGE)
        logger.debug("%d weights, damping %g: %.4f %%", len(step), damping, 100 * loss**0.5)
        if loss > _CONVERGED * model.loss and (damping < 1e-6 or loss > 0.992 * model.loss):
            break
    return weights


def with_linear_terms_solved(weights: Weights, chunks: Sequence[Samples]) -> Weights:
    """u is linear in these, so one step finds their signs and sizes."""
    free = _each_weight(weights, lambda term: term.coefficient in ("gain", "source", "value"))
    return _moved(weights, _quadratic(weights, chunks).step(free, np.zeros(len(free)), _RIDGE))


def _chosen_groups(
    everything: Weights, active: set[str], fixed: Collection[str], models: Sequence[Quadratic], gain: float
) -> tuple[set[str], np.ndarray]:
    """Add and drop groups one at a time, by the held-back error that the quadratic models foretell; and that step."""
    groups, free = _each_weight(everything, lambda term: term.group), _unblocked(everything, models[0], 1.0)
    lineages = {term.group: term.lineage & set(groups.tolist()) for term in everything}

    def step(chosen: set[str]) -> np.ndarray:
        is_chosen = np.isin(groups, list(chosen))
        return models[0].step(is_chosen & free, np.where(is_chosen, 0, -_flat(everything)), _RIDGE)

    def cost(chosen: set[str]) -> float:
        size = len(chosen) / 2 + np.isin(groups, list(chosen)).sum() / _WEIGHTS_A_GROUP
        return np.log(models[1].after(step(chosen))) + gain * size

    while models[1].after(step(active)) > _TRUSTED_GAIN * models[1].loss:
        larger = [active | lineage for group, lineage in lineages.items() if group not in active]
        if (best := min([active, *larger], key=cost)) == active:
            break
        active = best
    while True:
        smaller = [{each for each in active if group not in lineages[each]} for group in sorted(active - set(fixed))]
        if (best := min([active, *smaller], key=cost)) == active:
            return active, step(active)
        active = best


def _zeros(terms: Sequence[Term], chunk: Samples) -> Weights:
    site = replace(chunk.site, u=chunk.start)
    return {term: torch.zeros(features(term, site).shape[1], dtype=torch.float64) for term in terms}


def foretold_share(
    weights: Weights, terms: Sequence[Term], training: Sequence[Samples], check: Sequence[Samples]
) -> float:
    """What would be left of the squared error on `check` if all of `terms` joined, to first order."""
    everything = _zeros(terms, check[0]) | weights
    fitted, held_back = (_quadratic(everything, chunks) for chunks in (training, check))
    step = fitted.step(_unblocked(everything, fitted, 1.0), 0 * fitted.gradient, 1e-6)
    return held_back.after(step) / (held_back.loss + _EXACT)


def selected(
    weights: Weights, terms: Sequence[Term], needed: set[str], training: Sequence[Samples], check: Sequence[Samples]
) -> Weights:
    """Rounds of choosing groups among `terms` and fitting them, while the error on `check` gains."""
    zeros = _zeros(terms, check[0])
    tried = [{term.group for term in weights}]
    gain = _CHANCE / np.sqrt(sum(len(chunk.site) for chunk in check))
    for _ in range(_ROUNDS):
        everything, active = zeros | weights, {term.group for term in weights}
        training, check = trusted(weights, training, check)
        models = [_quadratic(everything, chunks) for chunks in (training, check)]
        chosen, step = _chosen_groups(everything, active, needed, models, gain)
        if chosen in tried:
            break
        tried.append(chosen)
        starts = [
            {t: each for t, each in _moved(everything, share * step).items() if t.group in chosen} for share in (1, 0)
        ]
        trial = minimised(
            min(starts, key=lambda start: np.nan_to_num(mean_loss(start, training), nan=np.inf)), training
        )
        trial_loss = mean_loss(trial, check)
        logger.info("%d groups of terms: %.3g %% when held back", len(chosen), 100 * trial_loss**0.5)
        logger.debug("%s", sorted(chosen))
        if not trial_loss * (1 - gain / 2) ** max(0, len(active) - len(chosen)) < models[1].loss:
            if active <= chosen:
                break
            needed = needed | (active - chosen)  # the quadratic model was wrong to drop these
            continue
        weights = trial
    return weights
