"""The public functions. Each imports its own code, so that solving needs no torch and predicting no Nutils."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import AccuracyWarning as AccuracyWarning
from pgvarmion.errors import InputError as InputError
from pgvarmion.learning.registry import Need
from pgvarmion.problem.definition import Problem, as_problem
from pgvarmion.problem.expressions import Source
from pgvarmion.problem.inputs import by_input
from pgvarmion.spaces.functions import Functions

if TYPE_CHECKING:
    from pgvarmion.learning.model import Model


def solve(
    problem: Problem,
    f: Source,
    points: Any,
    flux: Mapping[str, Source] | None = None,
    parameters: Mapping[str, float] | None = None,
    *,
    dirichlet: Mapping[str, Source] | None = None,
    fields: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """The finite element solution at `points`: (n, d) -> (n,).

    `f`, each flux and each Dirichlet input are a number, an expression, or a callable that takes one array per
    coordinate. A Neumann face that `flux` leaves out has none. A field is any of those, a file, or an array: at the
    sensors if it has their shape, and else evenly spaced from face to face.
    """
    from pgvarmion.solvers.forward import solution

    problem = as_problem(problem)
    points = problem.checked_points(points)
    inputs = by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters})
    return solution(problem, inputs).at(points)[0]


def generate(problem: Problem, samples: int = 500, seed: int = 0, dataset: str = "train") -> Dataset:
    """Solve the problem for random inputs. A larger set begins with the smaller one.

    dataset: `train`, `test-sines` or `test-grf-<length>`, or with fields `test-rough` or `test-contrast`. Each has a
    random stream of its own.
    """
    from pgvarmion.solvers.generation import generate_dataset

    return generate_dataset(as_problem(problem), samples, seed, dataset)


def fit(
    data: Dataset,
    basis: str | None = None,
    model: str | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "cpu",
) -> "Model":
    """Learn the solution operator from `data`.

    basis: pod, pod-N, pod-<tolerance>, sines-N, splines-N or paper; by default the problem's, which is pod.
    model: pg-varmion-direct, bnet-direct, pg-varmion, l-deeponet, bnet, fno, learned-form or pg-varmion-newton. By
        default the first; but learned-form for data with fields, and the last for that of a nonlinear problem.
    settings: the model's, as in the workflow's config. `seed` and `device` matter to gradient descent.
    """
    from pgvarmion.learning.fitting import fit_model

    def from_solver(need: Need, functions: Functions) -> Any:
        from pgvarmion.solvers.adjoint import error_probes
        from pgvarmion.solvers.reduction import reduced_form

        assert data.problem is not None
        return {Need.ERROR_PROBES: error_probes, Need.REDUCED_FORM: reduced_form}[need](data.problem, functions)

    return fit_model(model, data, basis, settings, from_solver=from_solver, seed=seed, device=device)


def load(path: str | Path) -> "Model":
    """The model that `save` wrote to `path`."""
    from pgvarmion.learning.model_file import load_model

    return load_model(path)
