"""Functions with several components, such as a displacement, several fields, or a real and an imaginary part.

Inside the package all values are real, and the components are their last axis. `Components` converts between that and
what a user gives and gets. The other classes add that axis to a point set, a norm and a stack of functions, so that
the code that uses those need not know of it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from pgvarmion.geometry.box import AXES, Box
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh import ArrayWriter
from pgvarmion.geometry.points import Interpolation, Norm, PointSet
from pgvarmion.spaces.functions import Functions

PARTS = ("re", "im")


@dataclass(frozen=True)
class Components:
    """The components of u or of an input. Without `names` it is a scalar, and a real scalar counts as false.

    In the norm, each named component is divided by its entry of `scales`, if there are any.
    """

    names: tuple[str, ...] = ()
    is_complex: bool = False
    scales: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.names or self.is_complex)

    @cached_property
    def real_names(self) -> tuple[str, ...]:
        """The name of each real component. A real scalar has the one name ""."""
        parts = PARTS if self.is_complex else ("",)
        return tuple("_".join(filter(None, (name, part))) for name in self.names or ("",) for part in parts)

    @property
    def count(self) -> int:
        return len(self.real_names)

    @cached_property
    def separate(self) -> "Components":
        """The real components, each on its own. With these, `for_user` leaves an array as it is."""
        return Components(self.real_names)

    @property
    def real_scales(self) -> np.ndarray:
        return np.repeat(self.scales or [1.0] * (len(self.names) or 1), 1 + self.is_complex)

    @property
    def relative_scales(self) -> np.ndarray:
        """The `real_scales`, with a root mean square of 1."""
        return self.real_scales / np.sqrt(np.mean(self.real_scales**2))

    def for_user(self, values: Any, axis: int = -1) -> Any:
        """Turn the real components on an axis of an array or a tensor into complex ones. A scalar loses that axis."""
        after = (slice(None),) * (-1 - axis)
        if self.is_complex:
            values = values[..., 0::2, *after] + 1j * values[..., 1::2, *after]
        return values if self.names else values[..., 0, *after]

    def at_points(self, rows: Any) -> Any:
        """`for_user`, for (samples, n · components) values at n points."""
        return self.for_user(rows.reshape(rows.shape[0], rows.shape[1] // self.count, self.count))

    def on_nodes(self, values: Any) -> Any:
        """`for_user`, for values in the shape of the output nodes. Those of a real scalar have no last axis."""
        return self.for_user(values) if self else values

    def as_real(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `for_user` for the last axis. A real scalar stays as it is."""
        if not self.is_complex:
            return values
        parts = np.stack([values.real, values.imag], axis=-1)
        return parts.reshape(*values.shape[:-1], -1) if self.names else parts

    def as_dict(self) -> dict[str, Any]:
        return {"names": self.names, "complex": self.is_complex, "scales": self.scales}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(tuple(stored["names"]), stored["complex"], tuple(stored["scales"]))


def by_component(values: np.ndarray) -> np.ndarray:
    """(n, …, components) values as (n · components, …) values of scalar functions."""
    return np.moveaxis(values, -1, 1).reshape(len(values) * values.shape[-1], *values.shape[1:-1])


def components_last(values: np.ndarray, count: int) -> np.ndarray:
    """The inverse of `by_component`."""
    return np.ascontiguousarray(np.moveaxis(values.reshape(len(values) // count, count, *values.shape[1:]), 1, -1))


@dataclass(frozen=True, eq=False)
class VectorFunctions(Functions):
    """Functions whose components lie in the space of the `scalar` functions, and on the last axis of the coefficients.

    At a list of points, the components of one point follow each other along the axis of the points.
    """

    scalar: Functions

    @classmethod
    def of(cls, functions: Functions, count: int) -> Self:
        """Take each `count` consecutive scalar functions as the components of one."""
        return cls(components_last(functions.coefficients, count), functions[:0])

    @classmethod
    def stacked(cls, components: Sequence[Functions]) -> Self:
        return cls(np.stack([each.coefficients for each in components], axis=-1), components[0][:0])

    @property
    def count(self) -> int:
        return self.coefficients.shape[-1]

    @property
    def scalars(self) -> Functions:
        """The inverse of `of`."""
        return replace(self.scalar, coefficients=by_component(self.coefficients))

    def component(self, number: int) -> Functions:
        return replace(self.scalar, coefficients=self.coefficients[..., number])

    def on(self, points: PointSet) -> np.ndarray:
        return components_last(self.scalars.on(points.plain), self.count)

    def at(self, points: np.ndarray) -> np.ndarray:
        return flat(components_last(self.scalars.at(points), self.count))

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        gradients = components_last(self.scalars.gradient_at(points), self.count).swapaxes(2, 3)
        return gradients.reshape(len(self), len(points) * self.count, points.shape[1])

    def gram(self, gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        return np.sum([self.component(each).gram(gradient_weight, radial_power) for each in range(self.count)], axis=0)


class ComponentPoints:
    """A point set whose values have a last axis for the real components. All that concerns only points is `plain`'s."""

    def __init__(self, plain: PointSet, components: Components) -> None:
        self.plain, self.components, self.count = plain, components, components.count
        self.shape, self.size = (*plain.shape, self.count), plain.size * self.count

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "plain":  # While a copy is made, `plain` does not exist yet.
            raise AttributeError(name)
        return getattr(self.plain, name)

    @property
    def volumes(self) -> np.ndarray:
        return self.plain.volumes[..., None] / self.components.real_scales**2

    def matches(self, other: PointSet) -> bool:
        return self.plain.matches(other.plain)

    def norm(self, gradient_weight: float) -> Norm:
        return ComponentNorm(self, self.plain.norm(gradient_weight))

    def fourth_differences(self, values: np.ndarray) -> np.ndarray:
        return flat(components_last(self.plain.fourth_differences(by_component(values)), self.count))

    def interpolation_at(self, points: np.ndarray) -> Interpolation:
        return self.plain.interpolation_at(points)._replace(has_components=True)

    def gradients_at(self, points: np.ndarray) -> list[Interpolation]:
        return [each._replace(has_components=True) for each in self.plain.gradients_at(points)]

    def interpolation_to(self, target: PointSet, box: Box | None = None) -> Interpolation:
        return self.plain.interpolation_to(target.plain, box)._replace(has_components=True)

    def array_axes(self, role: str = "node", face: str | None = None) -> dict[str, int]:
        return self.plain.array_axes(role, face) | {"component": self.count}

    def write(self, writer: ArrayWriter, role: str = "node", faces: Sequence[str] = ()) -> dict[str, Any] | None:
        return self.plain.write(writer, role, faces)


def with_components(points: PointSet, components: Components) -> Any:
    """The `PointSet` for values with these components."""
    return ComponentPoints(points, components) if components else points


class ComponentNorm(Norm):
    """The root of the sum of the squared norms of all components, each divided by its scale."""

    def __init__(self, nodes: Any, scalar: Norm) -> None:
        self.nodes, self.scalar, self.scales = nodes, scalar, nodes.components.real_scales

    @property
    def gradients(self) -> Any:
        return self.scalar.gradients

    def _for_each(self, linear_map: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
        return components_last(linear_map(by_component(values)), len(self.scales))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return flat(self._for_each(self.scalar.whiten, values / self.scales))

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        return self._for_each(self.scalar.unwhiten, vectors.reshape(len(vectors), -1, len(self.scales))) * self.scales

    def dual(self, values: np.ndarray) -> np.ndarray:
        return flat(self._for_each(self.scalar.dual, values / self.scales**2))

    def of_each(self, values: np.ndarray) -> np.ndarray:
        """The (n, components) norms of the real components, without their scales."""
        return self.scalar(by_component(values)).reshape(-1, len(self.scales))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.of_each(values) / self.scales, axis=1)


def real_arrays(
    name: str, values: np.ndarray, axes: Sequence[Sequence[str]], keep_vectors: bool = False
) -> dict[str, np.ndarray]:
    """Real arrays with names such as stress_xy or u_re, for values whose last axes have the entries `axes`."""
    if np.iscomplexobj(values):
        parts = (real_arrays(name, each, axes, keep_vectors) for each in (values.real, values.imag))
        return {
            f"{key}_{part}": each for part, arrays in zip(PARTS, parts, strict=True) for key, each in arrays.items()
        }
    if not axes or (keep_vectors and len(axes) == 1 and tuple(axes[0]) == AXES[: len(axes[0])]):
        return {name: values}
    columns = np.moveaxis(values.reshape(*values.shape[: -len(axes)], -1), -1, 0)
    return {f"{name}_{''.join(entry)}": each for entry, each in zip(product(*axes), columns, strict=True)}
