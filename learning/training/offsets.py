"""The part of imported solutions that does not depend on the inputs."""

import warnings
from dataclasses import replace

import numpy as np

from pgvarmion.data.bases import trial_basis
from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import AccuracyWarning
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.base.task import Task
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS, DirectRecipe

_MOST_VALUES = 30_000_000
_CLEAR_GAIN = 0.9


def with_offset(data: Dataset) -> Dataset:
    """`data` with its offset settled: an estimate if that predicts held-back samples better, else zero."""
    if data.offset is not None:
        return data
    layout = data.layout
    zero = np.zeros(layout.nodes.shape)
    head = data[: min(4000, max(50, _MOST_VALUES // (layout.sensors.size + layout.nodes.size)))]
    if len(head) < 4:
        return replace(data, offset=zero)
    held_back = max(1, len(head) // 5)
    training, check = head[:-held_back], head[-held_back:]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        offset = _estimate(training)
        affine, linear = (
            np.sqrt(np.mean(layout.norm(check.u - _quick_fit(training, value).predict_samples(check)) ** 2))
            for value in (offset, zero)
        )
        real = affine < _CLEAR_GAIN * linear and layout.norm(offset[None])[0] > affine / 2
        return replace(data, offset=_estimate(head) if real else zero)


def _quick_fit(data: Dataset, offset: np.ndarray) -> Model:
    data, recipe = replace(data, offset=offset), DirectRecipe(dependence="kernel", kernel_samples=1000)
    return Task(MODELS[DEFAULT_MODEL], data, trial_basis("pod-1e-6", data), recipe).train()


def _estimate(data: Dataset) -> np.ndarray:
    """mean(u) − G mean(inputs), with G fitted to the centred samples."""
    mean_u = data.u.mean(axis=0)
    if data.layout.parameters:  # the model itself learns how the rest varies with the parameters
        return mean_u
    means = {name: np.mean(values, axis=0, keepdims=True) for name, values in data.arrays.items() if name != "u"}
    centred = {name: np.asarray(data.arrays[name]) - mean for name, mean in means.items()}
    model = _quick_fit(replace(data, arrays=data.arrays | centred), mean_u)
    opposite = {name: -mean for name, mean in means.items()}  # to the centred model, these are zero inputs
    return model.predict_samples(replace(data, arrays=opposite))[0]
