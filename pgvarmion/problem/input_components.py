"""Splitting the value that a user gives for a vector or a complex input into its real components."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.problem.input_kinds import Input, is_labelled
from pgvarmion.spaces.components import Components


def split_inputs(values: Mapping[Input, Any], components: Mapping[str, Components]) -> dict[Input, Any]:
    """The values with each input that has `components`, by its name, replaced by those."""
    if not components:
        return dict(values)
    found = {}
    for each, value in values.items():
        if each.component or each.name not in components:
            found[each] = value
        else:
            with located(each.label):
                found |= zip(each.parts(components[each.name]), split(value, components[each.name]), strict=True)
    return found


def split(value: Any, components: Components) -> list[Any]:
    """One real value for each real component. A dict may be by region, or by component with some left out."""
    if isinstance(value, Mapping) and value and set(value) <= set(components.real_names):
        return [value.get(name, 0.0) for name in components.real_names]
    entries = _entries(value, components.names) if components.names else [value]
    return [part for entry in entries for part in (_parts(entry) if components.is_complex else [entry])]


def _entries(value: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(value, Mapping):
        if set(value) <= set(names):
            return [value.get(name, 0.0) for name in names]
        return _by_region(value, lambda each: _entries(each, names))
    if callable(value):
        return [_picking(value, index, names) for index in range(len(names))]
    if isinstance(value, str):
        value = comma_separated(value)
    if isinstance(value, list | tuple) and len(value) == len(names) and not any(map(_is_array, value)):
        return list(value)
    array = value if hasattr(value, "shape") else _as_array(value)
    if array.shape[-1:] == (len(names),):
        return [_plain(array[..., index]) for index in range(len(names))]
    if array.shape in ((), (1,)) and str(array.item()).strip() in ("0", "0.0"):
        return [0.0] * len(names)
    raise InputError(
        f"needs the {len(names)} components {', '.join(names)}. Give a list or a dict of them, or an array with those "
        "on its last axis."
    )


def _parts(value: Any) -> list[Any]:
    """The real and the imaginary part."""
    if isinstance(value, Mapping):
        return _by_region(value, _parts)
    if isinstance(value, str):
        return [f"real({value})", f"imag({value})"]
    if callable(value):
        return [lambda *x: _parts(value(*x))[0], lambda *x: _parts(value(*x))[1]]
    if hasattr(value, "is_complex"):  # a tensor
        return [value.real, value.imag] if value.is_complex() else [value, 0 * value]
    array = value if is_labelled(value) and hasattr(value, "imag") else _as_array(value)
    if array.dtype.kind not in "biufc":
        raise InputError(f"is {value!r:.40}. Give numbers, an expression or a callable.")
    return [_plain(array.real), _plain(array.imag)]


def _by_region(values: Mapping[Any, Any], split_one: Callable[[Any], list[Any]]) -> list[Any]:
    return [dict(zip(values, each, strict=True)) for each in zip(*map(split_one, values.values()), strict=True)]


def _picking(function: Callable[..., Any], index: int, names: Sequence[str]) -> Callable[..., Any]:
    """One component of a function that returns a list of them, or an array with them on its first or last axis."""

    def component(*coordinates: np.ndarray) -> Any:
        values = function(*coordinates)
        if isinstance(values, np.ndarray) and values.shape == (len(coordinates[0]), len(names)):
            if len(values) != len(names):
                return values[:, index]
            return component(*(np.r_[x, x[0]] for x in coordinates))[:-1]  # One more point tells the two axes apart.
        if not hasattr(values, "__len__") or len(values) != len(names):
            raise InputError(f"the function must return the {len(names)} components {', '.join(names)}, as a list.")
        return values[index]

    return component


def comma_separated(text: str) -> list[str]:
    """The entries of a text such as "[0, max(x, y)]". The outer brackets may be left out."""
    entries, depth, start, text = [], 0, 0, re.sub(r"^\s*\[(.*)\]\s*$", r"\1", text)
    for place, sign in enumerate(f"{text},"):
        depth += (sign in "([{") - (sign in ")]}")
        if sign == "," and not depth:
            entries.append(text[start:place].strip())
            start = place + 1
    return entries


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def _as_array(value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError("must be an array of numbers whose rows all have the same length.") from None


def _plain(values: Any) -> Any:
    """A NumPy array without axes as a number, which stands for a constant. Anything else stays as it is."""
    return values.item() if isinstance(values, np.ndarray | np.generic) and not values.ndim else values
