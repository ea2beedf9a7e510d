"""Coefficient fields in a user's files, and the conventions of the well-known Darcy benchmarks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pgvarmion.data.importer.labels import neighbouring_nodes, own_nodes
from pgvarmion.data.importer.readings import Reading
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.io.names import last_part
from pgvarmion.problem.input_kinds import Parameter

FIELD_NAMES = ("coeff", "nu", "a", "k", "kappa", "permeability", "conductivity")
_ROWS_AT_ONCE = 64


class Convention(NamedTuple):
    """The names of the field and of u in a benchmark's files. Samples come first, and the domain is the unit box."""

    stored: str  # the field's name in the file
    u: str
    field: str  # the field's name in the data set
    includes_one: bool = True  # whether the last node of each axis is at 1

    def unit_axes(self, u: LabelledArray) -> list[LabelledArray]:
        """Evenly spaced nodes for each axis of u, for files that state none."""
        spaced = [np.linspace(0, 1, count, endpoint=self.includes_one) for count in u.long_shape[1:]]
        return [LabelledArray.of(x, name=f"the unit box's {name}") for name, x in zip(AXES, spaced, strict=False)]


# The Darcy files of neuraloperator, of Li et al. and of PDEBench.
_CONVENTIONS = (Convention("x", "y", "a", False), Convention("coeff", "sol", "coeff"), Convention("nu", "tensor", "nu"))


def convention_of(arrays: Mapping[str, LabelledArray]) -> Convention | None:
    """The convention whose names and shapes the arrays of a file have, if any."""
    for each in _CONVENTIONS:
        if {each.stored, each.u} <= arrays.keys() and (each.stored != "x" or len(arrays) == 2):
            shape = arrays[each.u].long_shape
            if arrays[each.stored].long_shape == shape and 1 < len(shape) <= 1 + len(AXES):
                return each
    return None


def stored_names(field: str) -> list[str]:
    """The names under which a file may hold the given field."""
    return [field.lower(), *(each.stored for each in _CONVENTIONS if each.field == field)]


def has_nodes(array: LabelledArray, taken: list[str]) -> bool:
    """Whether the array's labels, or named arrays of its file other than those `taken`, may give its nodes."""
    return bool(own_nodes(array)) or any(neighbouring_nodes(array, "f", taken))


def warn_of_unused_fields(u: LabelledArray, used: list[LabelledArray]) -> None:
    """Warn of arrays in the file of u that are named and shaped like a coefficient, but are not among those used."""
    for name, each in u.neighbours.items():
        is_unused = name not in [array.name for array in used]
        if is_unused and last_part(name) in FIELD_NAMES and any(each.shape == array.shape for array in used):
            warn(
                Kind.IGNORED_CONTENT,
                f"{each.label} is left out.",
                f"If it is a coefficient, import it with --field {last_part(name)}={name}.",
            )


def field_range(reading: Reading) -> Parameter:
    """The range of a field's values over all samples, on a logarithmic scale if they are positive."""
    starts, rows = range(0, reading.count, _ROWS_AT_ONCE), range(reading.count)
    blocks = (reading.rows(rows[start : start + _ROWS_AT_ONCE]) for start in starts)
    ends = np.array([(block.min(), block.max()) for block in blocks])
    low, high = ends.min(), ends.max()
    if low == high:
        raise InputError(f"The field {reading.array.label} is {low:g} everywhere in all samples. Leave it out.")
    return Parameter(range=(low, high), scale="log" if low > 0 else "linear")


def around_cells(nodes: np.ndarray) -> tuple[float, float] | None:
    """The interval (0, L) if the nodes are the centres of equal cells that fill it, and else None.

    A learned form needs the true boundary, and not the outer nodes, to work on grids of another size.
    """
    end = float(nodes.min() + nodes.max())
    centres = (np.arange(len(nodes)) + 0.5) * end / len(nodes)
    return (0.0, end) if np.allclose(np.sort(nodes), centres, rtol=0, atol=1e-6 * abs(end)) else None
