"""What the names of axes, variables and columns say."""

import re

_AXIS = re.compile(
    r"(?:(?:coord(?:inate)?s?|pos(?:ition)?|grid|mesh|node|dim|axis|(?P<before>f|u))[-_ .]?)?"
    r"(?P<letter>[xyz])(?P=letter)?"
    r"(?:[-_ .]?(?:coord(?:inate)?s?|pos(?:ition)?|grid|mesh|nodes?|axis|dim|c|s|"
    r"(?P<after>f|u|sensors?|source|src|in|out)))?"
)
_OTHER_LETTERS = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_OTHER_LETTERS |= {f"points:{index}": letter for index, letter in enumerate("xyz")}  # ParaView's tables
_POSITION = re.compile(r"r|radius|pos|position|coord|coordinate|distance|depth|arc[-_ ]?length")
_POINTS = re.compile(r"(?:(?P<before>f|u)[-_]?)?(?:points|pts|nodes|coord(?:inate)?s|positions|pos|vertices|grid|xyz?)")
_CELLS = re.compile(r"cells|tri|tris|triang|triangles|triangulation|tets|tetra|tetrahedra|elements|connectivity")
_PARAMETERS = re.compile(r"mus?|params?|parameters?")
_SAMPLE = re.compile(r"(n_?)?(sample|batch|run|case|snapshot|reali[sz]ation|member|trial|sim(ulation)?)s?(_?id)?")
_CHANNEL = re.compile(r"(n_?)?(channel|component|variable|field|feature|quantity|time|t|step)s?")
_BOOKKEEPING = re.compile(
    r"(node|row|cell|point)[-_ ]?(number|no|id)?|index|id|level_\d|unnamed: \d+|vtk\w+|time|arc_length"
)
_METRES = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "nm": 1e-9}
_METRES |= {
    "in": 0.0254,
    "ft": 0.3048,
}
_METRES |= {
    prefix + word: _METRES[short + "m"]
    for prefix, short in (("", ""), ("kilo", "k"), ("centi", "c"), ("milli", "m"), ("micro", "u"))
    for word in ("meter", "meters", "metre", "metres")
}


def last_part(name: str) -> str:
    """The name without its groups, in lower case: run/F -> f."""
    return name.rpartition("/")[2].lower()


def axis_letter(name: str) -> str:
    """x, y or z for names such as X, x-coordinate, y_sensor and lat; else nothing."""
    match = _AXIS.fullmatch(last_part(name))
    return match["letter"] if match else _OTHER_LETTERS.get(last_part(name), "")


def owner(name: str) -> str:
    """f or u for nodes whose name says that they belong to it, such as x_f, x_sensor or u_grid; else nothing."""
    match = _AXIS.fullmatch(last_part(name)) or _POINTS.fullmatch(last_part(name))
    word = (match["before"] or match.groupdict().get("after") or "") if match else ""
    return word and ("u" if word in ("u", "out") else "f")


def names_position(name: str) -> bool:
    return bool(axis_letter(name) or _POSITION.fullmatch(last_part(name)))


def names_points(name: str) -> bool:
    return bool(_POINTS.fullmatch(last_part(name)))


def names_cells(name: str) -> bool:
    return bool(_CELLS.fullmatch(last_part(name)))


def names_geometry(name: str) -> bool:
    return names_position(name) or names_points(name) or names_cells(name)


def names_parameters(name: str) -> bool:
    return bool(_PARAMETERS.fullmatch(last_part(name)))


def names_samples(name: str) -> bool:
    return bool(_SAMPLE.fullmatch(last_part(name)))


def names_channels(name: str) -> bool:
    """Time counts too: it is no axis of a steady problem."""
    return bool(_CHANNEL.fullmatch(last_part(name)))


def names_bookkeeping(name: str) -> bool:
    """Columns that programs add beside the data."""
    return bool(_BOOKKEEPING.fullmatch(name.lower())) or names_samples(name)


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of a column headed as in `x [mm]`, `x / mm` or `T (K) @ k=1`."""
    quantity, at, case = heading.partition(" @")
    match = re.fullmatch(r"(.+?)(?: *\[(.*)\]| +\((.*)\)| +/ +(.*)| *[/_(](" + "|".join(_METRES) + r")\)?)", quantity)
    if not match or (match[5] and not names_position(match[1])):
        return heading, ""
    return match[1] + at + case, "".join(filter(None, match.groups()[1:])).strip()


def is_length(unit: str) -> bool:
    return unit in _METRES


def length_ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`; None if they differ and are not both known lengths."""
    if not unit or not other or unit == other:
        return 1.0
    return _METRES[unit] / _METRES[other] if unit in _METRES and other in _METRES else None
