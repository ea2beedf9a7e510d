"""The trial basis of a data set: made from its name, and stored alone or with its true weighting functions."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout, node_axes, sensor_axes, write_layout
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import as_grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.given_functions import real_array
from pgvarmion.spaces.bases import boundary_layer_basis, sine_basis, spline_basis
from pgvarmion.spaces.basis_names import MAX_AUTOMATIC_MODES, MAX_MODES, parse_basis
from pgvarmion.spaces.components import VectorFunctions
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import interpolant
from pgvarmion.spaces.pod import Pod, Snapshots
from pgvarmion.spaces.storage import read_functions, read_weighting, write_functions, write_weighting

LAYER_PECLET = 50  # well below this Péclet number, the boundary-layer functions hardly differ from the sines
# The precision of solutions, relative to ‖u‖. The float64 value allows for the round-off of a finite element solve.
_DOUBLE_ROUND_OFF, _SINGLE_ROUND_OFF = 1e-12, 6e-8
_LEAST_NEW_SHARE = 1e-6


def trial_basis(name: str, data: Dataset, learned: "LearnedBases | None" = None) -> Functions:
    """The basis `name` for this data. Only POD looks at the solutions, unless they have been `learned` from already."""
    family, size = parse_basis(name)
    if family == "pod":
        return (learned or LearnedBases(data, MAX_AUTOMATIC_MODES if size < 1 else int(size)))(size)
    as_grid(data.layout.nodes.plain, f"the basis {name!r}", remedy="use pod or pod-N, or on a box state `nodes`")
    return fixed_basis(name, data.layout, data.problem)


def fixed_basis(name: str, layout: Layout, problem: Problem | None = None) -> Functions:
    """The basis of a name that needs no data."""
    return _in_each_component(_scalar_basis(name, layout, problem), layout)


def given_basis(function: Callable[..., Any], layout: Layout) -> Functions:
    """The basis of a user's function of the coordinates, which returns N arrays. It is interpolated at the nodes."""
    nodes, axes = layout.nodes.plain, ", ".join(AXES[: layout.dimension])
    with located("basis"):
        try:
            given = list(function(*nodes.points.T.copy()))
            values = np.array([np.broadcast_to(real_array(each), nodes.size) for each in given])
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the function must take the arrays {axes}, and return a list of such arrays: {error}"
            ) from error
        if not given or (np.ndim(given[0]) == 0 and len(given) == nodes.size):
            raise InputError("the function must return a list of one or more arrays, as in [x * (1 - x)].")
        _require_independent(values * np.sqrt(nodes.volumes.ravel()))
    return _in_each_component(interpolant(values.reshape(-1, *nodes.shape), nodes, layout.box), layout)


def _require_independent(rows: np.ndarray) -> None:
    """The diagonal of a QR factorisation has the distance of each row from the span of those before it."""
    if not (is_finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"function {is_finite.argmin() + 1} is NaN or infinite at some nodes. Check its formula.")
    distances = np.abs(np.diagonal(np.linalg.qr(rows.T, mode="r")))
    is_new = np.pad(distances, (0, len(rows) - len(distances))) > _LEAST_NEW_SHARE * np.linalg.norm(rows, axis=1)
    if not is_new.all():
        raise InputError(
            f"the functions are linearly dependent: on the output nodes, number {is_new.argmin() + 1} of {len(rows)} "
            "is zero or all but a combination of those before it. Leave it out, or orthogonalise them."
        )


def _in_each_component(scalar: Functions, layout: Layout) -> Functions:
    count = layout.components.count
    if not layout.components:
        return scalar
    in_each = np.einsum("n...,cd->nc...d", scalar.coefficients, np.diag(layout.components.real_scales))
    return VectorFunctions(in_each.reshape(-1, *scalar.coefficients.shape[1:], count), scalar[:0])


def _scalar_basis(name: str, layout: Layout, problem: Problem | None) -> Functions:
    family, size = parse_basis(name)
    if size**layout.dimension * layout.components.count > MAX_MODES:
        raise InputError(f"the basis {name!r} has more than {MAX_MODES} functions. Use fewer per axis.")
    if family == "paper" and problem and abs(peclet := _constant_peclet(problem)) >= LAYER_PECLET:
        return boundary_layer_basis(layout.box, peclet, layout.gradient_weight)
    if family == "splines":
        return spline_basis(layout.box, layout.dirichlet, int(size))
    free = (*layout.neumann, *layout.robin, *layout.driven)
    return sine_basis(layout.box, free, int(size), layout.gradient_weight, layout.periodic)


class LearnedBases:
    """The POD bases of one data set, with up to `most` modes. They share one decomposition, made when first needed."""

    def __init__(self, data: Dataset, most: int = MAX_AUTOMATIC_MODES) -> None:
        self.data, self.most = data, most

    def __call__(self, size: float) -> Functions:
        """So many modes, or those for this tolerance, as functions through the output nodes."""
        layout, known = self.data.layout, self._known
        if len(known) and not self._pod.rank and (size < 1 or size == len(known)):  # The sources are all the inputs.
            return layout.trial_functions(known)
        if 1 <= size <= len(known):
            raise InputError(
                f"pod-{int(size)} has no room beside the responses to {len(known)} source(s). Use more modes."
            )
        modes = self._pod.modes(size if size < 1 else size - len(known))
        return layout.trial_functions(np.concatenate([known, modes]) if len(known) else modes)

    @cached_property
    def _known(self) -> np.ndarray:
        """The responses to the sources, which come first in each basis."""
        return _source_modes(self.data)

    @cached_property
    def _pod(self) -> Pod:
        data, norm, known, head = self.data, self.data.layout.norm, self._known, self.data[:32].real_u
        precision = _SINGLE_ROUND_OFF if np.array_equal(head, head.astype(np.float32)) else _DOUBLE_ROUND_OFF
        offset_size = 0.0 if data.offset is None else float(norm(data.offset[None])[0])
        functionals = norm.dual(known) if len(known) else None

        def blocks(rows: slice) -> Iterator[np.ndarray]:
            for block in data[rows].blocks(least=128):
                u = block.response
                yield u if functionals is None else u - np.tensordot(flat(u) @ functionals.T, known, 1)

        if len(known):  # What is subtracted leaves its round-off behind.
            offset_size = max(offset_size, float(norm(head).max()))
        return Pod(Snapshots(blocks, len(data), precision, offset_size), norm, self.most)


def _source_modes(data: Dataset) -> np.ndarray:
    """An orthonormal basis of the responses to the sources, as far as they are known: (modes, *nodes)."""
    norm = data.layout.norm
    if data.source_responses is None or not data.source_responses.any():
        return np.zeros((0, *norm.nodes.shape))
    _, singular, rows = np.linalg.svd(norm.whiten(data.source_responses), full_matrices=False)
    return norm.unwhiten(rows[singular > 1e-10 * singular[0]])


def _constant_peclet(problem: Problem) -> float:
    """The Péclet number cL/κ of an interval with Dirichlet ends and constant coefficients. Other problems give 0."""
    if (
        problem.dimension > 1
        or len(problem.dirichlet_faces) < 2
        or not problem.velocity
        or problem.radial_power
        or problem.components
    ):
        return 0.0
    diffusion, speed, _ = (term.coefficient for term in problem.terms)
    if speed.names or diffusion.names:
        return 0.0
    return float(speed({}) / diffusion({}) * np.ptp(problem.box[0]))


def write_basis(path: str | Path, layout: Layout, phi: Functions, **facts: Any) -> None:
    with hdf5.create(path, "basis", modes=len(phi), **facts) as writer:
        _write_phi(writer, layout, phi)


def write_true_weighting(
    path: str | Path, layout: Layout, phi: Functions, psi: list[Weighting], at: list[dict[str, float]], **facts: Any
) -> None:
    """`psi` has one entry for each set of parameter values in `at`; the first is stored as `psi`."""
    with hdf5.create(path, "weighting", parameter_values=at, **facts) as writer:
        _write_phi(writer, layout, phi)
        for index, weighting in enumerate(psi):
            name = psi_name(index)
            writer.array(name, weighting.psi.on(layout.nodes), ["mode", *node_axes(layout)])
            write_weighting(writer, name, weighting)
        writer.array(
            "psi_sensors",
            psi[0].psi.on(layout.sensors),
            ["mode", *sensor_axes(layout), *node_axes(layout)[len(layout.nodes.plain.shape) :]],
        )


def psi_name(index: int) -> str:
    return f"psi{index}" if index else "psi"


def _write_phi(writer: hdf5.Writer, layout: Layout, phi: Functions) -> None:
    write_layout(writer, layout)
    writer.array("phi", phi.on(layout.nodes), ["mode", *node_axes(layout)])
    write_functions(writer, "phi", phi)
    writer.array("mass", layout.gram(phi), ["mode", "other_mode"])


def read_basis(path: str | Path) -> Functions:
    with hdf5.reading(path, "basis", "weighting") as file:
        return read_functions(file, "phi")


def read_true_weighting(path: str | Path) -> list[tuple[dict[str, float], Weighting]]:
    """Each stored set of parameter values with its true ψ. A problem without parameters has one, empty set."""
    with hdf5.reading(path, "weighting") as file:
        at = hdf5.facts_of(file)["parameter_values"]
        return [(values, read_weighting(file, psi_name(index))) for index, values in enumerate(at)]
