"""Finding the nodes of f, of u and of the other inputs, from all that the user and the files say."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pgvarmion.data.nodes import (
    ANY_VECTOR,
    BORROWED,
    NAMED,
    OWNED,
    STATED,
    Nodes,
    informed,
    neighbouring_nodes,
    nodes_of,
    own_nodes,
)
from pgvarmion.data.pairing import paired
from pgvarmion.data.readings import Hints, Reading, choose, misfit, readings, unflattened
from pgvarmion.errors import InputError, warn
from pgvarmion.io import names
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.problem.inputs import Input

F_NAMES, U_NAMES = ("f", "forcing", "source", "rhs"), ("u", "solution", "sol")


class Search:
    """The nodes that one array may be on, each with its rank."""

    def __init__(
        self, array: LabelledArray, role: str, given: Nodes | None, taken: Sequence[str], hints: Hints
    ) -> None:
        self.array, self.role, self.given, self.hints = array, role, given, hints
        self.faults: list[InputError] = []
        self.found = [] if given and given.index is not None else self._from_file(taken)
        self.candidates = [(STATED, self.informed(given))] if given else list(self.found)

    def _from_file(self, taken: Sequence[str]) -> list[tuple[float, Nodes]]:
        found: list[tuple[float, Nodes]] = []
        try:
            found += [(STATED, nodes) for nodes in own_nodes(self.array)]
        except InputError:
            if not self.given:
                raise
        for rank, arrays in [] if found else neighbouring_nodes(self.array, self.role, taken):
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
        for rank, stated in self.found if given.index is None else ():
            if (
                rank < BORROWED
                and (stated.index is not None or stated.same_grid(given))
                and readings(self.array, stated, self.hints)
            ) and (nodes := informed(given, stated)):
                if any(
                    a.rises != b.rises and not a.has_nodes_of(b) for a, b in zip(nodes.axes, stated.axes, strict=True)
                ):
                    warn(f"{self.array.label}: the given nodes run against those of the file; check their direction")
                return nodes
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
    f: LabelledArray, u: LabelledArray, f_grid: Nodes | None, u_grid: Nodes | None, hints: Hints
) -> tuple[Reading, Reading, str | None]:
    """The readings of f and u, with the same samples, axes and units of length; and the order of flattening."""
    taken = [f.name, u.name] if f.neighbours is u.neighbours else None
    searches = Search(f, "f", f_grid, taken or [f.name], hints), Search(u, "u", u_grid, taken or [u.name], hints)
    for search, other in (searches, searches[::-1]):
        search.borrow(other)
    # One array that holds a single sample is rarer than any doubt about the nodes.
    options = [
        [replace(each, rank=each.rank + 10) if each.count == 1 else each for each in s.readings()] for s in searches
    ]
    chosen = choose(options)
    for search, reading in zip(searches, chosen, strict=True):
        _warn_of_other_nodes(search, reading)
    (on_f, on_u), order = unflattened(chosen, hints.order)
    named = [[axis.name for axis in each.nodes.axes] for each in (on_f, on_u)]
    if not u_grid and sorted(named[0]) == sorted(named[1]) and len(set(named[0])) == len(named[0]):
        on_u = replace(on_u, nodes=on_u.nodes.transposed([named[1].index(name) for name in named[0]]))
    return in_units(on_f, [axis.unit for axis in on_u.nodes.axes]), paired(on_u, on_f), order


def _warn_of_other_nodes(search: Search, reading: Reading) -> None:
    """Of a guess, where the file has other nodes that fit as well and span the same interval."""
    array, nodes = reading.array, reading.nodes
    if len(nodes.axes) == 1 and reading.count > 1 and np.allclose(reading.stored_rows(range(1)), nodes.axes[0].nodes):
        warn(f"{array.label}: its first sample equals the nodes; if that is a column of coordinates, head it x")
    for rank, other in search.candidates if reading.rank >= OWNED else ():
        if other.shape == nodes.shape and not other.same_grid(nodes) and (reading.rank >= NAMED or rank < NAMED):
            ends = [[np.sort(axis.nodes)[[0, -1]] for axis in each.axes] for each in (nodes, other)]
            if np.allclose(ends[0], ends[1], rtol=0, atol=0.1 * np.ptp(ends[0])):
                taken, left = (", ".join(axis.name for axis in each.axes) for each in (nodes, other))
                warn(
                    f"{array.label}: is taken to be on {taken}, but would fit {left} too; settle this with "
                    f"--{search.role}-grid"
                )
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
    """The reading of a flux or a parameter, on the sensors of f and with the samples of `leader`, if there is one."""
    wanted = Nodes(tuple(sensors.axes[axis] for axis in each.axes(len(sensors.axes))))
    options = readings(array, wanted, hints)
    for stated in own_nodes(array) if wanted.axes else ():
        options = [_aligned(reading, wanted) for reading in readings(array, stated, hints)]
    if not options:
        raise misfit(array, [wanted], hints)
    if leader is not None and leader.count > 1:
        if not (fitting := [reading for reading in options if reading.count == leader.count]):
            raise InputError(
                f"{array.label}: has shape {array.shape}, so {options[0].count} sample(s); "
                f"give {leader.count} values, one for each sample of {leader.array.label}"
            )
        options = [reading for reading in fitting if reading.side == leader.side] or fitting
    (reading,), _ = unflattened(choose([options]), hints.order)
    return paired(reading, leader) if leader and leader.count == reading.count else reading


def _aligned(reading: Reading, wanted: Nodes) -> Reading:
    if len(reading.nodes.axes) == len(wanted.axes):
        reading = in_units(reading, [axis.unit for axis in wanted.axes])
    nodes = reading.nodes
    if not nodes.same_grid(wanted):
        raise InputError(f"{reading.array.label}: is given on other nodes than f; give it on those of f along its face")
    for axis, (stated, needed) in enumerate(zip(nodes.axes, wanted.axes, strict=True)):
        nodes = nodes if stated.rises == needed.rises else nodes.flipped(axis)
    return replace(reading, nodes=nodes)


def place_new_forcing(
    f: LabelledArray, given: Nodes | None, sensors: Nodes, stored_axes: str | None, hints: Hints
) -> Reading:
    """The reading of f for a model: on the nodes that the user or the file states, or else on the model's sensors.

    `stored_axes` is the order of the axes in the model's training file, which an array without labels may share.
    """
    search = Search(f, "f", given, [f.name], hints)
    search.candidates = [
        entry
        for entry in search.candidates
        if given or (len(entry[1].axes) == len(sensors.axes) and entry[0] < BORROWED)
    ]
    if not given and not any(rank == STATED for rank, _ in search.found):
        own = readings(f, sensors, hints)
        search.candidates = [
            (rank - 0.9 if nodes.same_grid(sensors) else rank, nodes)
            for rank, nodes in search.candidates
            if not own or {each.sample_axis for each in own} & {each.sample_axis for each in readings(f, nodes, hints)}
        ] + [(BORROWED, sensors)]
    elif not search.candidates:
        raise InputError(f"{f.label}: has {len(search.found[0][1].axes)} axes; the model has {len(sensors.axes)}")
    usual = Hints(axes=stored_axes).storage
    options = [
        replace(each, rank=each.rank - 0.25) if each.guessed and each.storage == usual else each
        for each in search.readings()
    ]
    (reading,), _ = unflattened(choose([options]), hints.order)
    if len(reading.nodes.axes) != len(sensors.axes):
        raise InputError(f"f_grid: has {len(reading.nodes.axes)} axes; the model has {len(sensors.axes)}")
    return in_units(reading, [axis.unit for axis in sensors.axes])
