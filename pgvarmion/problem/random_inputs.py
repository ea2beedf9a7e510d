"""Random inputs. A sample depends on the problem, the seed, the data set's name and its index alone."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pgvarmion.geometry.box import FACES, Box
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields, RandomField
from pgvarmion.problem.inputs import Input
from pgvarmion.problem.resolution import DEFAULT_SINE_TERMS, Forcing
from pgvarmion.spaces.tensor import TensorFunctions
from pgvarmion.spaces.univariate import Sinusoids

_PEAK_SCAN = (1001, 81, 21)  # uniform points an axis, by dimension
_LEAST_SHARE = 0.2
_BOUNDARY_SHARE = 0.02  # of f ÷ rate: random Dirichlet values of this size change u about as much as a random f does


def draw(problem: Problem, dataset: str, seed: int, indices: range) -> dict[Input, Any]:
    """The inputs of the samples `indices`: Functions for each load, Fields, and (samples,) values for each scalar.

    A load on a face of a box is constant along that face's normal. On a mesh, loads are functions on its bounding box.
    f, fluxes and parameters draw in turn from one stream; any other input has its own, so that they stay as released.
    """
    shared, forcing = _generators(dataset, seed, indices), problem.forcing_of(dataset)
    held = max((np.abs(problem.probe(g, face)).max() for face, g in problem.fixed_values.values()), default=0)
    held = max(held, abs(problem.start or 0))
    rate = _rate(problem) if problem.driven_faces or (held and not forcing.amplitude) else 1.0
    # Beside fixed values that are not zero, f must be so large that its effect is not lost in their round-off.
    amplitude = forcing.amplitude or float(held * rate) or 1.0
    drawn: dict[Input, Any] = {}
    for each in problem.inputs:
        if each.is_boundary_value:
            own = _generators(f"{dataset} {each.name}", seed, indices)
            waves = _random_functions(
                problem, forcing, own, forcing.dirichlet or _BOUNDARY_SHARE * amplitude / rate, each
            )
            drawn[each] = _raised(waves, problem.level) if held else waves
        elif each.is_load:
            peak = amplitude * _depth(problem, each.face)
            if forcing.positive:
                drawn[each] = _raised(_random_functions(problem, forcing, shared, peak / 2, each), peak / 2)
            else:
                drawn[each] = _random_functions(problem, forcing, shared, peak, each)
            if problem.is_nonlinear:  # the size now matters, so it varies too
                sizes = [
                    g.uniform(_LEAST_SHARE, 1) for g in _generators(f"{dataset} size of {each.name}", seed, indices)
                ]
                scaled = drawn[each].coefficients * np.reshape(sizes, (-1, *[1] * problem.dimension))
                drawn[each] = replace(drawn[each], coefficients=scaled)
        elif not each.is_scalar:
            own = _generators(f"{dataset} {each.name}", seed, indices)
            drawn[each] = _random_fields(problem.fields[each.key].for_dataset(dataset), problem.box, own)
        else:
            drawn[each] = problem.parameters[each.key].from_unit(np.array([g.uniform() for g in shared]))
    return drawn


def _raised(functions: TensorFunctions, level: float) -> TensorFunctions:
    """Plus a constant, as one more wave on each axis."""
    factors = tuple(
        replace(waves, half_periods=np.r_[0, waves.half_periods], phases=np.r_[np.pi / 2, waves.phases])
        for waves in functions.factors
        if isinstance(waves, Sinusoids)
    )
    coefficients = np.pad(functions.coefficients, [(0, 0)] + [(1, 0)] * len(factors))
    flat(coefficients)[:, 0] = level
    return TensorFunctions(coefficients, factors)


def _generators(name: str, seed: int, indices: range) -> list[np.random.Generator]:
    stream = int.from_bytes(hashlib.sha256(name.encode()).digest()[-8:])
    return [np.random.default_rng([seed, stream, index]) for index in indices]


def _depth(problem: Problem, face: str | None) -> float:
    """The volume over the face's area: a flux of f times this brings as much into the domain as f does."""
    if face is None:
        return 1.0
    if problem.geometry is None:
        return float(np.ptp(problem.box[FACES[face][0]]))
    return float(problem.node_grid.volumes.sum() / problem.node_grid.face(face, problem.box).volumes.sum())


def _rate(problem: Problem) -> float:
    """κ/L² + |c|/L + |r|: about the size of an f that changes u by 1."""
    sizes = {key: np.abs(problem.probe(expression)).mean() for key, expression in problem.coefficients.items()}
    diffusion, speed = (
        max((size for key, size in sizes.items() if key.startswith(name)), default=0)
        for name in ("diffusion", "velocity")
    )
    length = max(high - low for low, high in problem.box)
    return float(diffusion / length**2 + speed / length + sizes["reaction"])


Sampler = Callable[[np.random.Generator], np.ndarray]


def _random_functions(
    problem: Problem, forcing: Forcing, generators: list[np.random.Generator], amplitude: float, load: Input
) -> TensorFunctions:
    """One function per generator, on the box or on a face, scaled so that max |f| is `amplitude`."""
    normal = FACES[load.face][0] if load.face and problem.geometry is None else None
    dimension = problem.dimension if normal is None else problem.dimension - 1
    if forcing.kind == "sines":
        rates, sample = _sines(forcing.terms or DEFAULT_SINE_TERMS[problem.dimension - 1], dimension)
    else:
        rates, sample = _gaussian_field(forcing.length, dimension)
    # Values of u must agree at the two ends of a periodic axis; f and fluxes need not.
    periodic = problem.periodic if load.is_boundary_value else ()
    by_axis = [2 * np.round(rates / 2) if name in periodic else rates for name in problem.axes]
    factors = tuple(
        Sinusoids(np.zeros(1), np.array([np.pi / 2]), *ends)
        if axis == normal
        else Sinusoids(np.tile(by_axis[axis], 2), np.repeat([0, np.pi / 2], len(rates)), *ends)
        for axis, ends in enumerate(problem.box)
    )
    shape = [len(factor) for factor in factors]
    if dimension == 0:  # a flux in 1D is one number, which scaling would leave only a sign
        return TensorFunctions(amplitude * np.array([[g.uniform(-1, 1)] for g in generators]), factors)
    functions = TensorFunctions(np.array([sample(g).reshape(shape) for g in generators]), factors)

    scan = Grid.on_box(problem.box, [_PEAK_SCAN[problem.dimension - 1]] * problem.dimension, "uniform")
    grids = (
        [scan]
        if problem.geometry
        else [scan, problem.sensor_grid, *([problem.node_grid] if problem.dimension == 1 else [])]
    )
    peak = reduce(np.maximum, (np.abs(flat(functions.on(grid))).max(axis=1) for grid in grids))
    return TensorFunctions(functions.coefficients * (amplitude / peak).reshape(-1, *[1] * problem.dimension), factors)


def _random_fields(field: RandomField, box: Box, generators: list[np.random.Generator]) -> Fields:
    rates, sample = _gaussian_field(field.length, len(box))
    factors = tuple(Sinusoids(np.tile(rates, 2), np.repeat([0, np.pi / 2], len(rates)), *ends) for ends in box)
    deviation = _spectrum(field.length)[1].sum() ** (len(box) / 2)
    return Fields(TensorFunctions(np.array([sample(g) for g in generators]) / deviation, factors), field.from_normal)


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


def _spectrum(length: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and variances for the covariance exp(−r²/2ℓ²) to 1e-10, on a period that exceeds the side by 7ℓ."""
    period = 1 + 7 * length
    frequencies = 2 * np.pi / period * np.arange(int(7 / length * period / (2 * np.pi)) + 2)
    return frequencies, np.exp(-((frequencies * length) ** 2) / 2) * np.where(frequencies > 0, 2, 1)


def _gaussian_field(length: float, dimension: int) -> tuple[np.ndarray, Sampler]:
    frequencies, variance = _spectrum(length)
    deviation = reduce(np.multiply.outer, [np.tile(np.sqrt(variance), 2)] * dimension, np.ones(()))
    return frequencies / np.pi, lambda generator: deviation * generator.standard_normal(deviation.shape)
