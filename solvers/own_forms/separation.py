"""Writing the matrix of a user's form as A(μ) = Σ θ_q(μ) A_q, with formulas θ_q that a model can store.

The form is known only by its matrices, so they are interpolated on a sparse grid that grows one point at a time
(the method of Chkifa, Cohen and Schwab). Along one parameter the functions span 1, μ, 1/μ, μ², 1/μ² and so on. So a
few matrices give powers exactly, and more give any smooth dependence, such as that on Poisson's ratio, to round-off.
Over many decades, as for √μ, polynomials in log μ need fewer, so they are tried next.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce

import numpy as np
from scipy import sparse

from pgvarmion.forms.expressions import ONE, Expression, times
from pgvarmion.problem.input_kinds import Parameter, at_unit

_MOST_MATRICES = 120
_HIGHEST_DEGREE = 50  # A dependence that needs more is not smooth, and its formulas would be nested too deeply.
_MOST_ENTRIES = 200_000_000  # of all the matrices together
_TOLERANCE = 1e-11  # of each entry, relative to the sizes of its row and its column
_NEGLIGIBLE = 0.02 * _TOLERANCE

MatrixAt = Callable[[Mapping[str, float]], sparse.csr_array]
Parts = list[tuple[Expression, sparse.csr_array]]
Index = tuple[int, ...]  # for each parameter, the number of its node and of its function


class _Axis:
    """Nodes of one parameter, and functions that are each 1 at their own node and 0 at all earlier ones."""

    def __init__(self, name: str, parameter: Parameter, in_logarithm: bool) -> None:
        self.name, self.candidates = name, parameter.from_unit(np.linspace(0, 1, 2001))
        self.variable = Expression("log", (Expression(name),)) if in_logarithm else Expression(name)
        self.may_divide = not in_logarithm and parameter.range[0] * parameter.range[1] > 0
        self.nodes, self.functions = [float(parameter.from_unit(0.5))], [ONE]

    def extend_to(self, number: int) -> None:
        """Each new node lies where its function is largest, which keeps the interpolation stable."""
        while len(self.nodes) <= number:
            root = Expression(float(self.variable({self.name: self.nodes[-1]})))
            function = times(self.functions[-1], Expression("Sub", (self.variable, root)))
            if self.may_divide and len(self.nodes) % 2 == 0:
                function = Expression("Div", (function, self.variable))
            values = function({self.name: self.candidates})
            best = np.abs(values).argmax()
            self.nodes.append(float(self.candidates[best]))
            self.functions.append(Expression("Div", (function, Expression(float(values[best])))))


class _Check:
    """What the parts so far leave of the matrix at one setting."""

    def __init__(self, matrix_at: MatrixAt, setting: Mapping[str, float]) -> None:
        matrix = matrix_at(setting)
        self.setting, self.remainder, self.sizes = setting, matrix.data, _sizes(matrix)

    def error_after(self, factor: Expression, part: sparse.csr_array) -> float:
        """Take one more part off, and return the largest relative entry that is left."""
        self.remainder -= factor(self.setting) * part.data
        return float(np.abs(self.remainder / self.sizes).max())


def separated(matrix_at: MatrixAt, parameters: Mapping[str, Parameter]) -> Parts | None:
    """The pairs (θ_q, A_q), or None if too many would be needed. All matrices must have one sparsity pattern."""
    parts = _interpolated(matrix_at, parameters, [_Axis(name, each, False) for name, each in parameters.items()])
    if parts is None and any(each.scale == "log" for each in parameters.values()):
        axes = [_Axis(name, each, each.scale == "log") for name, each in parameters.items()]
        return _interpolated(matrix_at, parameters, axes)
    return parts


def _interpolated(matrix_at: MatrixAt, parameters: Mapping[str, Parameter], axes: list[_Axis]) -> Parts | None:
    """Add nodes until the sum is also right at random points, and where all parameters are low or high."""
    units = [np.zeros(len(axes)), np.ones(len(axes)), *np.random.default_rng(0).random((3, len(axes)))]
    checks = [_Check(matrix_at, at_unit(parameters, unit)) for unit in units]
    parts: Parts = []
    shares: dict[Index, float] = {}
    for _ in range(min(_MOST_MATRICES, _MOST_ENTRIES // len(checks[0].sizes))):
        index = max(_admissible(shares, len(axes)), key=lambda each: _promise(each, shares))
        if max(index, default=0) > _HIGHEST_DEGREE:
            break
        for axis, number in zip(axes, index, strict=True):
            axis.extend_to(number)
        node = {axis.name: axis.nodes[number] for axis, number in zip(axes, index, strict=True)}
        matrix = matrix_at(node)
        sizes = _sizes(matrix)
        matrix.data -= sum(factor(node) * part.data for factor, part in parts)  # This leaves the surplus.
        shares[index] = float(np.abs(matrix.data / sizes).max())
        if shares[index] > _NEGLIGIBLE:
            factor = reduce(times, (axis.functions[number] for axis, number in zip(axes, index, strict=True)))
            parts.append((factor, matrix))
            if max(check.error_after(factor, matrix) for check in checks) < _TOLERANCE:
                return parts
    return None


def _sizes(matrix: sparse.csr_array) -> np.ndarray:
    """For each entry, the geometric mean of the sizes of its row and its column."""
    rows, columns = matrix.tocoo().coords
    return np.sqrt(abs(matrix).sum(axis=1)[rows] * abs(matrix).sum(axis=0)[columns]).clip(np.finfo(float).tiny)


def _earlier(index: Index) -> list[Index]:
    return [(*index[:axis], number - 1, *index[axis + 1 :]) for axis, number in enumerate(index) if number]


def _admissible(done: Mapping[Index, float], count: int) -> Iterator[Index]:
    """The indices that may come next, because all those just before them are done."""
    later = ((*each[:axis], each[axis] + 1, *each[axis + 1 :]) for each in done for axis in range(count))
    for index in dict.fromkeys([(0,) * count, *later]):
        if index not in done and all(each in done for each in _earlier(index)):
            yield index


def _promise(index: Index, shares: Mapping[Index, float]) -> tuple[bool, float]:
    """Each parameter gets its first node before any gets more. After that, large surpluses are followed up."""
    return sum(index) <= 1, min((shares[each] for each in _earlier(index)), default=np.inf)
