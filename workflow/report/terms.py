"""What the names in a report mean. A report explains only those that it uses."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pgvarmion.learning.descriptions import description_of
from pgvarmion.spaces.basis_names import parse_basis
from pgvarmion.workflow.report.findings import listed
from pgvarmion.workflow.study.runs import Run

GENERAL = {
    "sample": "One set of inputs, such as the load f, with its solution u.",
    "relative error": "The norm of a prediction's error, divided by that of the true solution. A part of the solution "
    "that does not depend on the inputs is left out of both. No model was trained on the samples that it is tested on.",
    "sensors": "The points at which a model reads f.",
    "trial basis": "The fixed functions φ, also called modes, of which a prediction is a combination.",
    "floor": "The error of the projection. No model that predicts in that basis can do better. If a trained model is "
    "near it, only a larger basis helps. If it is far above, more samples or more training may.",
    "weighting function ψ": "The function whose integral with f gives one mode's share of u. The true one solves the "
    "adjoint equation. PG-VarMiON learns it from samples, without seeing the true one.",
    "error estimate": "A model's own guess of its error, made without the true solution.",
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
        found[run.model] = description_of(run.base or run.model)
        if own := settings.get(run.model):
            pairs = ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in own.items())
            found[run.model] += f" This variant has the settings {pairs}."
    return found


def basis_term(name: str, modes: Mapping[str, int], own_bases: Sequence[str]) -> str:
    """`modes` has the size of the basis in each of the study's problems."""
    sizes = [f"{count} on {problem}" for problem, count in modes.items()]
    size = f"It has {min(modes.values())}." if len(set(modes.values())) == 1 else f"It has {listed(sizes)}."
    if name in own_bases:
        return f"Modes of the study's author. {size}"
    kinds = {
        "pod": "that describe the training solutions best, found by proper orthogonal decomposition",
        "sines": "that are products of sines",
        "splines": "that are products of cubic splines",
        "paper": "that the paper uses: sines, and with strong advection also functions for the boundary layer",
    }
    return f"The modes {kinds[parse_basis(name)[0]]}. {size}"


def dataset_term(name: str) -> str:
    if name.startswith("test-grf-"):
        return (
            "New inputs whose loads are Gaussian random fields, and so of another kind than the usual training loads. "
            f"Their correlation length is {name.removeprefix('test-grf-')} of the domain; a shorter one is rougher."
        )
    return _TEST_SETS.get(name, "New inputs whose f is drawn by a function of the study's author.")
