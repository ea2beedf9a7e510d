"""The parameters of imported samples: finding them in a file, splitting arrays of several, and their ranges."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError
from pgvarmion.io import names
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.problem.input_kinds import PARAMETER, Input, Parameter
from pgvarmion.problem.statement import MAX_PARAMETERS

# The key, the number and the unit of a setting such as `L=500 mm`.
_SETTING = re.compile(r"([A-Za-z]\w*?) *= *([-+]?[\d.]+(?:[eE][-+]?\d+)?)((?:[ _]?[^ ,;=\d][^ ,;=]*(?![^ ,;]| *=))?)")


def stated_parameters(u: LabelledArray) -> dict[Input, LabelledArray]:
    """The parameters that the file of u gives: in headings such as `T (K) @ k=1, h=2`, an array mu, or the time."""
    label = f"the headings of {u.label}"
    for each in u.coordinates:
        columns = _from_headings(each.values.tolist(), label) if each.values.dtype.kind == "U" else {}
        if columns:
            return {Input(PARAMETER, key): LabelledArray.of(values, label=label) for key, values in columns.items()}
    found = {name: each for name, each in u.neighbours.items() if names.is_parameters(name) and each.long_axes}
    if not found and names.TIME in u.neighbours and len(u.neighbours[names.TIME].long_axes) == 1:
        found = {names.TIME: u.neighbours[names.TIME]}
    return {Input(PARAMETER, names.last_part(name)): each for name, each in found.items()}


def _from_headings(headings: list[str], label: str) -> dict[str, np.ndarray]:
    """The values of each setting `key=value` that all headings have and that varies among them."""
    cases = [_SETTING.findall(heading.partition("@")[2].lstrip("_")) for heading in headings]
    if len({tuple(key for key, *_ in case) for case in cases}) > 1:
        return {}
    columns = {}
    for settings in zip(*cases, strict=True):
        keys, values, units = zip(*settings, strict=True)
        used = sorted({unit.strip(" _") for unit in units})
        if len(used) > 1:
            raise InputError(f"In {label}, {keys[0]} is in both {used[0]!r} and {used[1]!r}. Export it in one unit.")
        columns[keys[0]] = np.array(values, dtype=float)
    return {key: values for key, values in columns.items() if np.ptp(values)}


def one_by_one(inputs: Mapping[Input, LabelledArray], samples: Reading) -> dict[Input, LabelledArray]:
    """Split each parameter mu that has several values per sample into mu0, mu1 and so on. Drop constant ones."""
    split = {}
    for each, array in inputs.items():
        axes = array.long_axes
        counting = [axis for axis in axes if array.shape[axis] == samples.count]
        if not each.is_scalar or len(axes) != 2 or not counting:
            split[each] = array
            continue
        (across,) = set(axes) - {counting[0 if samples.side == "rows" else -1]}
        if array.shape[across] > MAX_PARAMETERS:
            raise InputError(f"{array.label} has {array.shape[across]} parameters. Give at most {MAX_PARAMETERS}.")
        for place in range(array.shape[across]):
            column = array.picked(across, place)
            if np.ptp(column.values()) != 0:
                split[replace(each, key=f"{each.key}{place}")] = column
    return split


def range_of(column: Reading) -> Parameter:
    """The range of a parameter's values, on the scale (linear or logarithmic) whose middle is nearer their median."""
    low, middle, high = np.percentile(column.rows(range(column.count)), [0, 50, 100])
    if low == high:
        raise InputError(f"The parameter {column.array.label} is {low:g} in all samples. Leave it out.")
    logarithmic = 0 < 3 * low < high and abs(middle - np.sqrt(low * high)) < abs(middle - (low + high) / 2)
    return Parameter(range=(low, high), scale="log" if logarithmic else "linear")
