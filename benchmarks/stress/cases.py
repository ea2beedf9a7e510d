"""The training data of a random problem, and reference solutions that are much more accurate than that data."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

import pgvarmion as pg
from benchmarks.stress.problems import FAMILIES, Generator, Keys, log_uniform, pick, write_mesh
from pgvarmion.data.origin import diagnostics_in, with_diagnostics
from pgvarmion.diagnostics import Kind, recorded_warnings
from pgvarmion.problem.given_functions import values_at
from pgvarmion.problem.input_kinds import FORCING, Input, by_keyword

NOT_LOCAL = "not second order"
FAMILY_NAMES = (*FAMILIES, NOT_LOCAL)
_POINTS = 600
_SERIES_POINTS, _SERIES_TERMS = 2**15, 2000


@dataclass(frozen=True)
class Case:
    """Training data, random `points` of its domain, and a function from inputs to the true u at those points."""

    description: Any
    data: pg.Dataset
    points: np.ndarray
    reference: Callable[[dict[Input, Any]], np.ndarray]
    offset: np.ndarray | float = 0.0  # u for zero inputs, at the points

    @property
    def least_response(self) -> float:
        """Beside an offset, a response is invisible below its variation, or 1 % of the variation in the data."""
        return max(float(np.std(self.offset)), 0.01 * self.data.u.std(axis=0).mean()) if np.any(self.offset) else 0.0


def draw_case(generator: Generator, family: str, folder: Path) -> Case:
    if family == NOT_LOCAL:
        return _spectral_case(generator)
    keys = FAMILIES[family](generator)
    problem, refined = problem_and_refinement(keys, folder)
    samples = 25 if problem.fields else pick(generator, 30, 100, 200)
    data = pg.generate(problem, samples, int(generator.integers(1000)))
    points = generator.random((_POINTS, problem.dimension))
    points = points[data.layout.nodes.contains(points) & refined.node_grid.contains(points)]
    assert data.offset is not None
    offset = data.layout.interpolant(data.offset[None]).at(points)[0]

    def reference(inputs: dict[Input, Any]) -> np.ndarray:
        return pg.solve(refined, points=points, **by_keyword(fixed | inputs))

    fixed: dict[Input, Any] = {}
    if problem.parameters and generator.random() < 0.25:
        fixed = {load: float(np.max(data.arrays[load.name])) / 2 for load in data.layout.loads}
        return Case((keys, "snapshots"), _snapshots(problem, data[:30], fixed), points, reference)
    if generator.random() < 0.3:
        return Case((keys, "without the PDE"), _without_pde(data), points, reference, offset)
    return Case((keys, "with the PDE"), data, points, reference, offset)


def problem_and_refinement(keys: Keys, folder: Path) -> tuple[pg.Problem, pg.Problem]:
    mesh = keys["mesh"]
    if "shape" in mesh:
        coarse, fine = write_mesh(mesh, folder), write_mesh(mesh, folder, 3) | {"degree": 3}
    else:
        coarse, fine = (
            mesh,
            mesh | {"elements": {1: 3000, 2: 36 if "elasticity" in keys else 64, 3: 11}[len(keys["domain"])]},
        )
    return pg.Problem.from_dict(keys | {"mesh": coarse}), pg.Problem.from_dict(keys | {"mesh": fine})


def _without_pde(data: pg.Dataset) -> pg.Dataset:
    """The same samples, with nothing known of their equation. The warnings of their solver are kept."""
    layout = replace(data.layout, dirichlet=(), robin=(), nonlinear=False)
    origin = {key: value for key, value in data.origin.items() if key != "problem_definition"}
    return replace(data, layout=layout, offset=None, origin=origin)


def _snapshots(problem: pg.Problem, data: pg.Dataset, loads: dict[Input, Any]) -> pg.Dataset:
    """Solutions for the parameters of the data, all with the same `loads`.

    As in a generated data set, a warning of their solver is kept only if a second mesh has confirmed it.
    """
    nodes, solutions = data.layout.nodes, []
    arrays = {each.name: data.arrays[each.name] for each in data.layout.scalars}
    with recorded_warnings() as doubts:
        for row in range(len(data)):
            inputs = loads | {each: arrays[each.name][row] for each in data.layout.scalars}
            solutions.append(pg.solve(problem, points=nodes.points, **by_keyword(inputs)).reshape(nodes.shape))
    layout = replace(_without_pde(data).layout, forced=False, neumann=(), driven=())
    confirmed = [each for each in doubts if each.kind is Kind.MESH_ERROR] or diagnostics_in(data.origin)
    return pg.Dataset(layout, arrays | {"u": np.array(solutions)}, origin=with_diagnostics({}, confirmed[:1]))


def _spectral_case(generator: Generator) -> Case:
    """An operator on [0, 1] that multiplies the j-th sine by a factor which no second-order equation has."""
    order, length = round(generator.uniform(0.6, 1.6), 2), log_uniform(generator, 0.02, 0.2)
    wavenumbers = np.pi * np.arange(1, _SERIES_TERMS + 1)
    description, factors = pick(
        generator,
        ("a beam", wavenumbers**-4.0),
        (f"a beam in tension, {length}", 1 / (wavenumbers**2 + length**2 * wavenumbers**4)),
        (f"a fractional Laplacian of order {order}", wavenumbers**-order),
        (f"a Gaussian blur of width {length}", np.exp(-((length * wavenumbers) ** 2) / 2)),
    )
    x, terms, points = np.linspace(0, 1, 81), pick(generator, 6, 12), generator.random((_POINTS, 1))
    weights = generator.standard_normal((pick(generator, 30, 60), terms)) / np.arange(1, terms + 1)
    sines = np.sin(np.outer(wavenumbers[:terms], x))
    with warnings.catch_warnings(action="error"):
        data = pg.Dataset.from_arrays(weights @ sines, weights * factors[:terms] @ sines, [x])

    def reference(inputs: dict[Input, Any]) -> np.ndarray:
        midpoints = (np.arange(_SERIES_POINTS) + 0.5)[:, None] / _SERIES_POINTS
        series = fft.dst(values_at(inputs[Input(FORCING)], midpoints))[:_SERIES_TERMS] / _SERIES_POINTS
        return np.sin(points * wavenumbers) @ (series * factors)

    return Case(description, data, points, reference)
