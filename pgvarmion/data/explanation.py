"""What a data set or a model is about, in words for a reader who has no manual. Reports and pages show them."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.forms.quantities import own_axes
from pgvarmion.geometry.box import AXES
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import DIRICHLET, FLUX, FORCING, SOURCE, Input
from pgvarmion.problem.place import Place
from pgvarmion.problem.summary import box_text, coefficients_text, equation_text
from pgvarmion.problem.words import Words

_KINDS = {"mean": "mean", "integral": "integral of the", "max": "largest", "min": "smallest", "point": ""}
PART_NAMES = {"re": "real part", "im": "imaginary part"}
QUANTITY_NAMES = {"von-mises": "von Mises stress", "hoop-stress": "hoop stress"}


def what_is_solved(layout: Layout, origin: Mapping[str, Any], problem: Problem | None, words: Words) -> dict[str, str]:
    """A few facts by their headings. `problem` is None for imported data and for a Nutils form."""
    shape = "a mesh within " if layout.nodes.mesh and not (problem and problem.domain) else ""
    facts = {"equation": "It is not known. The solutions were imported from another program."}
    if "nutils_form" in origin:
        facts["equation"] = f"A user's weak form in Nutils, on {origin['nutils_form']['functions']} basis functions."
    elif problem is not None:
        facts = {"equation": equation_text(problem), "coefficients": coefficients_text(problem)}
        facts["equation"] += ", where σ is the stress" * bool(problem.elasticity)
        facts["boundary conditions"] = "; ".join(_condition(face, problem) for face in problem.face_conditions)
    facts["solution u"] = words.title("u", "") if "u" in words.labels else ""
    facts["domain"] = shape + box_text(layout.box)
    if mesh := origin.get("solver_mesh"):
        counts = " × ".join(map(str, np.ravel(mesh["elements"])))
        facts["true solutions"] = f"by {counts} finite elements of degree {mesh['degree']}"
    return {heading: text for heading, text in facts.items() if text}


def _condition(face: str, problem: Problem) -> str:
    text = problem.face_conditions[face]
    if (robin := problem.robin.get(face)) and not problem.elasticity:
        in_short = f"transfer {robin.transfer}, ambient {robin.ambient}"
        transfer, ambient = (each if each.isalnum() else f"({each})" for each in (robin.transfer, robin.ambient))
        excess = "u" if ambient == "0" else f"(u − {ambient})"
        text = text.replace(in_short, f"the flow out is {transfer} × {excess}")
    return f"{face}: {text}"


def component_text(name: str) -> str:
    """What follows a label for one real component, such as `x`, `re` or `y_im`."""
    *whole, last = name.split("_")
    if last in PART_NAMES:
        return f"{component_text('_'.join(whole))}, {PART_NAMES[last]}"
    return f" along {name}" if name in AXES else f" {name}".rstrip()


def place_text(place: Place) -> str:
    if place.point:
        return f"at ({', '.join(f'{x:g}' for x in place.point)})"
    if place.face:
        return f"on the face “{place.face}”"
    if place.condition:
        return f"where {place.condition}"
    return f"in the region “{place.region}”" if place.region else "in the whole domain"


def input_meaning(each: Input, layout: Layout, problem: Problem | None) -> str:
    """A phrase that says what an input does."""
    is_elastic = bool(problem and problem.elasticity)
    if each.kind is FORCING:
        return "a force on each unit of volume" if is_elastic else "a load that is spread over the domain"
    if each.kind is FLUX:
        return f"the {'force on' if is_elastic else 'flow in through'} each unit of area of the face “{each.key}”"
    if each.kind is DIRICHLET:
        return f"the value of u on the face “{each.key}”"
    if each.kind is not SOURCE:
        return (
            f"the {'parameter' if each.is_number else 'field'} “{each.key}” of the {'equation' if problem else 'data'}"
        )
    place = layout.sources[each.key]
    if place.is_pressure:
        return f"a pressure {place_text(place)}"
    if place.direction:
        return f"the total force {place_text(place)}, along ({', '.join(f'{x:.3g}' for x in place.direction)})"
    return f"the total that enters {place_text(place)}" if problem or place != Place() else "the size of a fixed load"


def output_meaning(name: str, layout: Layout, problem: Problem | None, words: Words) -> str:
    """A phrase that says what a real output is."""
    output = layout.outputs[name]
    entry = _entry_of(name, layout)
    if output.kind == "flux":
        what = "force that the body exerts on" if problem and problem.elasticity else "flow out through"
        return f"the total {what} the face “{output.place.face}”{entry}"
    what = (
        words.label("u", "value of u")
        if output.quantity == "u"
        else QUANTITY_NAMES.get(output.quantity, output.quantity)
    )
    return " ".join(filter(None, ["the", _KINDS[output.kind], what, place_text(output.place)])) + entry


def _entry_of(name: str, layout: Layout) -> str:
    """Which component or part of its quantity an output takes, after a comma, if there is a choice."""
    output, components = layout.outputs[name], layout.components
    names = ["".join(each) for each in product(*own_axes(output.quantity, components, layout.dimension))]
    if output.component is None:
        return ", in magnitude"
    number, part = divmod(output.component, 2) if output.whole else (output.component, 0)
    chosen = [f"component {names[number]}"] if len(names) > 1 else []
    chosen += [list(PART_NAMES.values())[part]] if output.whole else []
    return "".join(f", {each}" for each in chosen)
