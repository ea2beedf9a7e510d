"""Choosing the terms of a learned form, by stepwise regression on the error of validation samples."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from pgvarmion.learning.predictors.form import least_squares as lsq
from pgvarmion.learning.predictors.form.least_squares import (
    Chunk,
    QuadraticModel,
    Weights,
    levenberg_marquardt,
    mean_loss,
)
from pgvarmion.learning.predictors.form.terms import (
    LearnedTerm,
    nonlinear_candidates,
    refining_candidates,
    term_features,
)

logger = logging.getLogger(__name__)

_MOST_ROUNDS = 8
_SIGNIFICANCE = 0.2  # A relative change of the loss may be chance if it is below this number / √(validation samples).
_WEIGHTS_PER_PENALTY = 30  # This many weights are penalised as much as two groups are.
_LEAST_PREDICTED_RATIO = 0.01  # A quadratic model is unreliable once it predicts a smaller fraction of the loss.
_ACCURATE_ERROR = 0.01  # A form with a smaller relative error lacks only small terms.
_SCHEME_ERROR = 1e-3  # A smaller error may be that of a second-order scheme, so terms in u are tried only in 1D.
_EXACT_ERROR = 2e-5  # A form with a smaller error is not refined.
_NONLINEAR_MARGIN = 0.6  # Terms in u must cut the validation loss, less its noise, to this fraction.
_STRICT_MARGIN = 0.1  # This fraction takes its place below the `_SCHEME_ERROR`.
_TRIED_DAMPINGS = (1e-6, 1e-4, 1e-2, 1.0)
_MOST_NOISE = 0.9  # At most this fraction of the loss counts as noise; a gain in a smaller remainder may be chance.


def select_form(start: Weights, terms: list[LearnedTerm], training: list[Chunk], validation: list[Chunk]) -> Weights:
    """Choose among the linear `terms` and the terms in u, and fit the weights of those chosen.

    Constants and the inputs themselves are offered first, so that polynomials do not take their place. Terms in u
    are kept only if they lower the validation loss by a clear margin.

    No term can remove noise that is independent between nodes, so the losses are compared without it. The variance of
    the noise is estimated from the fourth differences of the misfits, which multiply it by 1 + 16 + 36 + 16 + 1 = 70.
    """
    required = {term.group for term in start if term.coefficient in ("openness", "gain") or term == lsq.FIXED_TERM}

    def extended(weights: Weights, offered: list[LearnedTerm]) -> Weights:
        return _stepwise_regression(levenberg_marquardt(weights, training), offered, required, training, validation)

    def refined(weights: Weights, offered: list[LearnedTerm]) -> Weights:
        refining = refining_candidates(inputs, any(term.is_nonlinear for term in weights))
        is_worthwhile = refining and _EXACT_ERROR**2 < mean_loss(weights, validation) < _ACCURATE_ERROR**2
        return extended(weights, offered + refining) if is_worthwhile else weights

    inputs = training[0].inputs
    simple_terms = [term for term in terms if term.family in ("constant", "inputs", "reciprocals")]
    simple = extended(start, simple_terms)
    linear = refined(extended(simple, terms), terms)
    loss = mean_loss(linear, validation)
    if loss < (_EXACT_ERROR if len(inputs.axes) == 1 else _SCHEME_ERROR) ** 2:
        return linear
    noise = float(lsq.misfits(linear, validation).diff(n=4, dim=1).square().sum(dim=1).mean()) / 70
    noise = min(noise, _MOST_NOISE * loss)
    margin = _NONLINEAR_MARGIN if loss > _SCHEME_ERROR**2 else _STRICT_MARGIN
    terms_in_u = nonlinear_candidates(inputs, torch.cat([chunk.u for chunk in training + validation]))
    predicted = loss * _predicted_loss_ratio(linear, terms_in_u, training, validation)
    if (predicted - noise) / (loss - noise) > margin**0.5:
        return linear
    # A poor linear form has many terms that only stand in for those in u, so the search then starts again.
    first = linear if loss < _ACCURATE_ERROR**2 else extended(simple, simple_terms + terms_in_u)
    nonlinear = refined(extended(first, terms + terms_in_u), terms + terms_in_u)
    return nonlinear if (mean_loss(nonlinear, validation) - noise) / (loss - noise) < margin else linear


def zero_weights(terms: Sequence[LearnedTerm], chunk: Chunk) -> Weights:
    """A weight of 0 for each feature of each of the terms."""
    inputs = replace(chunk.inputs, u=chunk.u)
    return {term: chunk.u.new_zeros(term_features(term, inputs).shape[1]) for term in terms}


def _predicted_loss_ratio(
    weights: Weights, terms: list[LearnedTerm], training: list[Chunk], validation: list[Chunk]
) -> float:
    """The fraction of the validation loss that would remain if all `terms` were added, by one Gauss-Newton step.

    With few samples, the undamped step overfits and hides a real gain. So the best of several dampings counts.
    """
    padded = zero_weights(terms, validation[0]) | weights
    fitted, validated = lsq.quadratic_model(padded, training), lsq.quadratic_model(padded, validation)
    steps = (fitted.best_step(lsq.free_weights(padded, fitted, 1.0), damping) for damping in _TRIED_DAMPINGS)
    return min(map(validated.loss_after, steps)) / (validated.loss + lsq.LOSS_FLOOR)


def _stepwise_regression(
    weights: Weights, terms: list[LearnedTerm], required: set[str], training: list[Chunk], validation: list[Chunk]
) -> Weights:
    """Add groups of `terms` to the form and drop others, for as long as the validation loss falls.

    In each round, quadratic models of the loss propose a set of groups, which always includes the `required` ones.
    That form is then fitted in full. It is accepted if its validation loss is lower, or only a little higher with
    fewer groups.
    """
    zeros = zero_weights(terms, validation[0])
    tried = [{term.group for term in weights}]
    penalty = _SIGNIFICANCE / np.sqrt(sum(len(chunk.inputs) for chunk in validation))
    for _ in range(_MOST_ROUNDS):
        padded, active = zeros | weights, {term.group for term in weights}
        training, validation = lsq.downweight_outliers(weights, training, validation)
        fitted, validated = lsq.quadratic_model(padded, training), lsq.quadratic_model(padded, validation)
        proposed, step = _propose_groups(padded, active, required, (fitted, validated), penalty)
        if proposed in tried:
            break
        tried.append(proposed)
        trial = _fit_groups(padded, proposed, step, training)
        loss = mean_loss(trial, validation)
        logger.info("%d groups of terms: validation error %.3g %%", len(proposed), 100 * loss**0.5)
        logger.debug("%s", sorted(proposed))
        if loss * (1 - penalty / 2) ** max(0, len(active) - len(proposed)) < validated.loss:
            weights = trial
        elif active <= proposed:
            break
        else:  # The quadratic models were wrong to drop these groups.
            required = required | (active - proposed)
    return weights


def _propose_groups(
    weights: Weights, active: set[str], required: set[str], models: Sequence[QuadraticModel], penalty: float
) -> tuple[set[str], np.ndarray]:
    """Add groups to the `active` ones one at a time, and then drop groups, while that lowers a penalised loss.

    `models` are the quadratic models of the training and the validation loss. The first gives the step that fits a set
    of groups, and the second judges it by log(loss) + penalty · size. Returns the best set and its step.
    """
    fitted, validated = models
    groups = lsq.for_each_weight(weights, lambda term: term.group)
    free = lsq.free_weights(weights, fitted, 1.0)
    needs = {term.group: term.required_groups & set(groups.tolist()) for term in weights}

    def step(chosen: set[str]) -> np.ndarray:
        is_chosen = np.isin(groups, list(chosen))
        return fitted.best_step(is_chosen & free, lsq.LEAST_DAMPING, np.where(is_chosen, 0, -lsq.as_vector(weights)))

    def cost(chosen: set[str]) -> float:
        size = len(chosen) / 2 + np.isin(groups, list(chosen)).sum() / _WEIGHTS_PER_PENALTY
        return np.log(validated.loss_after(step(chosen))) + penalty * size

    previous = None
    while active != previous and validated.loss_after(step(active)) > _LEAST_PREDICTED_RATIO * validated.loss:
        larger = [active | needs[group] for group in needs if group not in active]
        previous, active = active, min([active, *larger], key=cost)
    if validated.loss < _SCHEME_ERROR**2:  # The last small terms may help only together.
        active = min([active, set(needs)], key=cost)
    previous = None
    while active != previous:
        smaller = [{each for each in active if group not in needs[each]} for group in sorted(active - required)]
        previous, active = active, min([active, *smaller], key=cost)
    return active, step(active)


def _fit_groups(weights: Weights, groups: set[str], step: np.ndarray, training: list[Chunk]) -> Weights:
    """Fit the form that has only these groups. The fit starts after the proposed `step`, unless that is worse."""
    moved = lsq.after_step(weights, step), lsq.after_step(weights, 0 * step)
    starts = [{term: values for term, values in each.items() if term.group in groups} for each in moved]
    best = min(starts, key=lambda start: np.nan_to_num(mean_loss(start, training), nan=np.inf))
    return levenberg_marquardt(best, training)
