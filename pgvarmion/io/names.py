"""What the names of axes, variables and columns say about their meaning and their units."""

import re
from collections.abc import Callable, Sequence

from pgvarmion.io.units import LENGTHS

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


def last_part(name: str) -> str:
    """The name without its groups, in lower case: run/F -> f."""
    return name.rpartition("/")[2].lower()


def natural_order(paths: Sequence[str]) -> list[str]:
    """Sort names with their numbers compared by value, so that run2 comes before run10."""
    return sorted(
        paths, key=lambda path: [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path)]
    )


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
    match = re.fullmatch(
        r"(.{1,200}?)(?: *\[(.*)\]| +\((.*)\)| +/ +(.*)| *[/_(](" + "|".join(LENGTHS) + r")\)?)", quantity
    )
    if not match or (match[5] and not is_position(match[1])):
        return heading, ""
    return match[1] + at + case, "".join(filter(None, match.groups()[1:])).strip()
