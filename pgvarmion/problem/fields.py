"""Functions that are inputs of the coefficients: random ones, measured ones, and formulas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field
from scipy import special

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.given_functions import Piecewise, Source, values_at
from pgvarmion.problem.input_kinds import Parameter
from pgvarmion.schema import Count, Positive
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import interpolant

FIELD_TEST_SETS = ("test-rough", "test-contrast")


class RandomField(Parameter):
    """A Gaussian random field, mapped so that its values cover the range evenly, or take only `levels` values."""

    length: Annotated[Positive, Field(le=10)] = 0.1  # the correlation length, as a fraction of each side
    levels: Annotated[Count, Field(ge=2, le=1000)] | None = None

    def from_normal(self, normal: np.ndarray) -> np.ndarray:
        """Map standard normal values to values of the field."""
        t = special.ndtr(normal)
        if self.levels:
            level = (t * self.levels).astype(int).clip(max=self.levels - 1)
            return self.from_unit(np.linspace(0, 1, self.levels))[level]
        return self.from_unit(t)

    def for_dataset(self, dataset: str) -> Self:
        """This distribution as a test set changes it.

        `test-rough` halves the correlation length. `test-contrast` squares the ratio high / low of a positive range,
        and doubles the width of any other.
        """
        low, high = self.range
        if dataset == "test-contrast":
            widening = np.sqrt(high / low) if low > 0 else 0.0
            wider = (low / widening, high * widening) if widening else (1.5 * low - high / 2, 1.5 * high - low / 2)
            return self.model_copy(update={"range": wider})
        return self.model_copy(update={"length": self.length / 2}) if dataset == "test-rough" else self


@dataclass(frozen=True, eq=False)
class Fields:
    """Samples of a field. Each is a pointwise `transform` of one of the smooth `functions`."""

    functions: Functions
    transform: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def through(cls, values: np.ndarray, points: PointSet, box: Box) -> Self:
        """Interpolate (n, *points.shape) values, or their logarithm if all are positive, and clip to their range."""
        low, high = values.min(), values.max()
        if low > 0:
            return cls(interpolant(np.log(values), points, box), lambda v: np.exp(v).clip(low, high))
        return cls(interpolant(values, points, box), lambda v: v.clip(low, high))

    def __len__(self) -> int:
        return len(self.functions)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, functions=self.functions[rows])

    def on(self, points: PointSet) -> np.ndarray:
        return self.transform(self.functions.on(points))

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.transform(self.functions.at(points))

    def in_elements(self, points: np.ndarray) -> np.ndarray:
        """The values of a single field at the (elements, q, d) quadrature points of a mesh."""
        return self.at(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])


@dataclass(frozen=True, eq=False)
class FormulaField:
    """A single field that is given as an expression or a callable. It is evaluated in the same way as `Fields`."""

    source: Source
    parameters: Mapping[str, Any]

    def on(self, points: PointSet) -> np.ndarray:
        return self.at(points.points).reshape(1, *points.shape)

    def at(self, points: np.ndarray) -> np.ndarray:
        return values_at(self.source, points, self.parameters)[None]

    def in_elements(self, points: np.ndarray) -> np.ndarray:
        if isinstance(self.source, Piecewise):
            return self.source.in_elements(points)
        return self.at(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])


OneField = Fields | FormulaField
Setting = Mapping[str, float | OneField]  # a value for each parameter and field; a field may be a constant
