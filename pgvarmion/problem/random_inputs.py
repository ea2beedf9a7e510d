"""Random inputs. A sample depends only on the problem, the seed, the name of the data set and its own index."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields, RandomField
from pgvarmion.problem.given_functions import Formulas, values_at
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import FORCING, SOURCE, Input
from pgvarmion.problem.resolution import DEFAULT_SINE_TERMS, Forcing
from pgvarmion.spaces.components import Components
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions
from pgvarmion.spaces.univariate import Sinusoids

_MIN_LOAD_FACTOR = 0.2  # in a nonlinear problem, each load is scaled by a random factor between this and 1
_TRIAL_POINTS = 7
_SOURCE_FACTOR = 0.1  # A total of this times |f| times the volume changes u about as much as an oscillating f does.
_DIRICHLET_FACTOR = 0.02  # Dirichlet inputs of this times |f| / `_operator_size` change u about as much as f does

F = TypeVar("F", bound=Functions)
Generators = list[np.random.Generator]  # one generator for each sample
Sampler = Callable[[np.random.Generator], np.ndarray]
OwnForcing = Callable[[np.random.Generator], Any]  # draws one f, in any form that `solve` takes as a formula


def draw(
    problem: Problem, dataset: str, seed: int, indices: range, own_forcing: OwnForcing | None = None
) -> dict[Input, Any]:
    """The inputs of the samples `indices`: Functions for a load, Fields for a field, and else numbers.

    A load on a face of a box is constant along that face's normal. On a mesh, loads are functions on its bounding box.
    f, the fluxes and the parameters draw in turn from one random stream. Every other input has its own stream, so
    that adding one does not change the others.
    """

    def stream(name: str) -> Generators:
        key = int.from_bytes(hashlib.sha256(name.encode()).digest()[-8:])
        return [np.random.default_rng([seed, key, index]) for index in indices]

    shared, forcing = stream(dataset), problem.forcing if own_forcing else problem.forcing_of(dataset)
    f_amplitude, dirichlet_amplitude, level = _amplitudes(problem, forcing)
    drawn: dict[Input, Any] = {}
    for each in problem.inputs:
        if each.is_boundary_value:
            values = _random_functions(problem, forcing, stream(f"{dataset} {each.name}"), dirichlet_amplitude, each)
            drawn[each] = values if level is None else _plus_constant(values, level)
        elif each.kind is SOURCE:
            ends = problem.sources[each.key].range or _default_range(problem, forcing, f_amplitude)
            drawn[each] = np.array([g.uniform(*ends) for g in stream(f"{dataset} {each.name}")])
        elif each.is_load:
            scale = problem.input_components.get(each.whole.name, Components()).real_scales[each.number]
            drawn[each] = _random_load(problem, forcing, shared, scale * f_amplitude, each)
            if problem.is_nonlinear:  # u is not proportional to the load, so the data must cover several amplitudes
                factors = [g.uniform(_MIN_LOAD_FACTOR, 1) for g in stream(f"{dataset} size of {each.name}")]
                drawn[each] = _scaled(drawn[each], np.array(factors))
        elif each.is_scalar:
            drawn[each] = problem.parameters[each.key].from_unit(np.array([g.uniform() for g in shared]))
        else:
            field = problem.fields[each.key].for_dataset(dataset)
            drawn[each] = _random_fields(field, problem.box, stream(f"{dataset} {each.name}"))
    if own_forcing is not None:
        drawn |= _own_forcings(problem, own_forcing, stream(f"{dataset} own forcing"))
    return _with_sources_alone(problem, drawn, indices)


def _own_forcings(problem: Problem, forcing: OwnForcing, generators: Generators) -> dict[Input, Formulas]:
    """Each real component of the f that a user's function draws with each generator."""
    samples = []
    with located("forcing"):
        if not problem.is_forced:
            raise InputError("the problem states `forcing: none`, so it has no f to draw. Remove one of the two.")
        for f in map(forcing, generators):
            if (np.ndim(f) and len(f) != len(problem.components.names)) or f is None:
                raise InputError(
                    f"the function gave {f!r:.40}. It must take a NumPy generator, and return one f as a function of "
                    "the coordinates, as in `lambda x: np.sin(k * x)`."
                )
            samples.append(split_inputs({Input(FORCING): f}, problem.input_components))
            for part in samples[-1].values():  # A fault shows here, where the message can name the forcing.
                values_at(part, problem.sensor_grid.points[:_TRIAL_POINTS])
    return {each: Formulas(np.eye(len(samples)), [sample[each] for sample in samples]) for each in samples[0]}


def _with_sources_alone(problem: Problem, drawn: dict[Input, Any], indices: range) -> dict[Input, Any]:
    """Set f and the fluxes to 0 in every second sample, if the response to a source varies and has to be learned."""
    if not (problem.sources and (problem.ranges or problem.is_nonlinear)):
        return drawn
    factors = 1.0 - np.array(indices) % 2
    return drawn | {each: _scaled(values, factors) for each, values in drawn.items() if each.is_weighed}


def _default_range(problem: Problem, forcing: Forcing, f_amplitude: float) -> tuple[float, float]:
    most = _SOURCE_FACTOR * f_amplitude * float(problem.node_grid.volumes.sum())
    return 0.0 if forcing.positive else -most, most


def _amplitudes(problem: Problem, forcing: Forcing) -> tuple[float, float, float | None]:
    """The amplitudes of f and of the Dirichlet inputs, and the level around which the latter vary, if there is one.

    If the problem has fixed values of u that are not zero, the default f is so large that its effect is comparable.
    But if sources have ranges, it is the largest of those totals, spread over the domain.
    """
    fixed = [np.abs(problem.probe(problem.expression(g), face)).max() for face, g in problem.fixed_values.values()]
    size_of_u = max([abs(problem.start or 0), *fixed])
    is_needed = problem.driven_faces or (size_of_u and not forcing.amplitude)
    operator_size = _operator_size(problem) if is_needed else 1.0
    totals = [np.abs(each.range).max() for each in problem.sources.values() if each.range]
    of_sources = float(max(totals) / problem.node_grid.volumes.sum()) if totals else 0.0
    f_amplitude = forcing.amplitude or of_sources or float(size_of_u * operator_size) or 1.0
    dirichlet_amplitude = forcing.dirichlet or _DIRICHLET_FACTOR * f_amplitude / operator_size
    return f_amplitude, dirichlet_amplitude, problem.level if size_of_u or problem.level else None


def _operator_size(problem: Problem) -> float:
    """κ/L² + |c|/L + |r| for the longest side L. This is about the size of an f that changes u by 1."""
    length, size = max(high - low for low, high in problem.box), 0.0
    for order in (2, 1, 0):
        means = [np.abs(problem.probe(each)).mean() for each in problem.coefficients_of_order(order)]
        size += max(means, default=0) / length**order
    return float(size)


def _random_load(
    problem: Problem, forcing: Forcing, generators: Generators, f_amplitude: float, load: Input
) -> TensorFunctions:
    """Samples of f or of a flux. A flux is scaled so that it brings about as much into the domain as f does."""
    peak = f_amplitude * problem.geometry.depth(load.face) if load.face else f_amplitude
    if forcing.positive:
        return _plus_constant(_random_functions(problem, forcing, generators, peak / 2, load), peak / 2)
    return _random_functions(problem, forcing, generators, peak, load)


def _random_functions(
    problem: Problem, forcing: Forcing, generators: Generators, amplitude: float, load: Input
) -> TensorFunctions:
    """One sum of Fourier modes for each generator, scaled so that its largest absolute value is `amplitude`."""
    normal = problem.geometry.normal_axis(load.face)
    dimension = problem.dimension if normal is None else problem.dimension - 1
    if forcing.kind == "grf":
        half_periods, sample = _gaussian_field(forcing.length, dimension)
    else:
        half_periods, sample = _sines(forcing.terms or DEFAULT_SINE_TERMS[problem.dimension - 1], dimension)
    factors = []
    for axis, ends in enumerate(problem.box):
        if axis == normal:
            factors.append(Sinusoids(np.zeros(1), np.array([np.pi / 2]), *ends))  # the constant 1
        elif load.is_boundary_value and problem.axes[axis] in problem.periodic:  # u must agree at both ends
            factors.append(_sines_and_cosines(2 * np.round(half_periods / 2), ends))
        else:
            factors.append(_sines_and_cosines(half_periods, ends))
    if dimension == 0:  # In 1D a flux is one number. It is not normalised, as that would leave only its sign.
        return TensorFunctions(amplitude * np.array([[g.uniform(-1, 1)] for g in generators]), tuple(factors))
    shape = [len(factor) for factor in factors]
    functions = TensorFunctions(np.array([sample(g).reshape(shape) for g in generators]), tuple(factors))
    peaks = [np.abs(flat(functions.on(grid))).max(axis=1) for grid in problem.geometry.peak_grids()]
    return _scaled(functions, amplitude / np.max(peaks, axis=0))


def _random_fields(field: RandomField, box: Box, generators: Generators) -> Fields:
    half_periods, sample = _gaussian_field(field.length, len(box))
    factors = tuple(_sines_and_cosines(half_periods, ends) for ends in box)
    deviation = _spectrum(field.length)[1].sum() ** (len(box) / 2)
    return Fields(TensorFunctions(np.array([sample(g) for g in generators]) / deviation, factors), field.from_normal)


def _sines_and_cosines(half_periods: np.ndarray, ends: tuple[float, float]) -> Sinusoids:
    return Sinusoids(np.tile(half_periods, 2), np.repeat([0, np.pi / 2], len(half_periods)), *ends)


def _scaled(functions: F, factors: np.ndarray) -> F:
    """Multiply each function by its own factor."""
    return replace(
        functions, coefficients=functions.coefficients * factors.reshape(-1, *[1] * (functions.coefficients.ndim - 1))
    )


def _plus_constant(functions: TensorFunctions, constant: float) -> TensorFunctions:
    """Add a constant to sums of Fourier modes. It becomes a new first mode, of frequency 0, on each axis."""
    factors = tuple(
        replace(modes, half_periods=np.r_[0, modes.half_periods], phases=np.r_[np.pi / 2, modes.phases])
        for modes in functions.factors
        if isinstance(modes, Sinusoids)
    )
    coefficients = np.pad(functions.coefficients, [(0, 0)] + [(1, 0)] * len(factors))
    flat(coefficients)[:, 0] = constant
    return TensorFunctions(coefficients, factors)


def _sines(terms: int, dimension: int) -> tuple[np.ndarray, Sampler]:
    """Σ a_jk sin(jπx + b_jk) sin(kπy + c_jk), with a in [−2, 2] and b, c in [−1, 1] (the paper's section 4.1).

    Return the numbers j of half periods, and a function that draws the coefficients of the products of sines and
    cosines. This works in any dimension.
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
    """The frequencies and variances of a random Fourier series on [0, 1] with the covariance exp(−r²/2ℓ²).

    Its period exceeds 1 by 7ℓ, and its frequencies reach 7/ℓ, so that the covariance is right to 1e-10.
    """
    period = 1 + 7 * length
    frequencies = 2 * np.pi / period * np.arange(int(7 / length * period / (2 * np.pi)) + 2)
    return frequencies, np.exp(-((frequencies * length) ** 2) / 2) * np.where(frequencies > 0, 2, 1)


def _gaussian_field(length: float, dimension: int) -> tuple[np.ndarray, Sampler]:
    """The numbers of half periods of a Gaussian random field's modes, and a function that draws their coefficients."""
    frequencies, variance = _spectrum(length)
    deviation = reduce(np.multiply.outer, [np.tile(np.sqrt(variance), 2)] * dimension, np.ones(()))
    return frequencies / np.pi, lambda generator: deviation * generator.standard_normal(deviation.shape)
