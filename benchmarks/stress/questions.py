"""The stress test for sources, outputs and gradients, also in bodies of revolution and in insulated bodies.

An outcome's `family` is what was asked: u, its gradient, or a kind of output.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import pgvarmion as pg
from benchmarks.stress.cases import problem_and_refinement
from benchmarks.stress.inputs import KINDS, draw_inputs
from benchmarks.stress.problems import FAMILIES, Generator, Keys, pick, unit_box
from benchmarks.stress.trials import (
    OF_DERIVATIVES,
    OF_OUTPUTS,
    OF_U,
    TRAINED_MODELS,
    Outcome,
    fitted_models,
    is_refused,
    root_mean_square,
)
from pgvarmion.diagnostics import (
    Diagnostic,
    Kind,
    recorded_warnings,
)
from pgvarmion.problem.input_kinds import FORCING, Input, by_keyword
from pgvarmion.solvers.forward import Sample

QUESTIONS = ("u", "gradient", "mean", "integral", "point", "flux", "max", "min")
_POINTS = 400
_WORST_GRADIENT = 0.25


def insulated(generator: Generator) -> Keys:
    keys = unit_box(generator, pick(generator, 1, 2)) | {"mean": pick(generator, 0, 5)}
    return keys | pick(generator, {"diffusion": "1 + 3 * x"}, {"diffusion": 1, "periodic": ["x"]})


def revolved(generator: Generator) -> Keys:
    dimension = pick(generator, 1, 2)
    coordinates = pick(generator, "cylindrical", "spherical") if dimension == 1 else "cylindrical"
    diffusion = pick(generator, 1, "where(x < 0.4, 20, 1)", "1 + u^2")
    return unit_box(generator, dimension) | {"coordinates": coordinates, "diffusion": diffusion, "reaction": 1}


_FAMILIES = (*FAMILIES.values(), insulated, revolved)


def with_questions(generator: Generator, keys: Keys) -> Keys:
    """The problem with one or two sources, and an output of each kind. All lie outside a mesh's hole or notch."""
    dimension = len(keys.get("domain", "xy"))
    spot, probe = generator.uniform(0.05, 0.3, (2, dimension)).round(3).tolist()
    places = [{"region": f"x < {generator.uniform(0.15, 0.6):.2f}"}, {"point": spot}]
    places += [{"face": face} for face in keys.get("neumann", ())]
    sources = {f"s{index}": places[index] for index in generator.permutation(len(places))[: pick(generator, 1, 2)]}
    outputs = {"mean": {"mean": "x < 0.5"}, "integral": {"integral": "domain"}, "point": {"point": probe}}
    outputs |= {"max": {"max": "x > 0.6"}, "min": {"min": "domain"}}
    if not keys.get("periodic"):
        outputs["flux"] = {"flux": "right" if "coordinates" in keys else "left"}
    return keys | {"sources": sources, "outputs": outputs}


@dataclass(frozen=True)
class Truth:
    """The answers of a much finer mesh for some inputs, and the size by which the error of each is judged.

    An answer is left out if even that mesh does not resolve it.
    """

    kind: str
    keywords: dict[str, Any]
    answers: dict[str, Any]
    sizes: dict[str, float]


def run_questions(seed: int, number: int, models: tuple[str, ...] = TRAINED_MODELS) -> list[Outcome]:
    generator = np.random.default_rng([seed, number])
    return ask(generator, with_questions(generator, _FAMILIES[number % len(_FAMILIES)](generator)), number, models)


def ask(generator: Generator, keys: Keys, number: int, models: tuple[str, ...]) -> list[Outcome]:
    """Fit the models to a problem, and compare all their answers with those of a finer mesh."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=pg.AccuracyWarning):
        try:
            problem, refined = problem_and_refinement(keys, Path(folder))
            data = pg.generate(problem, pick(generator, 30, 100, 200), int(generator.integers(1000)))
        except pg.InputError:
            return []
        points = generator.random((_POINTS, problem.dimension))
        is_near = [place.reaches(points, "gradient") for place in data.layout.sources.values()]
        points = points[data.layout.nodes.contains(points) & refined.node_grid.contains(points) & ~np.any(is_near, 0)]
        truths, outcomes = list(_truths(generator, refined, data, points)) if len(points) else [], []
        for name, model in fitted_models(data, models, pick(generator, None, None, "pod-8")):
            for truth in (each for each in truths if not is_refused(model, each.keywords)):
                for question, measured in _measured(model, truth, points):
                    outcomes.append(Outcome(number, question, name, truth.kind, truth.keywords, *measured))
    return outcomes


def _truths(generator: Generator, refined: pg.Problem, data: pg.Dataset, points: np.ndarray) -> Iterator[Truth]:
    assert data.offset is not None
    offset = data.layout.components.at_points(data.layout.interpolant(data.offset[None]).at(points))[0]
    derivative = "stress" if refined.elasticity else "gradient"
    typical = root_mean_square(data.response)
    least = max(float(np.std(offset)), 0.01 * typical) if offset.any() else 0.0
    for kind in (*KINDS, "sources alone", "sources alone"):
        inputs = draw_inputs(generator, kind if kind in KINDS else "typical", data)
        inputs |= {each: 0.0 for each in inputs if each.is_weighed and kind not in KINDS}
        try:
            with recorded_warnings(silent=True) as doubts:
                sample = Sample(refined, inputs := _balanced(refined, inputs))
                answers: dict[str, Any] = {name: sample.at(points, name)[0] for name in ("u", derivative)}
                answers |= sample.outputs()
        except pg.InputError:
            continue
        if any(each.kind is Kind.MESH_ERROR for each in doubts):
            continue
        response = max(root_mean_square(answers["u"] - offset), least)
        sizes = {"u": min(root_mean_square(answers["u"]), response), derivative: root_mean_square(answers[derivative])}
        sizes |= {name: _output_size(answers[name], values, response, typical) for name, values in data.outputs.items()}
        yield Truth(kind, by_keyword(inputs), _resolved(answers, doubts), sizes)


def _resolved(answers: dict[str, Any], doubts: list[Diagnostic]) -> dict[str, Any]:
    """A gradient is judged over hundreds of points, so it may be somewhat off at the worst of them."""
    mild = [each for each in doubts if each.kind is Kind.UNRESOLVED_GRADIENT and (each.size or 0) <= _WORST_GRADIENT]
    unresolved = {each.subject.removesuffix("_re").removesuffix("_im") for each in doubts if each not in mild}
    return {name: values for name, values in answers.items() if name not in unresolved}


def _output_size(answer: complex, trained: np.ndarray, response: float, typical: float) -> float:
    """An output that happens to be near its median in training counts as usual for a response of its size."""
    median = complex(np.median(trained.real), np.median(trained.imag))
    usual = trained.std() * response / typical + 1e-9 * np.abs(trained).max()
    return max(min(abs(answer - median), abs(answer)), usual, 1e-6 * response)


def _balanced(problem: pg.Problem, inputs: dict[Input, Any]) -> dict[Input, Any]:
    """With a stated mean, the inputs with the constant added to f that the solver's refusal names."""
    try:
        if problem.mean is not None:
            Sample(problem, inputs).at(np.zeros((0, problem.dimension)))
    except pg.InputError as refusal:
        missing = re.findall(r"Add (\S+) to f", str(refusal))
        return inputs | {Input(FORCING): f"{inputs[Input(FORCING)]} + {each}" for each in missing}
    return inputs


def _with_warnings(call: Callable[[], Any]) -> tuple[Any, list[Diagnostic]]:
    with recorded_warnings(silent=True) as doubts:
        return call(), doubts


def _concerns(doubt: Diagnostic, name: str, outputs: Mapping[str, Any]) -> bool:
    """Whether a doubt is about this output or one of its real parts, or about no output in particular."""
    return doubt.subject not in outputs or name in (doubt.subject, outputs[doubt.subject].whole)


def _measured(model: pg.Model, truth: Truth, points: np.ndarray) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """For each question: its error twice, the model's estimate, the warnings that concern it, and the right kinds."""
    outputs, of_outputs = _with_warnings(partial(model.outputs, **truth.keywords))
    output_errors = model.output_errors(**truth.keywords)
    for name, true in truth.answers.items():
        if name in outputs:
            found, estimate = outputs[name], output_errors[name] / truth.sizes[name]
            doubts = [each for each in of_outputs if _concerns(each, name, model.layout.outputs)]
        else:
            found, doubts = _with_warnings(partial(model.predict, points=points, quantity=name, **truth.keywords))
            estimate = model.estimate_error(points=points, quantity=name, **truth.keywords)
        if truth.sizes[name] and not np.isnan(found).all():  # A flux that a model cannot give is NaN, with a warning.
            error = root_mean_square(found - true) / truth.sizes[name]
            kinds = OF_OUTPUTS if name in outputs else OF_U if name == "u" else OF_DERIVATIVES
            yield name, (error, error, float(estimate), tuple(doubts), kinds)
