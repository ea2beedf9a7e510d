"""Converting between units that differ by prefixes or spellings, such as kW m-3 and W/m^3."""

import re
import unicodedata
from collections import Counter

from pgvarmion.errors import InputError

_PREFIXES = {"": 1, "G": 1e9, "M": 1e6, "k": 1e3, "h": 100, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_PREFIXES |= {"µ": 1e-6, "μ": 1e-6, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}
_SYMBOLS = {name: name for name in ("m", "g", "s", "K", "A", "V", "W", "J", "N", "Pa", "Hz", "mol")}
_SYMBOLS |= dict.fromkeys(("meter", "meters", "metre", "metres"), "m")
# The symbol and the size of each unit.
_UNITS = {prefix + name: (symbol, size) for prefix, size in _PREFIXES.items() for name, symbol in _SYMBOLS.items()}
_UNITS |= {"in": ("m", 0.0254), "ft": ("m", 0.3048)}
LENGTHS = [name for name, (symbol, _) in _UNITS.items() if symbol == "m"]
_FACTOR = r"([^\W\d]+)(?:\^|\*\*)?(-?\d)?"


def unit_ratio(unit: str, needed: str | None, subject: str) -> float:
    """The factor that converts values in `unit` to the `needed` unit; 1 if either is not stated."""
    if not unit or not needed or unit == needed:
        return 1.0
    (powers, size), (needed_powers, needed_size) = _parsed(unit), _parsed(needed)
    if powers != needed_powers:
        raise InputError(f"{subject} is in {unit}, which cannot be converted automatically. Convert it to {needed}.")
    return size / needed_size


def _parsed(unit: str) -> tuple[Counter[str], float]:
    """The power of each symbol, and the size. What is no product, or a quotient of two, stays one unknown symbol."""
    text, powers, size = unicodedata.normalize("NFKC", unit).replace("−", "-"), Counter[str](), 1.0
    above, _, below = text.partition("/")
    if not re.fullmatch(rf"(?>{_FACTOR}|[ *.·()]|^1)*+(/(?>{_FACTOR}|[ *.·()])*+)?", text):
        return Counter([unit]), size
    for sign, part in ((1, above), (-1, below)):
        for name, power in re.findall(_FACTOR, part):
            symbol, factor = _UNITS.get(name, (name, 1))
            powers[symbol] += sign * int(power or 1)
            size *= factor ** (sign * int(power or 1))
    return powers, size
