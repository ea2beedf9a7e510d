"""A load or a field that a user gives for each cell, as an array or in a file."""

from math import prod

import numpy as np

from pgvarmion.data.importer.field_arrays import has_nodes
from pgvarmion.data.importer.new_inputs import placed_function
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.errors import InputError
from pgvarmion.geometry.domain import Domain
from pgvarmion.geometry.points import PointSet
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.problem.given_functions import Piecewise


def by_cell(array: LabelledArray, domain: Domain, sensors: PointSet) -> Piecewise | None:
    """The function that is constant in each cell, if the array has one value for each cell or lies at their centres."""
    count, dimension = prod(array.shape), len(domain.box)
    positions = {each.letter: each.values for each in array.coordinates if each.letter and each.values.size == count}
    if len(positions) >= dimension and len(array.long_shape) == 1:
        values = array.complete_values().ravel()
        centres = np.stack([positions[letter].ravel() for letter in sorted(positions)], axis=1)
    elif has_nodes(array, [array.name]):
        try:
            with recorded_warnings(silent=True):
                values, centres = placed_function(array, sensors)
        except InputError:  # Whoever then reads it as values at nodes will name the fault.
            return None
    elif array.long_shape != sensors.shape and len(array.long_shape) == 1:
        values, centres = array.complete_values().ravel(), None
    else:
        return None
    is_one_sample = centres is None or len(centres) == len(values)
    partition = domain.partition(len(values), centres) if is_one_sample else None
    return None if partition is None else Piecewise(partition, values)
