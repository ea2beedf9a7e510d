"""A finished formula with named inputs and results, and its text as a NumPy function."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.geometry.kronecker import dense
from pgvarmion.learning.export.steps import Step, in_order

# In each text, {0} and {1} are the operands. `size` and `block` are those of the result.
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "pow": "**"}
_TEXTS = {name: f"({{0}} {sign} {{1}})" for name, sign in _OPERATORS.items()} | {
    "product": "({0}.reshape(-1, {block}) @ {1}).reshape(-1, {size})",
    "rows": "{0}[{1}.astype(int)].reshape(-1, {size})",
    "take": "np.take_along_axis({0}, {1}.astype(int), axis=1)",
    "sums": "{0}.reshape(-1, {size}, {block}).sum(axis=2)",
    "largest": "{0}.max(axis=1, keepdims=True)",
    "least": "np.argsort({0}, axis=1, kind='stable')[:, :{size}]",
    "solve": "np.linalg.solve({0}.reshape(-1, {size}, {size}).swapaxes(1, 2), {1}[:, :, None])[:, :, 0]",
}
TRUTH_VALUES = (
    "less",
    "less_equal",
    "greater",
    "greater_equal",
    "not_equal",
    "logical_and",
    "logical_or",
    "logical_not",
)
_RESERVED = ("np", "arrays", "inputs", "formula", "description")


class Port(NamedTuple):
    """An input or a result, with the shape of one sample."""

    step: Step
    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """A constant with more than `most_doubles` values is stored in single precision."""

    inputs: Mapping[str, Port]
    results: Mapping[str, Port]
    most_doubles: float = np.inf

    def stored(self, step: Step) -> np.ndarray:
        values = dense(step.values)
        return values.astype(np.float32) if values.dtype == float and values.size > self.most_doubles else values

    @cached_property
    def steps(self) -> list[Step]:
        return in_order(port.step for port in (*self.inputs.values(), *self.results.values()))

    @cached_property
    def names(self) -> dict[Step, str]:
        """A different identifier for each step. Only the constants keep their names as they are."""
        found, taken = {}, set(_RESERVED)
        for step in sorted(self.steps, key=lambda step: not step.is_constant):
            stem = re.sub(r"\W", "_", step.name, flags=re.ASCII) or "step"
            stem, number = "given_" + stem if step.operation == "input" else stem, 1
            while (name := stem if number == 1 else f"{stem}_{number}") in taken:
                number += 1
            found[step] = name
            taken.add(name)
        return found

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The constants that the `code` does not spell out."""
        constants = (step for step in self.steps if step.is_constant)
        return {self.names[step]: self.stored(step) for step in constants if not _is_literal(step)}

    @cached_property
    def code(self) -> str:
        """The text of a function `predict(arrays, inputs)`. A step that has no name and one use gets no line."""
        uses = Counter(operand for step in self.steps for operand in step.operands)
        lines, texts = [], dict[Step, str]()
        for step in self.steps:
            text = self._text(step, [texts[each] for each in step.operands])
            if not step.is_constant and (step.name or uses[step] > 1 or len(text) > 80):
                lines.append(f"{self.names[step]} = {text[1:-1] if _is_bracketed(step) else text}")
                text = self.names[step]
            texts[step] = text
        results = (
            f"{name!r}: np.reshape({texts[port.step]}, {(-1, *port.shape)})" for name, port in self.results.items()
        )
        lines.append(f"return {{{', '.join(results)}}}")
        return "import numpy as np\n\n\ndef predict(arrays, inputs):\n" + "".join(f"    {line}\n" for line in lines)

    def _text(self, step: Step, operands: list[str]) -> str:
        if step.is_constant:
            return f"{step.values.item()!r}" if _is_literal(step) else f"arrays[{self.names[step]!r}]"
        if step.operation == "input":
            return f"np.asarray(inputs[{step.name!r}], float).reshape(-1, {step.size})"
        if step.operation == "join":
            return f"np.hstack([{', '.join(operands)}])"
        if step.operation == "take" and step.operands[1].is_constant:
            return f"{operands[0]}[:, {operands[1]}]"
        if _is_whole_product(step):
            return f"({operands[0]} @ {operands[1]})"
        if step.operation in _TEXTS:
            return _TEXTS[step.operation].format(*operands, size=step.size, block=step.block)
        call = f"np.{step.operation}({', '.join(operands)})".replace("np.pow(", "np.power(")
        return f"{call}.astype(float)" if step.operation in TRUTH_VALUES else call

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Run the `code`. Users' names enter it only as quoted text, or reduced to letters and digits."""
        namespace: dict[str, Any] = {}
        exec(self.code, namespace)
        with np.errstate(all="ignore"):  # `where` also evaluates the branch that it drops.
            return namespace["predict"](self.arrays, inputs)


def _is_literal(step: Step) -> bool:
    return step.name == "constant" and step.values.shape == (1,) and bool(0 <= step.values[0] < np.inf)


def _is_whole_product(step: Step) -> bool:
    return step.operation == "product" and step.block == step.operands[0].size


def _is_bracketed(step: Step) -> bool:
    return step.operation in _OPERATORS or _is_whole_product(step)
