"""Translating a `Program` to ONNX, with standard operators and doubles only."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from pgvarmion.errors import InputError
from pgvarmion.learning.export.program import TRUTH_VALUES, Program
from pgvarmion.learning.export.steps import Step
from pgvarmion.version import __version__

_OPSET, _FILE_VERSION = 18, 8  # those of 2023, so that older runtimes read the file
_RENAMED = {"subtract": "Sub", "multiply": "Mul", "divide": "Div", "negative": "Neg"}
_RENAMED |= {"minimum": "Min", "maximum": "Max", "less_equal": "LessOrEqual", "greater_equal": "GreaterOrEqual"}
_RENAMED |= {"logical_and": "And", "logical_or": "Or", "logical_not": "Not"}
# ONNX has no linear solver. This is a step of Gauss-Jordan elimination with partial pivoting. It takes the first of the
# (samples, equations, columns) `rows` off, and eliminates its unknown from all equations but the pivot. They are not
# swapped: `unused` is 1 for those that have not been a pivot, and each step reports its `pivot` and the entry there.
_ELIMINATION_STEP = """
step (int64 k, bool go_on, double[?, ?, ?] rows, double[?, ?, 1] unused)
    => (bool again, double[?, ?, ?] new_rows, double[?, ?, 1] new_unused, int64[?, 1, 1] pivot, double[?, 1, 1] entry)
<int64[1] start = {0}, int64[1] one = {1}, int64[1] last = {2}, int64[1] end = {1000000}>
{
    again = Identity(go_on)
    column = Slice(rows, start, one, last)
    others = Slice(rows, one, end, last)
    sizes = Abs(column)
    candidates = Mul(sizes, unused)
    pivot = ArgMax<axis = 1>(candidates)
    entry = GatherElements<axis = 1>(column, pivot)
    zero = Sub(entry, entry)
    new_unused = ScatterElements<axis = 1>(unused, pivot, zero)
    elsewhere = ScatterElements<axis = 1>(column, pivot, zero)
    factors = Div(elsewhere, entry)
    pivot_row = GatherND<batch_dims = 1>(others, pivot)
    change = MatMul(factors, pivot_row)
    new_rows = Sub(others, change)
}
"""


class _Builder:
    """Collects nodes and constants. Each method `op_NAME` translates the operation NAME, and returns its result."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []
        self.numbers = count()

    def new_name(self) -> str:
        return f"/{next(self.numbers)}"  # No input has a name that begins so.

    def array(self, values: Any) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(values, order="C"), self.new_name()))
        return self.constants[-1].name

    def node(self, operator: str, *inputs: str, results: int = 1, which: int = 0, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(operator, inputs, [self.new_name() for _ in range(results)], **attributes))
        return self.nodes[-1].output[which]

    def integers(self, *values: int) -> str:
        return self.array(np.array(values, np.int64))

    def reshaped(self, values: str, *shape: int) -> str:
        """The first axis takes what the `shape` leaves."""
        return self.node("Reshape", values, self.integers(-1, *shape))

    def cast(self, values: str, to: int = TensorProto.DOUBLE) -> str:
        return self.node("Cast", values, to=to)

    def translated(self, step: Step, operands: list[str]) -> str:
        if method := getattr(self, f"op_{step.operation}", None):
            return method(step, *operands)
        if step.operation.startswith("logical"):
            operands = [self.cast(each, TensorProto.BOOL) for each in operands]
        result = self.node(_RENAMED.get(step.operation, step.operation.capitalize()), *operands)
        return self.cast(result) if step.operation in TRUTH_VALUES else result

    def op_constant(self, step: Step) -> str:
        return self.array(step.values)

    def op_input(self, step: Step) -> str:
        return self.reshaped(step.name, step.size)

    def op_where(self, step: Step, condition: str, first: str, second: str) -> str:
        return self.node("Where", self.cast(condition, TensorProto.BOOL), first, second)

    def op_not_equal(self, step: Step, first: str, second: str) -> str:
        return self.cast(self.node("Not", self.node("Equal", first, second)))

    def op_log10(self, step: Step, values: str) -> str:
        return self.node("Div", self.node("Log", values), self.array(np.log(10)))

    def op_product(self, step: Step, values: str, matrix: str) -> str:
        return self.reshaped(self.node("MatMul", self.reshaped(values, step.block), matrix), step.size)

    def op_take(self, step: Step, values: str, indices: str) -> str:
        operator = "Gather" if step.operands[1].is_constant else "GatherElements"
        return self.node(operator, values, self.cast(indices, TensorProto.INT64), axis=1)

    def op_rows(self, step: Step, table: str, indices: str) -> str:
        return self.cast(self.reshaped(self.node("Gather", table, self.cast(indices, TensorProto.INT64)), step.size))

    def op_join(self, step: Step, *parts: str) -> str:
        return self.node("Concat", *parts, axis=1)

    def op_sums(self, step: Step, values: str) -> str:
        return self.node("ReduceSum", self.reshaped(values, step.size, step.block), self.integers(2), keepdims=0)

    def op_largest(self, step: Step, values: str) -> str:
        return self.node("ReduceMax", values, self.integers(1))

    def op_least(self, step: Step, values: str) -> str:
        return self.cast(self.node("TopK", values, self.integers(step.size), results=2, which=1, largest=0))

    def op_solve(self, step: Step, matrix: str, right: str) -> str:
        size = step.size
        stacked = self.reshaped(self.node("Concat", matrix, right, axis=1), size + 1, size)
        unused = self.node("Expand", self.array(1.0), self.node("Shape", self.reshaped(right, size, 1)))
        start = self.array(np.int64(size)), self.array(True), self.node("Transpose", stacked, perm=[0, 2, 1]), unused
        self.node("Loop", *start, results=4, body=onnx.parser.parse_graph(_ELIMINATION_STEP))
        eliminated, _, *by_step = self.nodes[-1].output
        pivots, entries = (self.reshaped(self.node("Transpose", each, perm=[1, 0, 2, 3]), size) for each in by_step)
        return self.node("Div", self.node("GatherElements", self.reshaped(eliminated, size), pivots, axis=1), entries)


def onnx_file(program: Program, metadata: dict[str, str]) -> bytes:
    builder, names = _Builder(), dict[Step, str]()
    for step in program.steps:
        names[step] = builder.translated(step, [names[each] for each in step.operands])
    for name, port in program.results.items():
        builder.nodes.append(helper.make_node("Identity", [builder.reshaped(names[port.step], *port.shape)], [name]))
    inputs, results = (
        [
            helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["samples", *port.shape])
            for name, port in ports.items()
        ]
        for ports in (program.inputs, program.results)
    )
    model = helper.make_model(
        helper.make_graph(builder.nodes, "pgvarmion", inputs, results, builder.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_FILE_VERSION,
        producer_name="pgvarmion",
        producer_version=__version__,
    )
    helper.set_model_props(model, metadata)
    return model.SerializeToString()


def onnx_runner(content: bytes) -> Any:
    """A function that runs the file in onnxruntime, and gives its results by name."""
    options, errors = onnxruntime.SessionOptions(), onnxruntime.capi.onnxruntime_pybind11_state
    options.log_severity_level = 4  # A failure is raised, and need not be printed as well.
    try:
        session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except (errors.NotImplemented, errors.InvalidGraph) as error:
        raise InputError(
            "onnxruntime lacks a function of this model's coefficients in double precision. Export to .npz instead. "
            f"It reports: {error}"
        ) from None

    def run(inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {port.name: each for port, each in zip(session.get_outputs(), session.run(None, inputs), strict=True)}

    return run
