"""Finding the nodes of f, of u and of the other inputs, from all that the user and the files say."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.importer.labels import (
    ANY_VECTOR,
    BORROWED,
    NAMED,
    OWNED,
    STATED,
    lone_axes,
    neighbouring_nodes,
    own_nodes,
)
from pgvarmion.data.importer.nodes import Nodes, Scattered, counts, directed, informed, nodes_of, varying
from pgvarmion.data.importer.pairing import paired
from pgvarmion.data.importer.readings import Hints, Reading, choose, misfit, readings, unflattened
from pgvarmion.data.importer.shapes import with_mask, with_own_cells
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES
from pgvarmion.io import names
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.problem.inputs import Input

F_NAMES, U_NAMES = ("f", "forcing", "source", "rhs"), ("u", "solution", "sol")


class Search:
    """The nodes that one array may be on, each with its rank."""

    def __init__(
        self, array: LabelledArray, role: str, given: Nodes | None, taken: Sequence[str], hints: Hints
    ) -> None:
        self.array, self.role, self.given, self.taken, self.hints = array, role, given, taken, hints
        self.faults: list[InputError] = []
        self.by_meshgrid = False  # whether a meshgrid of the file says how values on the user's nodes are stored
        self.found = [] if type(given) is Nodes and given.index is not None else self._from_file(taken)
        self.candidates = [(STATED, self.informed(given))] if given else list(self.found)

    def _from_file(self, taken: Sequence[str]) -> list[tuple[float, Nodes]]:
        found: list[tuple[float, Nodes]] = []
        try:
            found += own_nodes(self.array)
        except InputError:
            if not self.given:
                raise
        is_settled = any(rank == STATED for rank, _ in found)
        for rank, arrays in [] if is_settled else neighbouring_nodes(self.array, self.role, taken):
            try:
                nodes = nodes_of(arrays)
            except InputError as fault:
                if rank < BORROWED and {arrays[0].shape[axis] for axis in arrays[0].long_axes} & set(self.array.shape):
                    self.faults.append(fault)
                continue
            if rank < BORROWED or nodes.index is None:
                found.append((rank, nodes))
        return sorted(found, key=lambda entry: entry[0])

    def informed(self, given: Nodes) -> Nodes:
        """The file's labels still say how the values are stored, unless the user's nodes come with an order."""
        fitting = [nodes for rank, nodes in self.found if rank < BORROWED and readings(self.array, nodes, self.hints)]
        if isinstance(given, Scattered):
            return self._in_own_order(given, fitting)
        if given.index is not None:
            return given
        for stated in sorted(fitting, key=lambda nodes: nodes.index is None and not nodes.same_grid(given)):
            if (stated.index is not None or stated.same_grid(given)) and (nodes := informed(given, stated)):
                self.by_meshgrid = stated.along is None and len(stated.stored_shape) > 1
                return nodes
        lone = lone_axes(self.array, self.role, self.taken)
        pairs = ((axis, lone.get(letter, axis)) for letter, axis in zip(AXES, given.axes, strict=False))
        return Nodes(
            tuple(directed(axis, stated) if len(stated.nodes) == len(axis.nodes) else axis for axis, stated in pairs)
        )

    def _in_own_order(self, given: Scattered, fitting: Sequence[Nodes]) -> Nodes:
        """A file may list the same nodes in another order than the mesh does."""
        if matched := next(filter(None, map(given.stored_as, fitting)), None):
            return matched
        if self.given and fitting and fitting[0].along is not None:
            raise InputError(
                f"{self.array.label}: its own nodes are not those of {given.label}; check the units, or leave that out"
            )
        return given

    def borrow(self, other: "Search") -> None:
        """Without nodes of its own an array takes the other's. Typed nodes replace a shared file's for both."""
        if self.given:
            return
        if other.given:
            self.candidates = [
                (rank, nodes) for rank, nodes in self.found if rank == STATED or not nodes.same_grid(other.given)
            ]
            shared = [nodes for _, nodes in self.found[:1] if any(nodes.same_grid(theirs) for _, theirs in other.found)]
            replaced = shared and not any(nodes.same_grid(other.given) for _, nodes in other.found)
            both = replaced or (shared and shared[0].along is not None and informed(other.given, shared[0]))
            self.candidates.append((-1.0 if both else BORROWED, self.informed(other.given)))
        elif not any(rank == STATED for rank, _ in self.found):
            self.candidates += [(rank + BORROWED, replace(nodes, along=None)) for rank, nodes in other.found]

    def readings(self) -> list[Reading]:
        found = [each for rank, nodes in self.candidates for each in readings(self.array, nodes, self.hints, rank)]
        if self.faults and not self.given and all(each.rank >= BORROWED for each in found):
            raise self.faults[0]
        if found:
            return found
        if named := [nodes for rank, nodes in self.candidates if rank < ANY_VECTOR]:
            raise misfit(self.array, named, self.hints)
        others = [name for name, each in self.array.neighbours.items() if name and len(each.long_axes) == 1][:8]
        hint = f"; the file has {', '.join(others)}" if others and WHOLE not in self.array.neighbours else ""
        raise InputError(
            f"{self.array.label}: nothing says on which nodes it is given; give the nodes with --{self.role}-grid "
            f"({self.role}_grid in Python), once for each axis, as a variable, a file or START:STOP:COUNT{hint}"
        )


def place_pair(
    f: LabelledArray | None,
    u: LabelledArray,
    others: Sequence[LabelledArray],
    f_grid: Nodes | None,
    u_grid: Nodes | None,
    hints: Hints,
) -> tuple[Reading | None, Reading, str | None]:
    """The readings of f and u, with the same samples, axes and units of length; and the order of flattening.

    `others` are the further inputs, which cannot be nodes.
    """
    arrays = [each for each in (f, u, *others) if each]
    searches = [
        Search(array, role, grid, [each.name for each in arrays if each.neighbours is array.neighbours], hints)
        for array, role, grid in ((f, "f", f_grid), (u, "u", u_grid if f else u_grid or f_grid))
        if array
    ]
    for search, other in (searches, searches[::-1]) if f else ():
        search.borrow(other)
    # One array that holds a single sample is rarer than any doubt about the nodes.
    options = [
        [replace(each, rank=each.rank + 10) if each.count == 1 else each for each in s.readings()] for s in searches
    ]
    chosen = choose(options)
    for search, reading, partner in zip(searches, chosen, chosen[::-1], strict=True):
        _warn_of_guessed_nodes(search, reading, None if f_grid or u_grid else partner.nodes)
    placed, order = unflattened(chosen, hints.order)
    on_u = with_own_cells(placed[-1])
    if f is None:
        return None, with_mask(on_u), order
    on_u = on_u if u_grid else _matched_by_name(on_u, placed[0].nodes)
    on_f = in_units(with_own_cells(placed[0]), [axis.unit for axis in on_u.nodes.axes])
    return with_mask(on_f), with_mask(paired(on_u, on_f)), order


def _matched_by_name(reading: Reading, other: Nodes) -> Reading:
    ours, theirs = ([axis.name for axis in nodes.axes] for nodes in (reading.nodes, other))
    if sorted(ours) != sorted(theirs) or len(set(ours)) < len(ours):
        return reading
    return replace(reading, nodes=reading.nodes.transposed([ours.index(name) for name in theirs]))


def _warn_of_guessed_nodes(search: Search, reading: Reading, accounted_for: Nodes | None) -> None:
    """Above all where other nodes fit as well, and span the same interval."""
    array, nodes = reading.array, reading.nodes
    mend = f"settle this with --{search.role}-grid ({search.role}_grid in Python)"
    taken = nodes.label
    if len(nodes.axes) == 1 and reading.count > 1 and np.allclose(reading.stored_rows(range(1)), nodes.axes[0].nodes):
        warn(f"{array.label}: its first sample equals the nodes; if that is a column of coordinates, head it x")
    if search.hints.axes and reading.storage and reading.storage != search.hints.storage and nodes.along:
        warn(f"{array.label}: its labels say that it is stored as {reading.stored_axes}, so --axes is not applied")
    if search.by_meshgrid and not search.hints.axes and reading.storage != tuple(sorted(reading.storage)):
        warn(
            f"{array.label}: is read as {reading.stored_axes}, as the file's meshgrid is stored; settle this with "
            "--axes"
        )
    if reading.count > 1 and reading.rank >= (NAMED if nodes.along else ANY_VECTOR):
        warn(f"{array.label}: is taken to be on {taken}, though the name does not say that those are nodes; {mend}")
    for rank, other in search.candidates if not STATED <= reading.rank < OWNED else ():
        if other.shape != nodes.shape or other.same_grid(nodes) or (accounted_for and other.same_grid(accounted_for)):
            continue
        ours, theirs = ([np.sort(axis.nodes)[[0, -1]] for axis in each.axes] for each in (nodes, other))
        if (not OWNED <= reading.rank < NAMED or rank < NAMED) and np.allclose(
            ours, theirs, rtol=0, atol=0.1 * np.ptp(ours)
        ):
            warn(f"{array.label}: is taken to be on {taken}, but would fit {other.label} too; {mend}")
            return


def in_units(reading: Reading, units: Sequence[str]) -> Reading:
    """With each axis converted to the given unit of length, where both are stated."""
    axes = []
    for axis, unit in zip(reading.nodes.axes, units, strict=True):
        if (ratio := names.length_ratio(axis.unit, unit)) is None:
            raise InputError(
                f"{reading.array.label}: its {axis.name} is in {axis.unit}, where {unit} is needed; convert it"
            )
        axes.append(replace(axis, nodes=axis.nodes * ratio, unit=unit or axis.unit))
    return replace(reading, nodes=replace(reading.nodes, axes=tuple(axes)))


def place_beside(each: Input, array: LabelledArray, sensors: Nodes, leader: Reading | None, hints: Hints) -> Reading:
    """The reading of a flux, a field or another input beside f, with the samples of `leader` if there is one."""
    if each.face and isinstance(sensors, Scattered):
        options = _on_boundary(each.face, array, sensors, hints)
    elif isinstance(sensors, Scattered) and not each.is_scalar:
        if not (options := readings(array, sensors, hints)):
            raise misfit(array, [sensors], hints)
    else:
        options = _along_axes(each.axes(len(sensors.axes)), array, sensors, leader, hints)
    if leader is not None and leader.count > 1:
        if not (fitting := [reading for reading in options if reading.count == leader.count]):
            raise InputError(
                f"{array.label}: has shape {array.shape}, so {options[0].count} sample(s); "
                f"give {leader.count} values, one for each sample of {leader.array.label}"
            )
        options = [reading for reading in fitting if reading.side == leader.side] or fitting
    (reading,), _ = unflattened(choose([options]), hints.order)
    return paired(reading, leader) if leader and leader.count == reading.count else reading


def _along_axes(
    axes: Sequence[int], array: LabelledArray, sensors: Nodes, leader: Reading | None, hints: Hints
) -> list[Reading]:
    """The readings on some axes of the grid of f."""
    wanted = Nodes(tuple(sensors.axes[axis] for axis in axes))
    hints = replace(hints, usual_axes=leader.stored_axes if leader else hints.usual_axes).on_face(axes)
    # The nodes in the file of f are already those of the sensors.
    lone = lone_axes(array, "f", None if leader and leader.array.neighbours is array.neighbours else [array.name])
    stated = Nodes(tuple(lone.get(AXES[axis], sensors.axes[axis]) for axis in axes))
    options = [
        _aligned(reading, wanted) for reading in readings(array, stated, hints) or readings(array, wanted, hints)
    ]
    for stated in [nodes for rank, nodes in own_nodes(array) if rank == STATED] if axes else ():
        options = [_aligned(reading, wanted) for reading in readings(array, stated, hints)]
    if not options:
        raise misfit(array, [wanted], hints)
    return options


def _on_boundary(face: str, array: LabelledArray, sensors: Scattered, hints: Hints) -> list[Reading]:
    """The readings on a boundary's nodes: by the array's own coordinates, in the order of f, or among all nodes."""
    named = sensors.boundaries or {}
    index = np.unique(named[face]) if face in named else sensors.mesh_nodes.face(face).index
    wanted = Scattered.at(sensors.points[index])
    candidates: list[Any] = [
        wanted,
        replace(wanted, index=np.asarray(sensors.index)[index], stored_shape=sensors.stored_shape),
    ]
    for stated in (nodes for rank, nodes in own_nodes(array) if rank == STATED):
        flat = Scattered.at(wanted.points[:, varying(list(wanted.points.T))])  # a straight face has one axis less
        if not (matched := wanted.stored_as(stated) or flat.stored_as(stated)):
            raise InputError(f"{array.label}: is given on other nodes than f; give it on those of f along {face}")
        candidates = [matched]
    if not (options := [each for nodes in candidates for each in readings(array, nodes, hints)]):
        raise misfit(array, [wanted], hints)
    return options


def _aligned(reading: Reading, wanted: Nodes) -> Reading:
    if reading.nodes.index is None:  # flattened, so it has no nodes of its own
        return reading
    if len(reading.nodes.axes) == len(wanted.axes):
        reading = in_units(reading, [axis.unit for axis in wanted.axes])
    nodes = reading.nodes
    if not nodes.same_grid(wanted):
        raise InputError(f"{reading.array.label}: is given on other nodes than f; give it on those of f along its face")
    for axis, (stated, needed) in enumerate(zip(nodes.axes, wanted.axes, strict=True)):
        nodes = nodes if stated.rises == needed.rises else nodes.flipped(axis)
    return replace(reading, nodes=nodes)


def place_new_forcing(
    f: LabelledArray, given: Nodes | None, sensors: Nodes, outputs: Nodes, taken: Sequence[str], hints: Hints
) -> Reading:
    """The reading of f for a model: on the nodes that the user or the file states, or else on the model's sensors."""
    fits_sensors = any(reading.nodes.index is not None for reading in readings(f, sensors, hints))
    search = Search(f, "f", given, [f.name, *taken] if fits_sensors else [f.name], hints)
    if not given and not any(rank == STATED for rank, _ in search.found):
        search.candidates = _beside_sensors(search, sensors, outputs)
    elif not given and all(counts(axis.nodes) for axis in search.found[0][1].axes):
        stated = search.found[0][1]  # an index in place of coordinates
        if stated.shape == sensors.shape:
            search.candidates = [(STATED, replace(stated, axes=sensors.axes))]
    (reading,), _ = unflattened(choose([search.readings()]), hints.order)
    if len(reading.nodes.axes) != len(sensors.axes):
        raise InputError(f"{f.label}: its nodes have {len(reading.nodes.axes)} axes; the model has {len(sensors.axes)}")
    _warn_of_guessed_nodes(search, reading, None)
    reading = in_units(reading if given else _matched_by_name(reading, sensors), [axis.unit for axis in sensors.axes])
    if not isinstance(sensors, Scattered):
        return with_own_cells(reading)
    reading = with_mask(with_own_cells(reading))
    # On the sensors themselves, in any order, nothing is interpolated.
    matched = sensors.stored_as(reading.nodes) if prod(reading.nodes.shape) == sensors.shape[0] else None
    return replace(reading, nodes=matched) if matched else reading


def _beside_sensors(search: Search, sensors: Nodes, outputs: Nodes) -> list[tuple[float, Nodes]]:
    """The sensors and the file's nodes. Those come first, unless they are the model's output nodes or the samples."""

    def sample_axes(nodes: Nodes) -> set[int | None]:
        return {reading.sample_axis for reading in readings(search.array, nodes, search.hints)}

    candidates, expected = [], sample_axes(sensors)
    for rank, nodes in search.found:
        if nodes.same_grid(sensors):
            candidates.append((OWNED + 0.5 + rank / 100, nodes))
        elif rank < BORROWED and len(nodes.axes) == len(sensors.axes):
            doubtful = rank >= NAMED and expected and (nodes.same_grid(outputs) or not expected & sample_axes(nodes))
            candidates.append((BORROWED + 0.5 if doubtful else rank, nodes))
    lone = lone_axes(search.array, "f", search.taken)
    if (
        lone
        and not isinstance(sensors, Scattered)
        and len(sensors.axes) > 1
        and not any(sample_axes(nodes) for _, nodes in candidates)
    ):
        candidates.append(
            (OWNED, Nodes(tuple(lone.get(letter, axis) for letter, axis in zip(AXES, sensors.axes, strict=False))))
        )
    return [*candidates, (BORROWED, sensors)]
