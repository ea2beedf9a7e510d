"""Random inputs. A sample depends on the problem, the seed, the data set's name and its index alone."""

import hashlib
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pgvarmion.geometry.box import FACES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import Input
from pgvarmion.problem.resolution import DEFAULT_SINE_TERMS, Forcing
from pgvarmion.spaces.tensor import Functions
from pgvarmion.spaces.univariate import Waves

_PEAK_SCAN = (1001, 81, 21)  # uniform points an axis, by dimension


def draw(problem: Problem, dataset: str, seed: int, indices: range) -> dict[Input, Any]:
    """The inputs of the samples `indices`: Functions for each load, and (samples,) values for each scalar.

    A load on a face is constant along that face's normal. All inputs of a sample draw in turn from one stream,
    so a new kind needs a stream of its own, or released samples change.
    """
    stream = int.from_bytes(hashlib.sha256(dataset.encode()).digest()[-8:])
    generators = [np.random.default_rng([seed, stream, index]) for index in indices]
    forcing = problem.forcing_of(dataset)
    amplitude = forcing.amplitude or _natural_amplitude(problem)
    drawn: dict[Input, Any] = {}
    for each in problem.inputs:
        if each.is_load:
            # A flux of this size brings as much into the box as f does.
            depth = np.ptp(problem.box[FACES[each.face][0]]) if each.face else 1
            drawn[each] = _random_functions(problem, forcing, generators, amplitude * depth, each.face)
        else:
            drawn[each] = problem.parameters[each.key].from_unit(np.array([g.uniform() for g in generators]))
    return drawn


def _natural_amplitude(problem: Problem) -> float:
    """1, or with non-zero Dirichlet values the size of an f whose effect is not lost in their round-off."""
    held = max((np.abs(problem.probe(g, face)).max() for face, g in problem.dirichlet.items()), default=0)
    length = max(high - low for low, high in problem.box)
    speed = max((np.abs(problem.probe(c)).mean() for c in problem.velocity), default=0)
    rate = problem.probe(problem.diffusion).mean() / length**2 + speed / length
    return float(held * (rate + np.abs(problem.probe(problem.reaction)).mean())) or 1.0


Sampler = Callable[[np.random.Generator], np.ndarray]


def _random_functions(
    problem: Problem, forcing: Forcing, generators: list[np.random.Generator], amplitude: float, face: str | None = None
) -> Functions:
    """One function per generator, on the box or on a face, scaled so that max |f| is `amplitude`."""
    normal = FACES[face][0] if face else None
    dimension = problem.dimension - 1 if face else problem.dimension
    if forcing.kind == "sines":
        rates, sample = _sines(forcing.terms or DEFAULT_SINE_TERMS[problem.dimension - 1], dimension)
    else:
        rates, sample = _gaussian_field(forcing.length, dimension)
    factors = tuple(
        Waves(np.zeros(1), np.array([np.pi / 2]), *ends)
        if axis == normal
        else Waves(np.tile(rates, 2), np.repeat([0, np.pi / 2], len(rates)), *ends)
        for axis, ends in enumerate(problem.box)
    )
    shape = [len(factor) for factor in factors]
    if dimension == 0:  # a flux in 1D is one number, which scaling would leave only a sign
        return Functions(factors, amplitude * np.array([[g.uniform(-1, 1)] for g in generators]))
    functions = Functions(factors, np.array([sample(g).reshape(shape) for g in generators]))

    scan = Grid.on_box(problem.box, [_PEAK_SCAN[problem.dimension - 1]] * problem.dimension, "uniform")
    grids = [scan, problem.sensor_grid, *([problem.node_grid] if problem.dimension == 1 else [])]
    peak = reduce(np.maximum, (np.abs(flat(functions.on(grid))).max(axis=1) for grid in grids))
    return Functions(factors, functions.coefficients * (amplitude / peak).reshape(-1, *[1] * problem.dimension))


def _sines(terms: int, dimension: int) -> tuple[np.ndarray, Sampler]:
    """Σ a_jk sin(jπx + b_jk) sin(kπy + c_jk), with a in [−2, 2] and b, c in [−1, 1] (the paper's section 4.1).

    Gives the rates j, and a sampler of the coefficients of the products of sines and cosines, in any dimension.
    """
    shape = (terms,) * dimension

    def sample(generator: np.random.Generator) -> np.ndarray:
        coefficients = generator.uniform(-2, 2, shape)
        for axis in range(dimension):
            # sin(θ + b) = cos b sin θ + sin b cos θ
            phase = np.tile(generator.uniform(-1, 1, shape), [2] * axis + [1] * (dimension - axis))
            coefficients = np.concatenate([coefficients * np.cos(phase), coefficients * np.sin(phase)], axis)
        return coefficients

    return np.arange(1.0, terms + 1), sample


def _gaussian_field(length: float, dimension: int) -> tuple[np.ndarray, Sampler]:
    """Covariance exp(−r²/2ℓ²) to 1e-10, by a Fourier series on a period that exceeds the side by 7ℓ."""
    period = 1 + 7 * length
    frequencies = 2 * np.pi / period * np.arange(int(7 / length * period / (2 * np.pi)) + 2)
    variance = np.exp(-((frequencies * length) ** 2) / 2) * np.where(frequencies > 0, 2, 1)
    deviation = reduce(np.multiply.outer, [np.tile(np.sqrt(variance), 2)] * dimension, np.ones(()))
    return frequencies / np.pi, lambda generator: deviation * generator.standard_normal(deviation.shape)
