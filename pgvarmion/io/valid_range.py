"""The limits that CF's attributes `valid_range`, `valid_min` and `valid_max` set for the values of a variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.io.text import as_text


def valid_limits(attributes: Mapping[str, Any], stored_type: np.dtype) -> tuple[float, float]:
    """The least and the greatest valid value after unpacking, for a variable that is stored in `stored_type`."""
    low, high = attributes.get("valid_range", [attributes.get("valid_min"), attributes.get("valid_max")])
    stated = {end: np.ravel(limit)[0] for end, limit in ((-1, low), (1, high)) if limit is not None}
    scale = np.ravel(attributes.get("scale_factor", 1))[0]
    offset = np.ravel(attributes.get("add_offset", 0))[0]
    if as_text(attributes.get("_Unsigned", "")).lower() == "true":
        stored_type = np.dtype(stored_type.str.replace("i", "u"))
    limits = {-1: -np.inf, 1: np.inf}
    for end, limit in stated.items():
        if _is_unpacked(list(stated.values()), scale, offset, stored_type):
            value = float(limit)
        else:
            value = _as_stored(limit, stored_type) * float(scale) + float(offset)
            end *= -1 if scale < 0 else 1
        limits[end] = value + end * _rounding(value, scale, offset, stored_type)
    return limits[-1], limits[1]


def _is_unpacked(limits: list[Any], scale: Any, offset: Any, stored_type: np.dtype) -> bool:
    """Whether the limits are stated in the units of the unpacked values.

    CF states them as stored values, in the stored type. Older files state them in the type of the scale factor, and
    then unpacked. Limits of yet another floating-point type are unpacked if the stored type can reach them.
    """
    limit_type = limits[0].dtype
    if limit_type.kind != "f" or limit_type.str[1:] == stored_type.str[1:] or (scale, offset) == (1, 0):
        return False
    if limit_type in (scale.dtype, offset.dtype) or stored_type.kind == "f":
        return limit_type in (scale.dtype, offset.dtype)
    reach = np.iinfo(stored_type)
    return all(reach.min <= (float(limit) - float(offset)) / float(scale) <= reach.max for limit in limits)


def _as_stored(limit: Any, stored_type: np.dtype) -> float:
    """A limit with the rounding of the stored values. NetCDF 3 writes large unsigned numbers as negative ones."""
    if stored_type.kind == "u" and limit.dtype.kind == "i" and limit.dtype.itemsize == stored_type.itemsize:
        return float(limit.astype(stored_type))
    return float(limit.astype(stored_type) if stored_type.kind == "f" else limit)


def _rounding(value: float, scale: Any, offset: Any, stored_type: np.dtype) -> float:
    """How far packing and unpacking may move a value that lies on a limit."""
    if (scale, offset) == (1, 0):
        return 0.0
    return abs(float(scale)) / 2 if stored_type.kind in "iu" else 1e-6 * (abs(value) + abs(float(offset)))
