"""Coefficient fields in a user's files, above all in the layouts of the usual benchmarks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pgvarmion.data.importer.labels import ANY_VECTOR, neighbouring_nodes, own_nodes
from pgvarmion.data.importer.nodes import Axis, Nodes
from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.io.names import last_part
from pgvarmion.problem.inputs import Parameter

FIELD_NAMES = ("coeff", "nu", "a", "k", "kappa", "permeability", "conductivity")
_ROWS_AT_ONCE = 64


class Convention(NamedTuple):
    """The names of a field and of u. Samples come first, and the domain is the unit box unless there are nodes."""

    stored: str
    u: str
    field: str  # as we call it
    reaches_far_faces: bool = True

    def axes(self, u: LabelledArray) -> str:
        return "".join(AXES[: len(u.long_axes) - 1])

    def nodes(self, u: LabelledArray) -> Nodes:
        counts = [u.shape[axis] for axis in u.long_axes[1:]]
        spaced = [np.linspace(0, 1, count, endpoint=self.reaches_far_faces) for count in counts]
        return Nodes(tuple(Axis(f"the unit box's {name}", x) for name, x in zip(AXES, spaced, strict=False)))


# Of neuraloperator, of Li et al., and of PDEBench.
_CONVENTIONS = (Convention("x", "y", "a", False), Convention("coeff", "sol", "coeff"), Convention("nu", "tensor", "nu"))


def convention_of(arrays: Mapping[str, LabelledArray]) -> Convention | None:
    for each in _CONVENTIONS:
        if {each.stored, each.u} <= arrays.keys() and (each.stored != "x" or len(arrays) == 2):
            field, u = (
                [array.shape[axis] for axis in array.long_axes] for array in (arrays[each.stored], arrays[each.u])
            )
            if field == u and 1 < len(u) <= 1 + len(AXES):
                return each
    return None


def stored_names(field: str) -> list[str]:
    return [field.lower(), *(each.stored for each in _CONVENTIONS if each.field == field)]


def has_nodes(array: LabelledArray, taken: list[str]) -> bool:
    """Whether its labels or its file say where it is given."""
    return bool(own_nodes(array)) or any(rank < ANY_VECTOR for rank, _ in neighbouring_nodes(array, "f", taken))


def warn_of_unused_fields(u: LabelledArray, used: list[LabelledArray]) -> None:
    for name, each in u.neighbours.items():
        is_unused = name not in [array.name for array in used]
        if is_unused and last_part(name) in FIELD_NAMES and any(each.shape == array.shape for array in used):
            warn(f"{each.label}: is left out; if it is a coefficient, say so with --field {last_part(name)}={name}")


def field_range(reading: Reading) -> Parameter:
    starts, rows = range(0, reading.count, _ROWS_AT_ONCE), range(reading.count)
    blocks = (reading.rows(rows[start : start + _ROWS_AT_ONCE]) for start in starts)
    ends = np.array([(block.min(), block.max()) for block in blocks])
    if (low := ends.min()) == (high := ends.max()):
        raise InputError(f"{reading.array.label}: has one value everywhere; leave this field out")
    return Parameter(range=(low, high), scale="log" if low > 0 else "linear")


def around_cells(nodes: np.ndarray) -> tuple[float, float] | None:
    """The interval from 0, if these are the centres of its equal cells. A form needs its faces on other grids."""
    end = float(nodes.min() + nodes.max())
    centres = (np.arange(len(nodes)) + 0.5) * end / len(nodes)
    return (0.0, end) if np.allclose(np.sort(nodes), centres, rtol=0, atol=1e-6 * abs(end)) else None
