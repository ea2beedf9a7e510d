"""What produced a study's results for one problem: the equation, the inputs and the samples."""

from collections.abc import Sequence
from typing import Any

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.explanation import input_meaning, output_meaning, what_is_solved
from pgvarmion.data.origin import is_generated
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import FORCING, Input
from pgvarmion.problem.resolution import DEFAULT_SINE_TERMS
from pgvarmion.problem.words import Words
from pgvarmion.workflow.report.findings import listed
from pgvarmion.workflow.study.runs import Run


def setting_of(tests: Dataset, words: Words, runs: Sequence[Run], own_forcing: str | None) -> dict[str, str]:
    """Facts by their headings, from the first test set and all runs of a problem."""
    layout, origin, problem = tests.layout, tests.origin, tests.problem
    facts = what_is_solved(layout, origin, problem, words)
    facts["inputs"] = "; ".join(
        _input_text(each, tests, words) for each in dict.fromkeys(x.whole for x in layout.inputs)
    )
    outputs = {name: words.title(f"output_{each.whole or name}", name) for name, each in layout.outputs.items()}
    facts["outputs"] = "; ".join(
        f"{title}: {output_meaning(name, layout, problem, words)}" for name, title in outputs.items()
    )
    if own_forcing:
        facts["training loads"] = f"drawn by {own_forcing}"
    elif problem and not layout.has_only_sources:
        facts["training loads"] = _loads_text(problem)
    facts["samples"] = _samples_text(tests, runs)
    facts["errors"] = f"in the {layout.norm_name} norm, from the values of u at {layout.nodes.plain.size} points"
    facts["warnings"] = " ".join(origin.get("warnings", ()))
    return {heading: text for heading, text in facts.items() if text}


def _loads_text(problem: Problem) -> str:
    if problem.forcing.kind == "grf":
        return f"Gaussian random fields, with a correlation length of {problem.forcing.length:g} of the domain"
    terms = problem.forcing.terms or DEFAULT_SINE_TERMS[problem.dimension - 1]
    return f"random sums of sines, with {terms} frequencies along each axis"


def _input_text(each: Input, tests: Dataset, words: Words) -> str:
    name = words.title(each.name, each.key if each.is_number else each.label)
    if each.is_load:
        sensors = f", given at {tests.layout.sensors.plain.size} sensors" if each.kind is FORCING else ""
        return f"{name}: {input_meaning(each, tests.layout, tests.problem)}{sensors}"
    kind, (low, high) = "parameter" if each.is_scalar else "field", tests.layout.ranges[each.key].range
    return f"{words.title(each.name, each.key)}: the {kind} “{each.key}”, from {low:g} to {high:g}"


def _samples_text(tests: Dataset, runs: Sequence[Run]) -> str:
    def numbers(values: Any) -> str:
        return listed([f"{value:g}" if isinstance(value, float) else str(value) for value in sorted(set(values))])

    text = f"{len(tests)} in each test set"
    if sizes := [run.samples for run in runs if run.samples]:
        text = f"{numbers(sizes)} for training, and {text}"
    if is_generated(tests.origin):
        text += f", drawn with the seed {tests.origin['seed']}"
    if seeds := [run.data_seed for run in runs if run.data_seed is not None]:
        text += f". Further training sets have the seeds {numbers(seeds)}"
    if levels := [run.noise for run in runs if run.noise]:
        text += f". The training solutions get relative noise of {numbers(levels)}"
    if seeds := [run.seed for run in runs if run.kind.by_gradient]:
        text += f". The networks start from the seed{'s' * (len(set(seeds)) > 1)} {numbers(seeds)}"
    return text
