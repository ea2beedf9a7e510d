"""The public functions. Each imports its own code, so that solving needs no torch and predicting no Nutils."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import fixed_basis, given_basis
from pgvarmion.diagnostics import AccuracyWarning as AccuracyWarning
from pgvarmion.diagnostics import one_warning_per_cause
from pgvarmion.errors import InputError as InputError
from pgvarmion.forms.quantities import require_quantity
from pgvarmion.learning.registry import EXACT_MODEL, OWN_MODULE, REDUCED_MODEL, Need, Traits, model_kind
from pgvarmion.problem.definition import Problem, as_problem
from pgvarmion.problem.input_kinds import all_inputs
from pgvarmion.spaces.basis_names import DEFAULT_BASIS, checked_basis, is_learned
from pgvarmion.spaces.functions import Functions

if TYPE_CHECKING:
    from pgvarmion.learning.model import Model

_SAMPLES_FOR_CHECKS = 8


@one_warning_per_cause
def solve(
    problem: Problem,
    f: Any = None,
    points: Any = None,
    flux: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    dirichlet: Mapping[str, Any] | None = None,
    fields: Mapping[str, Any] | None = None,
    sources: Mapping[str, Any] | None = None,
    quantity: str = "u",
    f_grid: Sequence[Any] | None = None,
) -> np.ndarray:
    """Solve a problem by finite elements, for one sample of the inputs or for a batch.

    Unless the problem states its mesh, that is refined until a coarser one gives nearly the same result. Repeated calls
    for one problem share that mesh and its factorisation.

    Parameters
    ----------
    problem : Problem
        The boundary value problem.
    f : number, str, callable, dict or array
        The forcing: a number, an expression, or a callable that takes one array per coordinate. On a mesh it may be a
        dict of those by region, or an array or a ``"FILE:ARRAY"`` with one value for each cell. If the problem has
        sources, f may be left out, and is then 0. In elasticity it is a list or a dict of its components.
        As in `Model.predict`, it may be values at the sensors, with or without a first axis of samples.
    points : array of shape (n, d), optional
        Where to evaluate the solution. By default it is given at the output nodes, as a model gives it.
    flux : dict, optional
        For each Neumann face, its flux, given like f. A face that is left out has no flux.
    parameters : dict, optional
        For each parameter, one number or (samples,) values.
    dirichlet : dict, optional
        For each face on which u is an input, its values, given like f.
    fields : dict, optional
        Each coefficient field, given like f, or as a file or an array. An array holds the values at the sensors if it
        has their shape, and otherwise one value for each cell of a mesh, or on a box values from face to face.
    sources : dict, optional
        The total of each source. One that is left out is 0.
    quantity : {"u", "gradient", "flux", "stress", "von-mises", "hoop-stress"}, default "u"
        What to evaluate. The flux is −diffusion ∇u. The stresses are for elasticity.
    f_grid : list of arrays, optional
        The nodes of each axis, if arrays are not given at the problem's sensors.

    Returns
    -------
    numpy.ndarray
        The (n,) values of a scalar, (n, d) of a vector, or (n, d, d) of a stress. They are complex if u is. If any
        input has an axis of samples, that comes first.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> pg.solve(rod, "8", [[0.25], [0.5]]).round(6)
    array([0.75, 1.  ])
    """
    from pgvarmion.solvers.batches import Samples
    from pgvarmion.solvers.samples.discretisation_checks import output_nodes

    problem = as_problem(problem)
    require_quantity(quantity, problem.equation)
    points = None if points is None else problem.geometry.checked_points(points)
    samples = Samples(problem, all_inputs(f, flux, parameters, dirichlet, fields, sources), f_grid)
    return samples.solved(
        lambda each: each.at(points, quantity, output_nodes(problem) if points is None else None)[0], np.stack
    )


@one_warning_per_cause
def outputs(
    problem: Problem,
    f: Any = None,
    flux: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    dirichlet: Mapping[str, Any] | None = None,
    fields: Mapping[str, Any] | None = None,
    sources: Mapping[str, Any] | None = None,
    f_grid: Sequence[Any] | None = None,
) -> dict[str, Any]:
    """Solve a problem by finite elements, and compute the numbers that its key `outputs` asks for.

    Parameters
    ----------
    problem, f, flux, parameters, dirichlet, fields, sources, f_grid
        As in `solve`.

    Returns
    -------
    dict
        Each output by its name: a number, or for a batch (samples,) values.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> keys = {"domain": {"x": [0, 1]}, "diffusion": 1, "sources": {"heater": {"face": "left"}}}
    >>> rod = pg.Problem.from_dict(keys | {"outputs": {"peak": {"max": "domain"}, "loss": {"flux": "right"}}})
    >>> {name: round(value, 6) for name, value in pg.outputs(rod, sources={"heater": 50}).items()}
    {'peak': 50.0, 'loss': 50.0}
    """
    from pgvarmion.solvers.batches import Samples

    problem = as_problem(problem)
    if not problem.outputs:
        raise InputError(f"{problem.name} has no outputs. Add some, as in `outputs: {{peak: {{max: domain}}}}`.")
    samples = Samples(problem, all_inputs(f, flux, parameters, dirichlet, fields, sources), f_grid)
    return samples.solved(lambda each: each.outputs(), _by_name)


def _by_name(outputs: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    return {name: np.array([each[name] for each in outputs]) for name in outputs[0]}


@one_warning_per_cause
def weighting_functions(
    problem: Problem,
    basis: "str | Callable[..., Any] | Model",
    points: Any,
    parameters: Mapping[str, float] | None = None,
    *,
    fields: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """Solve for the true weighting functions ψ_i of a linear problem, with a(w, ψ_i) = (w, φ_i) for all w.

    With them, (u, φ_i) = (f, ψ_i) + (η, ψ_i)_Γ for every load. They are what `Model.weighting_functions` has learned.

    Parameters
    ----------
    problem : Problem
        The boundary value problem.
    basis : str, callable or Model
        The trial functions φ_i: `sines-N`, `splines-N` or `paper`, a function as for `fit`, or a model, whose own are
        then taken. Outside a box, a name stands for those functions on the smallest box around the domain.
    points : array of shape (n, d)
        Where to evaluate the ψ_i.
    parameters, fields : dict, optional
        As in `solve`.

    Returns
    -------
    numpy.ndarray
        (modes, n) values. If u has components, they are on a further axis.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> pg.weighting_functions(rod, "sines-2", [[0.25]]).round(4)
    array([[0.1013],
           [0.0358]])
    """
    from pgvarmion.solvers.weighting import true_weighting

    problem = as_problem(problem)
    points = problem.geometry.checked_points(points)
    inputs = all_inputs(0.0, None, parameters, None, fields, None)
    return problem.components.at_points(true_weighting(problem, _trial_functions(problem, basis), inputs).at(points))


def _trial_functions(problem: Problem, basis: Any) -> Functions:
    layout = Layout.of(problem)
    if isinstance(basis, str):
        if is_learned(checked_basis(basis)):
            raise InputError(f"basis: {basis!r} depends on the training data. Pass the model in place of this name.")
        return fixed_basis(basis, layout, problem)
    if callable(basis) and not hasattr(basis, "layout"):
        return given_basis(basis, layout)
    functions: Functions | None = getattr(basis, "basis", None)
    if functions is None:
        raise InputError("basis: give a name such as 'sines-10', or a model that has a trial basis.")
    if difference := basis.layout.difference(layout, same_grids=False):
        raise InputError(f"basis: this model does not belong to the problem, because {difference}.")
    return functions


def generate(
    problem: Problem,
    samples: int = 500,
    seed: int = 0,
    dataset: str = "train",
    *,
    forcing: Callable[..., Any] | None = None,
) -> Dataset:
    """Solve a problem for random inputs, to make training or test data.

    Parameters
    ----------
    problem : Problem
        The boundary value problem.
    samples : int, default 500
        The number of samples. A larger set begins with the samples of a smaller one.
    seed : int, default 0
        The seed of the random inputs.
    dataset : str, default "train"
        Their distribution: `train`, `test-sines` or `test-grf-<length>`, or with fields `test-rough` or
        `test-contrast`. Each name has its own random stream.
    forcing : callable, optional
        Your own distribution of f. It takes a NumPy generator, and returns one f, as a function of the coordinates or
        an expression. The solver integrates that, and the data set holds its values at the sensors.

    Returns
    -------
    Dataset
        With f of shape (samples, *f_grid) and u of shape (samples, *u_grid).

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> data = pg.generate(rod, samples=20)
    >>> data.f.shape, data.u.shape
    ((20, 40), (20, 200))
    """
    from pgvarmion.solvers.generation import generate_dataset

    if forcing is not None and not callable(forcing):
        raise InputError("forcing: give a function that takes a NumPy generator and returns one f.")
    return generate_dataset(as_problem(problem), samples, seed, dataset, forcing=forcing)


def fit(
    data: Dataset | Problem,
    basis: str | Callable[..., Any] | None = None,
    model: str | Callable[..., Any] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "cpu",
    tolerance: float | None = None,
) -> "Model":
    """Learn the solution operator from samples, or from a problem to a tolerance.

    Parameters
    ----------
    data : Dataset or Problem
        The training samples. For a problem, samples and trial functions are added until the `tolerance` is met.
    basis : str or callable, optional
        The trial basis: `pod`, `pod-N`, `pod-<tolerance>`, `sines-N`, `splines-N` or `paper`. The default is the one
        that the problem names, or else a POD basis that grows until it no longer limits the accuracy. A function
        takes one array per coordinate, and returns a list with the values of each trial function there.
    model : str or callable, optional
        `pg-varmion-direct`, `bnet-direct`, `pg-varmion`, `l-deeponet`, `bnet`, `fno`, `learned-form` or
        `pg-varmion-reduced`. The default is `learned-form` for data with fields, the reduced model for the data of a
        problem that is nonlinear or has parameters, and `pg-varmion-direct` otherwise, or if its `settings` are given.
        `exact-psi` takes the true weighting functions of a linear problem, and learns nothing. A function or a class
        `model(setup, **arguments)` builds a torch module of your own, from (samples, *setup.f_shape) to
        (samples, *setup.u_shape). The setup also has `sensors`, `sensor_weights`, `nodes` and `basis`.
    settings : dict, optional
        The model's settings, with the keys that the workflow's config uses, and the `arguments` of your own module.
    seed : int, default 0
        The seed of the initial weights and the batches, for models that gradient descent trains, and of the samples
        of a problem.
    device : str, default "cpu"
        The torch device on which gradient descent runs.
    tolerance : float, optional
        For a problem, the relative error that none of 100 fresh samples may exceed. The default is 1e-3. If it cannot
        be met, the best model is returned, with a warning that says what stops it. With `forcing: none`, a greedy
        search takes the worst of 400 values of the parameters in place of those samples, which is far quicker.

    Returns
    -------
    Model
        The trained model, in float64 on the CPU.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> model = pg.fit(pg.generate(rod, samples=50))
    >>> model.predict("8", points=[[0.5]]).round(2)
    array([1.])
    >>> pg.fit(rod, tolerance=1e-4).predict("8", points=[[0.5]]).round(3)
    array([1.])
    """
    options = {"model": model, "settings": settings, "seed": seed, "device": device}
    is_basis_fixed = callable(basis) or not is_learned(basis or getattr(data, "basis", DEFAULT_BASIS))
    if isinstance(data, Problem) and model == EXACT_MODEL and tolerance is None and is_basis_fixed:
        return _fit_without_samples(data, basis, options)
    if isinstance(data, Problem):
        return _fit_to_tolerance(data, tolerance, basis, options)
    if tolerance is not None:
        raise InputError("tolerance: meeting one takes new samples. Pass a Problem in place of the data.")
    return _fit(data, basis, None, **options)


def _fit(data: Dataset, basis: Any, functions: Functions | None, model: Any, settings: Any, **options: Any) -> "Model":
    from pgvarmion.learning.fit import fit_model

    def from_solver(need: Need, functions: Functions) -> Any:
        from pgvarmion.solvers.adjoint import error_probes
        from pgvarmion.solvers.reduced.reduction import reduced_form
        from pgvarmion.solvers.solver import solver_of_data
        from pgvarmion.solvers.weighting import storable_weighting

        if need is Need.REDUCED_FORM:
            return reduced_form(solver_of_data(data), functions, data)
        if need is Need.TRUE_PSI:
            return storable_weighting(solver_of_data(data), functions)
        return error_probes(solver_of_data(data), functions)

    return fit_model(model, data, basis, settings, functions, from_solver, **options)


def _fit_without_samples(problem: Problem, basis: Any, options: dict[str, Any]) -> "Model":
    """The model of the true weighting functions. A few solutions only check the mesh and scale the error estimates."""
    model = _fit(generate(problem, _SAMPLES_FOR_CHECKS, options["seed"]), basis, None, **options)
    model.record["train_samples"] = 0
    return model


def _fit_to_tolerance(problem: Problem, tolerance: float | None, basis: Any, options: dict[str, Any]) -> "Model":
    from pgvarmion.learning.tolerance import ToleranceSearch, checked_tolerance
    from pgvarmion.solvers.generation import generate_dataset
    from pgvarmion.solvers.reduced.greedy import greedy_search
    from pgvarmion.solvers.stored_data_checks import error_sources

    model = options["model"] or Traits.of(Layout.of(problem), has_pde=True).default_model
    kind = OWN_MODULE if callable(model) else model_kind(model)
    chooses_basis = kind.basis in ("functions", "size") and not basis and "basis" not in problem.model_fields_set
    return ToleranceSearch(
        checked_tolerance(tolerance),
        lambda indices: generate_dataset(problem, len(indices), options["seed"], "train", indices.start),
        lambda data, functions: _fit(data, f"pod-{len(functions)}" if functions else basis, functions, **options),
        cache(partial(error_sources, problem, options["seed"])),
        chooses_basis,
        greedy_search(problem) if chooses_basis and model == REDUCED_MODEL and not options["settings"] else None,
    ).run()


def load(path: str | Path, model: Callable[..., Any] | None = None) -> "Model":
    """Read a model that `Model.save` or `pgvarmion fit` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or pathlib.Path
        The HDF5 file.
    model : callable, optional
        The code of yours that the model was built with, if any: the `model` that `fit` was given, or its setting
        `network` or `activation`. The file has the weights and the `arguments`.

    Returns
    -------
    Model
        The model, in float64 on the CPU.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> pg.fit(pg.generate(rod, samples=50)).save("rod.h5")
    >>> pg.load("rod.h5").predict("x").shape
    (200,)
    """
    from pgvarmion.learning.storage.reading import load_model

    return load_model(path, model)
