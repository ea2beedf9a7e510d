"""What the names in a report mean. A report explains only those that it uses."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pgvarmion.spaces.basis_names import parse_basis
from pgvarmion.workflow.study.runs import MODULE, MODULE_ON_BASIS, OUTSIDE, Run

GENERAL = {
    "sample": "One set of inputs, such as the load f, with its solution u.",
    "relative error": "The norm of a prediction's error, divided by that of the true solution. A part of the solution "
    "that does not depend on the inputs is left out of both. No model was trained on the samples that it is tested on.",
    "trial basis": "The fixed functions φ, also called modes, of which a prediction is a combination.",
    "floor": "The error of the projection. No model that predicts in that basis can do better. If a trained model is "
    "near it, only a larger basis helps. If it is far above, more samples or more training may.",
    "weighting function ψ": "The function whose integral with f gives one mode's share of u. The true one solves the "
    "adjoint equation. PG-VarMiON learns it from samples, without seeing the true one.",
    "error estimate": "A model's own guess of its error, made without the true solution.",
}
_OWN_NETWORK = "A network of the study's author."
MODELS = {
    "projection": "No model, but the best combination of the trial functions. It needs the true solution.",
    "exact-psi": "The Petrov-Galerkin method with the true weighting functions. It knows the equation, and is not "
    "trained. It is above the floor only because it integrates f from its values at a few points, the sensors.",
    "pg-varmion": "PG-VarMiON, a neural network that learns the weighting functions.",
    "pg-varmion-direct": "PG-VarMiON with smooth functions in place of the network, fitted by least squares.",
    "pg-varmion-reduced": "A model that knows the equation, and solves it on the trial basis. "
    "Samples only give the basis.",
    "bnet": "A plain matrix from the values of f to the shares of the modes, trained by gradient descent.",
    "bnet-direct": "A plain matrix from the values of f to the shares of the modes, fitted by least squares.",
    "l-deeponet": "A DeepONet that is linear in f. It learns a basis of its own, and so may get below the floor.",
    "fno": "A Fourier neural operator. It has no trial basis, and so may get below the floor.",
    "learned-form": "A model that learns the terms of the equation from samples, and then solves that equation. It "
    "predicts without the trial basis, and so may get below the floor.",
    "plain-solve": "No model, but a finite element solve of the true equation on the models' grid.",
    MODULE: _OWN_NETWORK,
    MODULE_ON_BASIS: _OWN_NETWORK,
    OUTSIDE: "Predictions that another program has made.",
}
_TEST_SETS = {
    "test": "The part of the imported data that was held back from training.",
    "test-sines": "New random inputs. A load that is a function is a sum of sines, "
    "which is also the usual training load.",
    "test-rough": "New inputs whose coefficient fields vary twice as fast as in training.",
    "test-contrast": "New inputs whose coefficient fields have a wider range than in training.",
}


def model_terms(shown: Sequence[Run], settings: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """`settings` has those of each variant."""
    found = {}
    for run in shown:
        found[run.model] = MODELS[run.base or run.model]
        if own := settings.get(run.model):
            listed = ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in own.items())
            found[run.model] += f" This variant has the settings {listed}."
    return found


def basis_term(name: str, modes: Sequence[int], own_bases: Sequence[str]) -> str:
    """`modes` are the sizes that the basis has in the study's problems."""
    size = " or ".join(map(str, sorted(set(modes))))
    if name in own_bases:
        return f"A basis of the study's author, with {size} modes."
    kinds = {
        "pod": "that describe the training solutions best, found by proper orthogonal decomposition",
        "sines": "that are products of sines",
        "splines": "that are products of cubic splines",
        "paper": "that the paper uses: sines, and with strong advection also functions for the boundary layer",
    }
    return f"The {size} modes {kinds[parse_basis(name)[0]]}."


def dataset_term(name: str) -> str:
    if name.startswith("test-grf-"):
        return (
            "New inputs whose loads are Gaussian random fields, and so of another kind than the usual training loads. "
            f"Their correlation length is {name.removeprefix('test-grf-')} of the domain; a shorter one is rougher."
        )
    return _TEST_SETS.get(name, "New inputs whose f is drawn by a function of the study's author.")
