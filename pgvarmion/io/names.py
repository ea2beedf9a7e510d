"""What the names of axes, variables and columns say about their meaning and their units."""

import re
from collections.abc import Callable

from pgvarmion.errors import InputError

_AXIS = re.compile(
    r"(?:(?:coord(?:inate)?s?|pos(?:ition)?|grid|mesh|node|dim|axis|(?P<before>f|u))[-_ .]?)?"
    r"(?P<letter>[xyz])(?P=letter)?"
    r"(?:[-_ .]?(?:coord(?:inate)?s?|pos(?:ition)?|grid|mesh|nodes?|axis|dim|c|s|"
    r"(?P<after>f|u|sensors?|source|src|in|out)))?"
)
_OTHER_LETTERS = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_OTHER_LETTERS |= {f"points:{index}": letter for index, letter in enumerate("xyz")}  # in ParaView's tables
_POINTS = r"(?:(?P<before>f|u)[-_]?)?(?:points|pts|nodes|coord(?:inate)?s|positions|pos|vertices|grid|xyz?)"
_BOOKKEEPING = r"(node|row|cell|point)[-_ ]?(number|no|id)?|index|id|level_\d|unnamed: \d+|vtk\w+|time|arc_length"
# The length of each unit in metres.
METRES = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "nm": 1e-9}
METRES |= {"in": 0.0254, "ft": 0.3048}
_PREFIXES = {"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}
METRES |= {name + word: size for name, size in _PREFIXES.items() for word in ("meter", "meters", "metre", "metres")}


def last_part(name: str) -> str:
    """The name without its groups, in lower case: run/F -> f."""
    return name.rpartition("/")[2].lower()


def _matcher(pattern: str) -> Callable[[str], bool]:
    """A function that tells whether the last part of a name matches the regular expression."""
    return lambda name: bool(re.fullmatch(pattern, last_part(name)))


is_points = _matcher(_POINTS)
is_cells = _matcher(r"cells|tri|tris|triang|triangles|triangulation|tets|tetra|tetrahedra|elements|connectivity")
TIME = "time"  # the array with the time of each sample of a series
is_parameters = _matcher(r"mus?|params?|parameters?")
is_samples = _matcher(r"(n_?)?(sample|batch|run|case|snapshot|reali[sz]ation|member|trial|sim(ulation)?)s?(_?id)?")
is_time = _matcher(r"(n_?)?(time|t|step)s?")
# Time counts as a channel, because it is not an axis of a steady problem.
is_channels = _matcher(r"(n_?)?(channel|component|variable|field|feature|quantity|time|t|step)s?")
_is_distance = _matcher(r"r|radius|pos|position|coord|coordinate|distance|depth|arc[-_ ]?length")


def axis_letter(name: str) -> str:
    """The axis x, y or z that a name such as X, x-coordinate, y_sensor or lat stands for; else an empty string."""
    match = _AXIS.fullmatch(last_part(name))
    return match["letter"] if match else _OTHER_LETTERS.get(last_part(name), "")


def owner(name: str) -> str:
    """The array, f or u, whose nodes a name such as x_f, x_sensor or u_grid stands for; else an empty string."""
    match = _AXIS.fullmatch(last_part(name)) or re.fullmatch(_POINTS, last_part(name))
    word = (match["before"] or match.groupdict().get("after") or "") if match else ""
    return word and ("u" if word in ("u", "out") else "f")


def is_position(name: str) -> bool:
    """Whether the name is that of one coordinate, such as x or depth."""
    return bool(axis_letter(name)) or _is_distance(name)


def is_geometry(name: str) -> bool:
    """Whether the name is that of a coordinate, of points or of cells."""
    return is_position(name) or is_points(name) or is_cells(name)


def is_bookkeeping(name: str) -> bool:
    """Whether the name is that of a column that programs add beside the data, such as a node number."""
    return bool(re.fullmatch(_BOOKKEEPING, name.lower())) or is_samples(name)


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of a column headed as in `x [mm]`, `x / mm` or `T (K) @ k=1`."""
    quantity, at, case = heading.partition(" @")
    match = re.fullmatch(r"(.+?)(?: *\[(.*)\]| +\((.*)\)| +/ +(.*)| *[/_(](" + "|".join(METRES) + r")\)?)", quantity)
    if not match or (match[5] and not is_position(match[1])):
        return heading, ""
    return match[1] + at + case, "".join(filter(None, match.groups()[1:])).strip()


def length_ratio(unit: str, needed: str, subject: str) -> float:
    """The factor that converts lengths in `unit` to the `needed` unit. `subject` names the lengths in the error."""
    if not unit or not needed or unit == needed:
        return 1.0
    if unit not in METRES or needed not in METRES:
        raise InputError(f"{subject} is in {unit}, which cannot be converted automatically. Convert it to {needed}.")
    return METRES[unit] / METRES[needed]
