"""A few lines that say what a problem is. A notebook prints them, and a picture takes its legend from them."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from pgvarmion.geometry.box import AXES, Box
from pgvarmion.problem.input_kinds import Input, Parameter
from pgvarmion.problem.statement import Statement

_WIDTH, _MOST_LINES = 100, 3


def as_lines(title: str, facts: Mapping[str, str]) -> str:
    """The title, and below it each fact that is not empty. A long one is cut short."""
    lines = [title]
    for name, text in facts.items():
        lines += textwrap.wrap(
            text, _WIDTH, initial_indent=f"  {name:10}", subsequent_indent=" " * 12, max_lines=_MOST_LINES
        )
    return "\n".join(lines)


def box_text(box: Box) -> str:
    return ", ".join(f"{axis} from {low:.4g} to {high:.4g}" for axis, (low, high) in zip(AXES, box, strict=False))


def inputs_text(inputs: Iterable[Input], ranges: Mapping[str, Parameter]) -> str:
    def text(each: Input) -> str:
        return each.label + ("" if each.is_load else " in [{:g}, {:g}]".format(*ranges[each.key].range))

    return ", ".join(map(text, dict.fromkeys(each.whole for each in inputs)))


def numbers_text(numbers: Mapping[str, complex]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in numbers.items())


def face_conditions(problem: Statement) -> dict[str, str]:
    """A few words on the boundary condition of each face."""
    words = {face: f"u = {problem.dirichlet.get(face, 0)}".replace("'", "") for face, _ in problem.prescribed}
    words |= dict.fromkeys(problem.driven_faces, "u is an input")
    words |= dict.fromkeys(problem.free_faces, "free" if problem.elasticity else "insulated")
    for face, each in problem.robin.items():
        words[face] = "insulated" if each.transfer == "0" else f"transfer {each.transfer}, ambient {each.ambient}"
    for face in problem.neumann:
        words[face] = f"the {'traction' if problem.elasticity else 'flux'} is an input"
    for name, source in problem.sources.items():
        if (face := source.face or source.pressure or "") in words:
            words[face] += f", with the source {name}"
    return {face: words[face] for face in (*problem.geometry.faces, *problem.geometry.supports)}


def equation_text(problem: Statement) -> str:
    """The equation with the terms that the problem has, and then what is special about it."""
    terms = ["−∇·σ(u)" if problem.elasticity else "−∇·(κ∇u)"]
    if problem.velocity:
        terms.append("c·∇u")
    if problem.reaction != "0":
        terms.append("r u")
    traits = []
    if problem.is_nonlinear:
        traits.append("nonlinear")
    if problem.components.is_complex:
        traits.append("complex")
    if problem.radial_power:
        traits.append(f"{problem.coordinates} coordinates")
    traits += [f"periodic in {axis}" for axis in problem.periodic]
    return ", ".join([f"{' + '.join(terms)} = {'f' if problem.is_forced or problem.sources else 0}", *traits])


def coefficients_text(problem: Statement) -> str:
    """The coefficients as they were stated, under the symbols of the `equation_text`."""
    stated: dict[str, Any] = {"diffusion κ": problem.diffusion}
    if material := problem.elasticity:
        stated = {"Young's modulus E": material.young, "Poisson's ratio ν": material.poisson}
    stated |= {"velocity c": problem.velocity, "reaction r": problem.reaction != "0" and problem.reaction}
    texts = [f"{name} = {_as_stated(value)}" for name, value in stated.items() if value]
    return "; ".join(texts + ([f"plane {material.plane}"] if material and material.plane else []))


def _as_stated(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_as_stated(each)} in {region}" for region, each in value.items())
    if isinstance(value, str):
        return f"{float(value):.10g}" if re.fullmatch(r"-?\d+\.\d+", value) else value
    return _as_stated(value[0]) if len(value) == 1 else f"({', '.join(map(_as_stated, value))})"


def elements_text(problem: Statement) -> str:
    counts = " × ".join(map(str, problem.geometry.elements))
    return f"{counts} elements" + ("" if problem.mesh.is_fixed else ", refined as needed")


def problem_summary(problem: Statement, equation: str, elements: str, conditions: Mapping[str, str]) -> str:
    facts = {
        "equation": equation,
        "domain": f"{box_text(problem.box)}; {elements}",
        "faces": "; ".join(f"{face}: {words}" for face, words in conditions.items()),
        "inputs": inputs_text(problem.inputs, problem.ranges),
        "outputs": ", ".join(problem.outputs),
    }
    return as_lines(f"Problem {problem.name!r}", facts)
