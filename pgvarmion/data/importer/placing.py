"""Finding the nodes of f, of u and of the other inputs, from all that the user and the files say."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pgvarmion.data.importer.labels import neighbouring_nodes, nodes_of, own_nodes, single_axes
from pgvarmion.data.importer.nodes import Nodes, Source
from pgvarmion.data.importer.pairing import paired
from pgvarmion.data.importer.readings import Hints, Reading, axis_numbers, misfit, readings
from pgvarmion.data.importer.rules import choose, unflattened
from pgvarmion.data.importer.scattered import ScatteredNodes, restricted, varying
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES, faces_of
from pgvarmion.io import names
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.units import unit_ratio
from pgvarmion.problem.input_kinds import Input

F_NAMES, U_NAMES = ("f", "forcing", "source", "rhs"), ("u", "solution", "sol")


class Search:
    """The search for the nodes of one array.

    `role` is "f" or "u", `given` are the nodes that the user states, if any, and `taken` names the arrays of the file
    that hold data. `found` are the nodes in the array's labels and file, best first. `candidates` are those to try.
    """

    def __init__(self, array: LabelledArray, role: str, given: Nodes | None, taken: list[str], hints: Hints) -> None:
        self.array, self.role, self.given, self.taken, self.hints = array, role, given, taken, hints
        self.errors: list[InputError] = []  # the errors of arrays that are named as nodes, but are not valid nodes
        uses_file = not (given and given.overrides_labels)
        self.found = self._own_nodes() if uses_file else []
        self.is_labelled = any(nodes.source is Source.STATED for nodes in self.found)
        if uses_file and not self.is_labelled:
            self._search_file()
        self.candidates = [self._with_stored_order(given, Source.STATED)] if given else list(self.found)

    def _own_nodes(self) -> list[Nodes]:
        try:
            return sorted(own_nodes(self.array), key=lambda nodes: nodes.source)
        except InputError:
            if self.given:  # the user's nodes replace invalid coordinates
                return []
            raise

    def _search_file(self) -> None:
        """Add the nodes that the other arrays of the file give to `found`."""
        for arrays, source, naming in neighbouring_nodes(self.array, self.role, self.taken):
            try:
                self.found.append(replace(nodes_of(arrays), source=source, naming=naming))
            except InputError as error:
                if set(arrays[0].long_shape) & set(self.array.shape):
                    self.errors.append(error)
        self.found.sort(key=lambda nodes: (nodes.source, nodes.naming))

    def _with_stored_order(self, given: Nodes, source: Source) -> Nodes:
        """The user's nodes, with the order and the direction in which the file says that the values are stored."""
        fitting = [nodes for nodes in self.found if readings(self.array, nodes, self.hints)]
        nodes = given.stored_like(fitting, single_axes(self.array, self.role, self.taken))
        if nodes is None and self.given:
            raise InputError(
                f"The coordinates of {self.array.label} are not the given nodes {given.label}. "
                "Check their units, or leave out the given nodes."
            )
        return (nodes or given).found_in(source)

    def borrow(self, other: "Search") -> None:
        """Add the nodes of the other one of f and u to the candidates, unless the user gives nodes for this one."""
        if self.given:
            return
        if other.given:
            given = other.given
            self.candidates = [each for each in self.found if each.source is Source.STATED or not each.same_grid(given)]
            source = Source.REPLACEMENT if self._is_replaced_by(given, other.found) else Source.BORROWED
            self.candidates.append(self._with_stored_order(given, source))
        elif not self.is_labelled:
            self.candidates += [replace(nodes, along=None, source=Source.BORROWED) for nodes in other.found]

    def _is_replaced_by(self, given: Nodes, theirs: Sequence[Nodes]) -> bool:
        """Whether the nodes `given` for the other array stand for nodes of the file that both arrays share."""
        if not self.found or not any(map(self.found[0].same_grid, theirs)):
            return False
        are_new = not any(nodes.same_grid(given) for nodes in theirs)
        return are_new or (self.found[0].along is not None and given.fits_axes_of(self.found[0]))

    def readings(self) -> list[Reading]:
        """Every way to read the array on the candidate nodes. If there is none, the error says why."""
        found = [each for nodes in self.candidates for each in readings(self.array, nodes, self.hints)]
        if self.errors and not self.given and all(each.nodes.source >= Source.BORROWED for each in found):
            raise self.errors[0]
        if not found:
            raise self._no_nodes_error()
        return found

    def _no_nodes_error(self) -> InputError:
        if self.candidates:
            return misfit(self.array, self.candidates, self.hints)
        vectors = [name for name, each in self.array.neighbours.items() if len(each.long_axes) == 1][:8]
        hint = f" The file has {', '.join(vectors)}." if vectors and WHOLE not in self.array.neighbours else ""
        return InputError(
            f"The nodes of {self.array.label} are unknown. Give the nodes with --{self.role}-grid ({self.role}_grid "
            f"in Python), once for each axis, as a variable, a file or START:STOP:COUNT.{hint}"
        )


def warn_of_order(reading: Reading, stated: Hints, used: Hints) -> None:
    """Say if the labels have overruled the user's order of axes, or if a square was taken to have x first."""
    array, order = reading.array, ",".join(reading.stored_axes)
    has_labels = reading.nodes.along or any(map(names.axis_letter, array.dims))
    if stated.axes and has_labels and reading.storage not in ((), axis_numbers(stated.axes)):
        finding = f"The labels of {array.label} give the order {order}, so --axes is not applied."
        warn(Kind.IGNORED_CONTENT, finding, "Leave that option out.")
    elif (
        used != stated
        and array.from_file
        and not (stated.axes or has_labels)
        and reading.storage == reading.expected != ()
    ):
        finding = f"{array.label} does not state the order of its axes, and is read as {order}."
        warn(Kind.GUESSED_READING, finding, "Confirm or change this with --axes (axes= in Python).")


def place_together(searches: Sequence[Search], order: str | None) -> tuple[list[Reading], str | None]:
    """Read u alone, or f and u with the same samples, axes and units. Also returns the order of flattened samples."""
    if len(searches) == 2:
        searches[0].borrow(searches[1])
        searches[1].borrow(searches[0])
    chosen = choose([[replace(each, is_training_data=True) for each in search.readings()] for search in searches])
    placed, order = unflattened(chosen, order)
    placed = [with_own_cells(each) for each in placed]
    if len(placed) == 2:
        on_f, on_u = placed
        on_u = on_u if searches[1].given else matched_by_name(on_u, on_f.nodes)
        is_on_a_line = len(on_f.nodes.axes) < len(on_u.nodes.axes)  # It has a coordinate of its own.
        placed = [on_f if is_on_a_line else in_units_of(on_f, on_u.nodes), paired(on_u, on_f)]
    return [each.with_mask(restricted) for each in placed], order


def with_own_cells(reading: Reading) -> Reading:
    """The reading with the cells of its file, if the file has cells for this number of nodes."""
    count = reading.nodes.shape[0]
    for name, cells in reading.array.neighbours.items():
        if names.is_cells(name) and len(cells.long_axes) == 2 and 0 <= count - cells.values().max() <= 1 + 0.01 * count:
            try:
                return replace(reading, nodes=reading.nodes.with_cells(cells))
            except InputError as error:
                warn(Kind.IGNORED_CONTENT, f"{error}", "The nodes are used without these cells.")
    return reading


def matched_by_name(reading: Reading, other: Nodes) -> Reading:
    """The reading with its axes in the order of the other nodes, if both use the same names for them."""
    ours, theirs = ([axis.name for axis in nodes.axes] for nodes in (reading.nodes, other))
    if sorted(ours) != sorted(theirs) or len(set(ours)) < len(ours):
        return reading
    return replace(reading, nodes=reading.nodes.transposed([ours.index(name) for name in theirs]))


def in_units_of(reading: Reading, other: Nodes) -> Reading:
    """The reading with each axis converted to the unit of length of the other nodes, where both state one."""
    axes = []
    for axis, target in zip(reading.nodes.axes, other.axes, strict=False):
        ratio = unit_ratio(axis.unit, target.unit, f"The axis {axis.name} of {reading.array.label}")
        axes.append(replace(axis, nodes=axis.nodes * ratio, unit=target.unit or axis.unit))
    return replace(reading, nodes=replace(reading.nodes, axes=tuple(axes)))


def place_beside(each: Input, array: LabelledArray, sensors: Nodes, leader: Reading | None, hints: Hints) -> Reading:
    """Read a flux, a field or another input on its part of the sensors, with the samples of `leader` if given."""
    if isinstance(sensors, ScatteredNodes) and not each.is_number:
        options = _on_mesh(each.face, array, sensors, hints)
    else:
        options = _along_axes(each, array, sensors, leader, hints)
    if leader and leader.count > 1:
        fitting = [reading for reading in options if reading.count == leader.count]
        if not fitting:
            raise InputError(
                f"{array.label} has shape {array.shape}, which holds {options[0].count} sample(s). "
                f"Give {leader.count} values, one for each sample of {leader.array.label}."
            )
        options = [reading for reading in fitting if reading.side == leader.side] or fitting
    (reading,), _ = unflattened(choose([options]), hints.order)
    return paired(reading, leader) if leader and leader.count == reading.count else reading


def _along_axes(each: Input, array: LabelledArray, grid: Nodes, leader: Reading | None, hints: Hints) -> list[Reading]:
    """The readings of an input on the axes of the grid along which it varies."""
    faces = faces_of(len(grid.axes))
    if each.face and each.face not in faces:
        raise InputError(f"{each.kind.keyword}: There is no face {each.face!r}. Choose from {', '.join(faces)}.")
    axes = each.axes(len(grid.axes))
    wanted = Nodes(tuple(grid.axes[axis] for axis in axes))
    hints = replace(hints, usual_axes=(leader and leader.stored_axes) or hints.usual_axes).on_face(axes)
    # If this array shares its file with `leader`, the nodes in that file are already those of the grid.
    shares_file = leader and leader.array.neighbours is array.neighbours
    stored = single_axes(array, "f", list(array.neighbours) if shares_file else [array.name])
    in_file = Nodes(tuple(stored.get(AXES[axis], grid.axes[axis]) for axis in axes))
    labelled = _stated_own_nodes(array) if axes else None
    for nodes in [labelled] if labelled else [in_file, wanted]:
        options = readings(array, nodes, hints)
        if options:
            return [_aligned(reading, wanted) for reading in options]
    raise misfit(array, [wanted], hints)


def _stated_own_nodes(array: LabelledArray) -> Nodes | None:
    """The nodes that the array's own coordinates give beyond doubt, if any."""
    return next((nodes for nodes in reversed(own_nodes(array)) if nodes.source is Source.STATED), None)


def _on_mesh(face: str | None, array: LabelledArray, sensors: ScatteredNodes, hints: Hints) -> list[Reading]:
    """The readings on all sensors, or on those of a face.

    Values on a face are placed by their own coordinates, or in the order of the sensors, or are picked from all nodes.
    """
    candidates = [sensors]
    if face:
        named = sensors.boundaries
        index = np.unique(named[face]) if face in named else sensors.mesh_nodes.face(face).index
        wanted = ScatteredNodes.at(sensors.points[index])
        among_all = replace(wanted, index=np.asarray(sensors.index)[index], stored_shape=sensors.stored_shape)
        candidates, labelled = [wanted, among_all], _stated_own_nodes(array)
        if labelled:
            flat = ScatteredNodes.at(wanted.points[:, varying(wanted.points.T)])  # a straight face has one axis fewer
            matched = wanted.stored_as(labelled) or flat.stored_as(labelled)
            if not matched:
                raise InputError(f"{array.label} is given on other nodes than f. Give it on those of f along {face}.")
            candidates = [matched]
    options = [each for nodes in candidates for each in readings(array, nodes, hints)]
    if not options:
        raise misfit(array, candidates[:1], hints)
    return options


def _aligned(reading: Reading, wanted: Nodes) -> Reading:
    """The reading with the units and directions of the `wanted` axes. Other nodes than those are refused."""
    if reading.nodes.index is None:  # a flattened array has no nodes of its own
        return reading
    nodes = in_units_of(reading, wanted).nodes if len(reading.nodes.axes) == len(wanted.axes) else reading.nodes
    if not nodes.same_grid(wanted):
        raise InputError(f"{reading.array.label} is given on other nodes than f. Give it on the nodes of f.")
    for axis, needed in enumerate(wanted.axes):
        if nodes.axes[axis].rises != needed.rises:
            nodes = nodes.flipped(axis)
    return replace(reading, nodes=nodes)
