"""The names of trial bases."""

import re

from pgvarmion.errors import InputError

MAX_MODES = 4096
MAX_AUTOMATIC_MODES = 400  # the limit on the size of a POD basis, if a tolerance decides that size
DEFAULT_BASIS, DEFAULT_TOLERANCE = "pod", 1e-4


def parse_basis(name: str) -> tuple[str, float]:
    """The family and the size in a name such as `sines-10`. For `pod`, a size below 1 is a tolerance."""
    if name in ("paper", "pod"):
        return name, DEFAULT_TOLERANCE if name == "pod" else 10
    if match := re.fullmatch(r"(pod|sines|splines)-([1-9]\d{0,8})", str(name)):
        if int(match[2]) > MAX_MODES:
            raise InputError(f"the basis {name!r} is too large. Use at most {MAX_MODES} functions.")
        if match[1] == "splines" and int(match[2]) < 4:
            raise InputError(f"the basis {name!r} is too small for cubic splines. Use splines-4 or more.")
        return match[1], int(match[2])
    if (match := re.fullmatch(r"pod-(0?\.\d+|\d(\.\d+)?e-\d+)", str(name))) and 0 < float(match[1]) < 1:
        return "pod", float(match[1])
    raise InputError(
        f"unknown basis {name!r}. Use pod, pod-N (N modes), pod-1e-3 (a tolerance), sines-N, splines-N or paper."
    )


def checked_basis(name: str) -> str:
    parse_basis(name)
    return name


def is_learned(name: str) -> bool:
    return parse_basis(name)[0] == "pod"
