"""Random inputs for the stress test, as formulas that both `predict` and `solve` take."""

from typing import Any

import numpy as np

from benchmarks.stress.problems import Generator, log_uniform, pick
from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.box import AXES
from pgvarmion.problem.input_kinds import Input, Parameter

KINDS = ("typical", "typical", "corner", "tiny", "huge", "jump", "spot", "waves")
_LOAD_FACTORS = {"tiny": 1e-3, "huge": 30.0}


def draw_inputs(generator: Generator, kind: str, data: Dataset) -> dict[Input, Any]:
    """One sample of all inputs. One function, or at a corner all of them, is of the `kind`; the others are typical."""
    layout, inputs = data.layout, dict[Input, Any]()
    functions = [each for each in layout.inputs if not each.is_number]
    special = pick(generator, *functions) if functions else None
    for each, trained in data.inputs.items():
        its_kind = kind if each == special or each.is_number or kind in ("corner", "tiny") else "typical"
        if each.is_scalar:
            unit = generator.integers(2) if kind == "corner" else generator.random()
            inputs[each] = float(layout.parameters[each.key].from_unit(np.array(unit)))
        elif each.is_number:
            inputs[each] = float(generator.uniform(trained.min(), trained.max())) * _LOAD_FACTORS.get(kind, 1.0)
        elif each.is_load:
            inputs[each] = _load(generator, its_kind, each, trained, layout.dimension)
        else:
            inputs[each] = _field(generator, its_kind, layout.fields[each.key], layout.dimension)
    return inputs


def _shape(generator: Generator, kind: str, dimension: int) -> str:
    """A formula with values in [−1, 1]."""
    axes, centres = AXES[:dimension], generator.uniform(0.15, 0.85, dimension).round(3)
    if kind == "corner":
        return str(pick(generator, -1, 1))
    if kind == "jump":
        return f"sign({pick(generator, *axes)} - {centres[0]})"
    if kind == "spot":
        squares = " + ".join(f"({axis} - {centre})^2" for axis, centre in zip(axes, centres, strict=True))
        return f"exp(-({squares}) / {log_uniform(generator, 1e-3, 0.1)}^2)"
    if kind == "waves":
        return f"sin({generator.integers(6, 40 // dimension)} * pi * x + {centres[0]})"
    products = [
        " * ".join(f"sin({generator.uniform(1, 7):.2f} * {axis} + {generator.uniform(-1, 1):.2f})" for axis in axes)
        for _ in range(2)
    ]
    return f"({generator.uniform(-0.5, 0.5):.2f} * {products[0]} + {generator.uniform(-0.5, 0.5):.2f} * {products[1]})"


def _load(generator: Generator, kind: str, load: Input, trained: np.ndarray, dimension: int) -> str:
    """A load within the range of its `trained` values, unless it is huge or a spot."""
    low, high = trained.min(), trained.max()
    if load.face and (load.is_boundary_value or dimension == 1) and kind in ("jump", "spot"):
        kind = "typical"  # A Dirichlet value with a jump has no solution of finite energy.
    middle, half_width, shape = (high + low) / 2, (high - low) / 2, _shape(generator, kind, dimension)
    if kind == "spot":
        background = f"{middle:.6g} + {half_width:.6g} * {_shape(generator, 'typical', dimension)}"
        return f"{pick(generator, 0, background)} + {high * log_uniform(generator, 1, 1e3):.6g} * {shape}"
    factor = _LOAD_FACTORS.get(kind, 1.0)
    if load.is_boundary_value:
        return f"{middle:.6g} + {factor * half_width:.6g} * {shape}"
    return f"{factor * middle:.6g} + {factor * half_width:.6g} * {shape}"


def _field(generator: Generator, kind: str, trained: Parameter, dimension: int) -> str:
    """A positive field within its trained range, unless it is huge. A spot is a thin wall of the lowest value."""
    low, high = trained.range
    if kind == "spot":
        start = round(generator.uniform(0.2, 0.8), 3)
        return f"where({start} < x < {start + log_uniform(generator, 0.005, 0.1):.5f}, {low}, {high})"
    middle = np.sqrt(low * high) * (30 if kind == "huge" else 1)
    return f"{middle:.9g} * {np.sqrt(high / low):.9g} ^ {_shape(generator, kind, dimension)}"
