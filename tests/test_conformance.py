"""Every trained model, on every kind of domain and input, gives a correct result or a clear refusal.

| to add             | write                                                                        |
| ------------------ | ---------------------------------------------------------------------------- |
| a model            | nothing, unless it needs a row of REFUSALS, SETTINGS or ERROR_BOUNDS         |
| a kind of domain   | a row of DOMAINS in conformance_cases.py                                     |
| a kind of input    | a row of INPUTS there, and two values of each new input in `unseen_values`   |
| a check of a model | a function in CHECKS                                                         |

The expectations are stated here, and not read from the registry, so a model that starts to refuse fails the test.
"""

import copy
import os
import pickle
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import torch
from conformance_cases import DOMAINS, INPUTS, Case, as_keywords, case_of, shear_of
from expected_warnings import (
    COARSE_MESH,
    LARGE_ERROR,
    LARGE_ERROR_OF_A_RESULT,
    NO_FLUX,
    NOT_LINEAR,
    OUTSIDE_TRAINING,
    POOR_FORM,
    UNBALANCED_LOADS,
    has_warning,
    may_warn,
)

import pgvarmion as pg
from pgvarmion.learning.registry import MODELS
from pgvarmion.problem.input_kinds import by_keyword

TRAINED_MODELS = [name for name, kind in MODELS.items() if kind.is_trained]
NETWORKS = [name for name in TRAINED_MODELS if MODELS[name].by_gradient]
LINEAR_MODELS = ["pg-varmion-direct", "bnet-direct", "pg-varmion", "bnet", "l-deeponet"]


def all_except(*models):
    return [name for name in TRAINED_MODELS if name not in models]


# Each row: the traits of a case, the models that must refuse it, and a pattern for the reason in the message.
REFUSALS = [
    ({"no grid"}, ["fno", "learned-form"], r"\bgrids?\b"),
    ({"no PDE"}, ["pg-varmion-reduced"], r"\bPDE\b"),
    ({"no f"}, ["pg-varmion", "l-deeponet", "bnet", "bnet-direct", "fno"], r"\bf\b|\bforcing\b"),
    ({"parameters"}, ["bnet", "bnet-direct", "fno"], r"\bparameters?\b"),
    ({"field"}, all_except("fno", "learned-form"), r"\bfields?\b"),
    ({"sources"}, ["learned-form"], r"\bsources\b"),
    ({"components"}, ["learned-form"], r"\bcomponents\b"),
    ({"field", "no grid"}, TRAINED_MODELS, r"\bgrids?\b"),
]

# Each row: the traits of a case, some models, and the relative error that they must stay below. The first row that
# fits counts. Predicting zero, or the mean of the training solutions, gives an error of at least 1.
ERROR_BOUNDS = [
    (set(), ["fno", "l-deeponet"], 0.7),
    ({"parameters"}, NETWORKS, 0.7),
    (set(), NETWORKS, 0.4),
    ({"nonlinear"}, LINEAR_MODELS, 0.4),
    ({"nonlinear"}, ["learned-form"], 0.14),  # a linear form is off by 0.19
    (set(), ["learned-form"], 0.25),
    ({"parameters"}, TRAINED_MODELS, 0.2),
    (set(), TRAINED_MODELS, 0.12),
]
WRONG, LARGE_ESTIMATE = 0.2, 0.03  # An error above the first needs an estimate above the second.
# The warnings that small models on coarse meshes may get. `check_estimate` says which of them must come.
CRUDE_MODEL = COARSE_MESH, LARGE_ERROR, NOT_LINEAR, OUTSIDE_TRAINING, POOR_FORM

SHORT_DESCENT = {"epochs": 75, "batch_size": 48, "learning_rate": 0.03, "decay": 0.5, "decay_every": 25}
SETTINGS = dict.fromkeys(NETWORKS, SHORT_DESCENT) | {
    "pg-varmion": SHORT_DESCENT | {"hidden": [24], "nodes_per_sample": 30},
    "l-deeponet": SHORT_DESCENT | {"hidden": [24], "nodes_per_sample": 30},
    "fno": SHORT_DESCENT | {"learning_rate": 0.05, "betas": [0.9, 0.95], "width": 6, "modes": 3, "layers": 1},
    "pg-varmion-direct": {"polynomial_terms": 100},
}

# The search for the terms of learned-form takes seconds, however small the problem, and has no settings.
# So by default it runs on each domain and on each kind of input at least once. The value is the number of samples.
QUICK_LEARNED_FORM = {
    ("interval", "flux"): 5,
    ("interval", "dirichlet"): 5,
    ("interval", "robin"): 5,
    ("interval", "parameters"): 16,
    ("interval", "snapshots"): 16,
    ("interval", "field"): 5,
    ("interval", "nonlinear"): 16,
    ("box-2d", "flux"): 5,
    ("box-3d", "f"): 5,
    ("periodic", "f"): 5,
    ("imported-grid", "field"): 5,
}
HARD_FOR_LEARNED_FORM = [("box-3d", "dirichlet"), ("imported-grid", "nonlinear")]  # 20 samples are too few
RUNS_ALL = os.environ.get("PGVARMION_CONFORMANCE") == "all"


def is_quick(domain, name):
    return domain in ("interval", "triangles") and name in ("pg-varmion-direct", "pg-varmion-reduced")


def traits_of(domain, inputs):
    return {*DOMAINS[domain].traits, *INPUTS[inputs].traits}


def matching(table, traits, model):
    """The last entry of each row of REFUSALS or ERROR_BOUNDS that applies to this model and these traits."""
    return [value for needed, models, value in table if needed <= traits and model in models]


def size(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


@dataclass(frozen=True)
class Trial:
    """A trained model with its predictions for the unseen samples of a case."""

    name: str
    model: Any
    case: Case
    traits: set
    predicted: np.ndarray
    warnings: list  # those of `predict`
    folder: Path

    @property
    def keywords(self):
        return as_keywords(self.case.unseen.inputs)

    @property
    def bound(self):
        return matching(ERROR_BOUNDS, self.traits, self.name)[0]

    def relative(self, errors):
        """The size of `errors`, over the error of the better of two guesses: zero, and the mean training solution."""
        u = self.case.unseen.u
        return size(errors) / min(size(u), size(u - self.case.data.u.mean(axis=0)))


def trial_of(name, data, case, traits, settings, folder):
    with may_warn(*CRUDE_MODEL):
        model = pg.fit(data, model=name, settings=settings, seed=0)
    with may_warn(*CRUDE_MODEL, UNBALANCED_LOADS) as caught:
        predicted = model.predict(**as_keywords(case.unseen.inputs))
    return Trial(name, model, case, traits, predicted, caught, folder)


def check_shapes(trial):
    """A batch gives a batch, and one sample without the axis of samples gives one solution without it."""
    assert isinstance(trial.predicted, np.ndarray)
    assert trial.predicted.shape == trial.case.unseen.u.shape
    first = {name: values[0] for name, values in trial.case.unseen.inputs.items()}
    assert_same(trial.model.predict(**as_keywords(first)), trial.predicted[0])


def check_error_at_nodes(trial):
    assert trial.relative(trial.predicted - trial.case.unseen.u) < trial.bound


def check_error_between_nodes(trial):
    predicted = trial.model.predict(**trial.keywords, points=trial.case.points)
    assert predicted.shape == trial.case.u_at_points.shape
    assert trial.relative(predicted - trial.case.u_at_points) < trial.bound


def check_effect_of_each_input(trial):
    """Changing one input alone changes the prediction as it changes u. Ignoring the input gives an error of 1."""
    u = trial.case.unseen.u
    for row, name in enumerate(trial.case.unseen.inputs, 1):
        true_effect, effect = u[row] - u[0], trial.predicted[row] - trial.predicted[0]
        assert trial.relative(true_effect) > 0.3, f"{name} matters too little for this case to test it"
        assert size(effect - true_effect) / size(true_effect) < min(2 * trial.bound, 0.9), name


def check_nodes_as_points(trial):
    nodes = trial.case.nodes
    predicted = trial.model.predict(**trial.keywords, points=nodes.reshape(-1, nodes.shape[-1]))
    assert_same(predicted.reshape(trial.predicted.shape), trial.predicted)


def check_estimate(trial):
    """The estimate is finite. A large error, or a linear model of a nonlinear problem, does not pass in silence."""
    estimates = trial.model.estimate_error(**trial.keywords)
    assert estimates.shape == (len(trial.predicted),)
    assert np.isfinite(estimates).all()
    assert (estimates >= 0).all()
    if "nonlinear" in trial.traits and trial.name in LINEAR_MODELS:
        assert has_warning(trial.warnings, LARGE_ERROR, NOT_LINEAR)
    if trial.relative(trial.predicted - trial.case.unseen.u) > WRONG:
        assert has_warning(trial.warnings, LARGE_ERROR)
        assert estimates.max() > LARGE_ESTIMATE


def check_save_and_load(trial):
    trial.model.save(trial.folder / "model.h5")
    loaded, model = pg.load(trial.folder / "model.h5"), trial.model
    assert_same(loaded.predict(**trial.keywords), trial.predicted)
    at_points = trial.keywords | {"points": trial.case.points}
    assert_same(loaded.predict(**at_points), model.predict(**at_points))
    np.testing.assert_allclose(*(list(each.outputs(**trial.keywords).values()) for each in (loaded, model)), atol=1e-5)
    estimates = [each.estimate_error(**trial.keywords) for each in (loaded, model)]
    np.testing.assert_allclose(*estimates, rtol=1e-3, atol=1e-6)


def check_gradients(trial):
    """Tensors give the same prediction, and it has a finite gradient that is not zero in each of them."""
    tensors = {name: torch.tensor(values, requires_grad=True) for name, values in trial.case.unseen.inputs.items()}
    predicted = trial.model.predict(**as_keywords(tensors))
    assert_same(predicted.detach().numpy(), trial.predicted)
    predicted.abs().square().sum().backward()
    for name, tensor in tensors.items():
        assert tensor.grad is not None, name
        assert tensor.grad.isfinite().all(), name
        assert tensor.grad.abs().max() > 1e-8, name


def has_weighting_functions_of_outputs(trial):
    return trial.name == "pg-varmion-reduced" or not (
        trial.traits & {"no PDE", "nonlinear", "field"}
        or trial.name == "learned-form"
        or ("parameters" in trial.traits and trial.name == "l-deeponet")
    )


def check_outputs(trial):
    """They are as accurate as u. A flux is as accurate as the solver's if the model has its weighting function."""
    found, true = trial.model.outputs(**trial.keywords), trial.case.outputs
    assert list(found) == list(true)[: 3 if "no PDE" in trial.traits else 4]
    for name in ("probe", "level", "peak"):
        assert trial.relative(found[name][0] - true[name]) < 3 * trial.bound, name
    if has_weighting_functions_of_outputs(trial):
        samples = trial.case.data[:4]  # The sensors of some cases are too few for the unseen inputs.
        losses = trial.model.outputs(**by_keyword(samples.inputs))["loss"]
        np.testing.assert_allclose(losses, samples.outputs["loss"], rtol=0.01, atol=0.01)
    elif "loss" in found:
        assert np.isnan(found["loss"]).all()
    errors = trial.model.output_errors(**trial.keywords)
    assert all((np.isfinite(errors[name]) == np.isfinite(found[name])).all() for name in found)


def check_gradient_and_flux(trial):
    """The gradient is that of the prediction, and the flux is that times the solver's diffusion."""
    points, keywords = trial.case.points, trial.keywords | {"check": False}
    gradient = trial.model.predict(**keywords, points=points, quantity="gradient")[0]
    steps = 1e-5 * np.eye(points.shape[1])
    ahead, behind = (
        np.array([trial.model.predict(**keywords, points=points + h)[0] for h in each]) for each in (steps, -steps)
    )
    error = np.median(np.abs(gradient - np.moveaxis(ahead - behind, 0, -1) / 2e-5)) / size(gradient)
    if "sharper gradient" in trial.traits and has_weighting_functions_of_outputs(trial):  # It then comes from those.
        assert size(gradient - trial.case.first_gradient) < 0.03 * size(gradient)
    else:
        assert error < (0.1 if "hole" in trial.traits else 1e-4)  # On a masked grid the gradient has its own stencils.
    assert trial.model.predict(**trial.keywords, quantity="gradient").shape == (*trial.predicted.shape, len(steps))
    if "no PDE" in trial.traits:
        with pytest.raises(pg.InputError, match="diffusion"):
            trial.model.predict(**keywords, quantity="flux")
        return
    diffusion = trial.case.diffusion_at_points
    if "elasticity" in trial.traits:
        stress = trial.model.predict(**keywords, points=points, quantity="stress")[0]
        assert size(stress[:, 0, 1] - diffusion * shear_of(gradient)) < 0.01 * size(stress)
        return
    if "nonlinear" in trial.traits:
        diffusion = 0.3 + 2 * trial.model.predict(**keywords, points=points)[0] ** 2
    flux = trial.model.predict(**keywords, points=points, quantity="flux")[0]
    assert size(flux + diffusion[:, None] * gradient) < 0.01 * size(flux)


def check_copies(trial):
    """This check comes last, so that the model has filled its caches."""
    model, keywords = trial.model, trial.keywords
    for copied in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_same(copied.predict(**keywords), trial.predicted)
        np.testing.assert_allclose(*(each.estimate_error(**keywords) for each in (copied, model)), rtol=1e-3, atol=1e-6)
        np.testing.assert_allclose(*(list(each.outputs(**keywords).values()) for each in (copied, model)), atol=1e-5)
    data = trial.case.data
    for copied in (copy.deepcopy(data), pickle.loads(pickle.dumps(data))):
        np.testing.assert_equal([copied.inputs, copied.u], [data.inputs, data.u])


def assert_same(found, expected):
    """Equal in shape, and in value up to round-off and the tolerance of Newton's method."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * np.abs(expected).max(), strict=True)


CHECKS = [
    check_shapes,
    check_error_at_nodes,
    check_error_between_nodes,
    check_effect_of_each_input,
    check_nodes_as_points,
    check_estimate,
    check_save_and_load,
    check_gradients,
    check_outputs,
    check_gradient_and_flux,
    check_copies,
]


@pytest.fixture(scope="module")
def mesh_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("meshes")


@may_warn(*CRUDE_MODEL, LARGE_ERROR_OF_A_RESULT, NO_FLUX, UNBALANCED_LOADS)
@pytest.mark.parametrize(
    ("domain", "inputs", "name"),
    [
        pytest.param(domain, inputs, name, marks=() if is_quick(domain, name) else pytest.mark.slow)
        for domain, inputs, name in product(DOMAINS, INPUTS, TRAINED_MODELS)
        if domain in INPUTS[inputs].domains
    ],
)
def test_a_model_is_correct_or_refuses(domain, inputs, name, mesh_folder, tmp_path):
    case, traits = case_of(domain, inputs, mesh_folder), traits_of(domain, inputs)
    if reasons := matching(REFUSALS, traits, name):
        with pytest.raises(pg.InputError, match=re.compile("|".join(reasons))):
            pg.fit(case.data, model=name, settings=SETTINGS.get(name))
        return
    data = case.data
    if name == "learned-form" and RUNS_ALL:
        data = data[: 48 if (domain, inputs) in HARD_FOR_LEARNED_FORM else 20]
    elif name == "learned-form":
        if (domain, inputs) not in QUICK_LEARNED_FORM:
            pytest.skip("learned-form is slow; PGVARMION_CONFORMANCE=all runs it on every case")
        data = data[: QUICK_LEARNED_FORM[domain, inputs]]
    trial = trial_of(name, data, case, traits, SETTINGS.get(name), tmp_path)
    for check in CHECKS:
        check(trial)


# One case for each way in which the error of a network is estimated.
BARELY_TRAINED = [
    (domain, inputs, name)
    for domain, inputs, name in product(["box-2d", "imported-grid"], ["f", "parameters", "nonlinear"], NETWORKS)
    if not matching(REFUSALS, traits_of(domain, inputs), name)
]


@pytest.mark.parametrize(("domain", "inputs", "name"), BARELY_TRAINED)
def test_a_barely_trained_network_warns(domain, inputs, name, mesh_folder, tmp_path):
    case, settings = case_of(domain, inputs, mesh_folder), SETTINGS[name] | {"epochs": 1, "learning_rate": 1e-6}
    trial = trial_of(name, case.data, case, traits_of(domain, inputs), settings, tmp_path)
    assert trial.relative(trial.predicted - case.unseen.u) > WRONG
    assert has_warning(trial.warnings, LARGE_ERROR)
    assert trial.model.estimate_error(**trial.keywords).max() > LARGE_ESTIMATE


def test_a_learned_form_with_more_sensors_than_nodes_knows_its_error_between_the_nodes():
    keys = {"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 24}, "sensors": 16, "nodes": 8}
    keys |= {"robin": {"right": {"transfer": 2, "ambient": 2}}, "forcing": {"terms": 1, "amplitude": 10}}
    problem, f, points = pg.Problem.from_dict(keys), "8 * sin(pi*x + 0.3)", np.linspace(0, 1, 50)[:, None]
    model = pg.fit(pg.generate(problem, 8), model="learned-form")
    u = pg.solve(problem, f, points)
    assert size(model.predict(f, points=points) - u) / size(u) < 0.002 + 3 * model.estimate_error(f)
