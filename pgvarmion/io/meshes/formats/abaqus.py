"""Abaqus input files, as Abaqus/CAE and CalculiX write them.

meshio knows few types of elements, and neither surfaces nor parts, of which it would mix up the nodes.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block, cell_count, facets_of, free_facets, grouped, shape_with, taken
from pgvarmion.io.meshes.formats.abaqus_keywords import Keyword, keywords
from pgvarmion.io.meshes.mesh_contents import Boundaries, MeshFile, add_rows, rows_of, warn_of_thicknesses

# For each dimension, the types of elements. The group in each pattern is the number of nodes.
_TYPES = {
    3: r"(?:[A-Z]*3D|SC|CSS)(\d+)[A-Z]*",
    2: r"(?:CP[ES]G?|CGAX|[A-Z]*C2D|[A-Z]*CAX|D?S|STRI|[MR]3D|SFM3D)(\d)[A-Z\d]*",
    1: r"(?:T[23]D|DC1D|R2D)(\d)[A-Z]*",
}
_WITHOUT_VOLUME = r"B[23]\d|PIPE|ELBOW|MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|DGAP|RB[23]D"
# The place in `Shape.facets` of the sides S1, S2 and so on. For triangles and quadrilaterals the two orders agree.
_SIDES = {"tetra": (3, 0, 1, 2), "wedge": (3, 4, 0, 1, 2), "hexahedron": (4, 5, 2, 1, 3, 0), "pyramid": (4, 0, 1, 2, 3)}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


@dataclass
class _Scope:
    """An instance of a part, or all that belongs to no instance. Labels of nodes and elements are valid within it.

    Its sets hold rows of the whole model, and go by their names in capitals, because Abaqus ignores the case.
    """

    prefix: str = ""
    labels: dict[str, list[np.ndarray]] = field(default_factory=lambda: {"node": [], "element": []})
    rows: dict[str, list[np.ndarray]] = field(default_factory=lambda: {"node": [], "element": []})
    sets: dict[str, dict[str, np.ndarray]] = field(default_factory=lambda: {"node": {}, "element": {}})

    def rows_of(self, noun: str, wanted: np.ndarray) -> np.ndarray:
        labels, rows = (np.concatenate([np.zeros(0, int), *each[noun]]) for each in (self.labels, self.rows))
        return rows[rows_of(wanted, labels, noun)]


class _Model:
    """The mesh that the keywords have built so far. Elements without a volume, such as springs, become vertices."""

    def __init__(self) -> None:
        self.points, self.blocks = np.zeros((0, 3)), list[Block]()
        self.scopes = {"": _Scope()}
        self.sets: dict[str, dict[str, np.ndarray]] = {"node": {}, "element": {}}
        self.surfaces: Boundaries = {}
        self.types, self.thicknesses = set[str](), set[float]()
        self._spellings: dict[str, str] = {}

    @property
    def has_shells(self) -> bool:
        return any(re.match(r"D?S\d|STRI", kind) for kind in self.types)

    def add(self, listed: list[Keyword], scope: _Scope) -> None:
        """Add the keywords of one scope. Elements may use nodes that are defined later, and surfaces later sets."""
        for keyword in sorted(listed, key=lambda each: _ORDER.get(each.name, 2)):
            if keyword.name in _GENERATORS and keyword.rows:
                raise InputError(f"*{keyword.name} is not read. Let Abaqus write out all nodes and elements.")
            if step := _STEPS.get(keyword.name):
                step(self, keyword, scope)

    def add_nodes(self, keyword: Keyword, scope: _Scope) -> None:
        if keyword.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("Some nodes are in cylindrical or spherical coordinates. Write them as x, y and z.")
        table = np.array([[_real(text) for text in [*row, "", ""][:4]] for row in keyword.rows]).reshape(-1, 4)
        self._register(keyword, scope, "node", table[:, 0].astype(np.int64), len(self.points))
        self.points = np.vstack([self.points, table[:, 1:]])

    def add_elements(self, keyword: Keyword, scope: _Scope) -> None:
        kind = keyword.options["TYPE"].upper()
        self.types.add(kind)
        if re.match(_WITHOUT_VOLUME, kind):
            labels, block = np.array([row[0] for row in keyword.rows], np.int64), None
        else:
            name, count = _shape_of(kind)
            table = np.array([text for row in keyword.rows for text in row if text], np.int64).reshape(-1, 1 + count)
            labels, block = table[:, 0], Block(name, scope.rows_of("node", table[:, 1:]))
        self._register(keyword, scope, "element", labels, cell_count(self.blocks))
        block = block or Block("vertex", np.zeros((len(labels), 1), int))
        self.blocks.append(_ends_first(block, self.points) if block.name == "line" and block.is_quadratic else block)

    def _register(self, keyword: Keyword, scope: _Scope, noun: str, labels: np.ndarray, first_row: int) -> None:
        scope.labels[noun].append(labels)
        scope.rows[noun].append(first_row + np.arange(len(labels)))
        if name := keyword.options.get("NSET" if noun == "node" else "ELSET"):
            self._extend(scope, noun, name, scope.rows[noun][-1])

    def _extend(self, scope: _Scope, noun: str, name: str, rows: np.ndarray, is_internal: bool = False) -> None:
        add_rows(scope.sets[noun], name.upper(), rows)
        if not is_internal:
            add_rows(self.sets[noun], self._spelled(scope.prefix + name), rows)

    def _spelled(self, name: str) -> str:
        return self._spellings.setdefault(name.upper(), name)

    def _members(self, scope: _Scope, noun: str, words: list[str]) -> np.ndarray:
        """The rows that labels and names of sets stand for. Each may begin with an instance and a dot."""
        found = [scope.rows_of(noun, np.array([word for word in words if word.isdigit()], np.int64))]
        for word in (word.upper() for word in words if word and not word.isdigit()):
            instance, _, within = word.partition(".")
            if word in scope.sets[noun]:
                found.append(scope.sets[noun][word])
            elif within and instance in self.scopes:
                found.append(self._members(self.scopes[instance], noun, [within]))
            else:
                raise InputError(f"The file uses the {noun} set {word}, but does not define it. Save it again.")
        return np.concatenate(found)

    def add_set(self, keyword: Keyword, scope: _Scope) -> None:
        noun, options = "node" if keyword.name == "NSET" else "element", keyword.options
        owner = self.scopes[options["INSTANCE"].upper()] if "INSTANCE" in options else scope
        if "GENERATE" in options:
            ranges = [[int(text) for text in row if text] for row in keyword.rows]
            wanted = np.concatenate([np.arange(first, last + 1, *step) for first, last, *step in ranges])
            rows = owner.rows_of(noun, wanted[np.isin(wanted, np.concatenate(owner.labels[noun]))])
        else:
            rows = self._members(owner, noun, [text for row in keyword.rows for text in row])
        if noun == "node" and "ELSET" in options:
            cells = self._members(owner, "element", [options["ELSET"]])
            rows = np.concatenate([each.nodes[np.isin(at, cells)].ravel() for each, at in grouped(self.blocks)])
        self._extend(scope, noun, options[keyword.name], rows, "INTERNAL" in options)

    def add_section(self, keyword: Keyword, scope: _Scope) -> None:
        """The cells of each material form a region of its name, or material_NAME if other cells have that name."""
        if material := keyword.options.get("MATERIAL"):
            rows = self._members(scope, "element", [keyword.options["ELSET"]])
            is_taken = not np.array_equal(np.unique(scope.sets["element"].get(material.upper(), rows)), np.unique(rows))
            add_rows(self.sets["element"], self._spelled(f"material_{material}" if is_taken else material), rows)
        with suppress(ValueError):  # It may be a parameter.
            self.thicknesses.add(float(keyword.rows[0][0] or 1) if keyword.rows else 1.0)

    def add_surface(self, keyword: Keyword, scope: _Scope) -> None:
        name, options = self._spelled(scope.prefix + keyword.options["NAME"]), keyword.options
        kind = options.get("COMBINE", options.get("TYPE", "ELEMENT")).upper()
        words = [self._spelled(scope.prefix + word) for row in keyword.rows for word in row if word]
        if kind == "NODE":
            self.sets["node"][name] = self._members(scope, "node", [row[0] for row in keyword.rows])
        elif kind == "UNION" and set(words) <= self.surfaces.keys():
            self.surfaces[name] = [block for word in words for block in self.surfaces[word]]
        elif kind == "ELEMENT":
            by_side: dict[str, list[str]] = {}
            for row in keyword.rows:
                by_side.setdefault([*row, ""][1].upper(), []).append(row[0])
            members = {side: self._members(scope, "element", words) for side, words in by_side.items()}
            self.surfaces[name] = [each for side, cells in members.items() for each in self._facets(cells, side)]
        else:
            warn(
                Kind.IGNORED_CONTENT, f"The surface {name} is of the kind {kind}, which is not read.", "It is left out."
            )

    def _facets(self, cells: np.ndarray, side: str) -> Iterator[Block]:
        """One side of the cells. Without a side, these are their free faces. The two faces of a shell are the shell."""
        dimension = max(block.shape.dimension for block in self.blocks)
        for block in taken(self.blocks, cells):
            cells_only, count = Block(block.name, block.corners), len(block.shape.facets)
            if block.shape.dimension < dimension:
                yield cells_only
            elif not side:
                yield from free_facets(cells_only, self.blocks)
            elif re.fullmatch(r"[SE]\d", side):
                # CalculiX numbers the edges of a shell from 3.
                number = int(side[1]) - (3 if side[0] == "S" and self.has_shells and dimension == 2 else 1)
                if 0 <= number < count:
                    yield facets_of(cells_only, block.shape.facets[_SIDES.get(block.name, range(count))[number]])


_STEPS = {"NODE": _Model.add_nodes, "ELEMENT": _Model.add_elements, "NSET": _Model.add_set, "ELSET": _Model.add_set}
_STEPS |= {"SURFACE": _Model.add_surface, "SOLID SECTION": _Model.add_section, "SHELL SECTION": _Model.add_section}
_ORDER = {"NODE": 0, "ELEMENT": 1, "SURFACE": 3, "SOLID SECTION": 3, "SHELL SECTION": 3}


def read_abaqus(path: Path) -> Iterator[MeshFile]:
    """Each instance adds the mesh of its part. If there are several, their sets are called INSTANCE.SET."""
    parts, instances, others = _sorted_by_scope(keywords(path))
    model = _Model()
    for instance, listed in instances:
        name, first = instance.options["NAME"], len(model.points)
        scope = model.scopes[name.upper()] = _Scope(f"{name}." if len(instances) > 1 else "")
        model.add([*parts[instance.options["PART"].upper()], *listed], scope)
        model.points[first:] = _placed(model.points[first:], instance.rows)
    model.add(others, model.scopes[""])
    regions, node_sets = model.sets["element"], model.sets["node"]
    mesh = MeshFile.of(model.points, model.blocks, regions, boundaries=model.surfaces, node_sets=node_sets)
    if any(re.search("CG?AX", kind) for kind in model.types):
        warn(
            Kind.AXISYMMETRIC_ELEMENTS,
            f"{path} has axisymmetric elements, but the mesh is taken as flat.",
            "For the body of revolution, write `coordinates: cylindrical`.",
        )
    elif mesh.dimension == 2:
        warn_of_thicknesses(path, model.thicknesses)
    yield mesh


def _sorted_by_scope(
    listed: list[Keyword],
) -> tuple[dict[str, list[Keyword]], list[tuple[Keyword, list[Keyword]]], list[Keyword]]:
    """The keywords of each part, of each instance, and the others. Parts that no assembly uses get an instance each."""
    parts, instances, others = dict[str, list[Keyword]](), list[tuple[Keyword, list[Keyword]]](), list[Keyword]()
    current, names = others, []
    for keyword in listed:
        if keyword.name == "PART":
            names.append(keyword.options["NAME"])
            current = parts[names[-1].upper()] = []
        elif keyword.name == "INSTANCE":
            instances.append((keyword, current := []))
        elif keyword.name in ("END PART", "END INSTANCE"):
            current = others
        else:
            current.append(keyword)
    if current is not others:
        raise InputError("The file is cut short: a part or an instance has no end. Save it again.")
    return parts, instances or [(Keyword("INSTANCE", {"NAME": name, "PART": name}, []), []) for name in names], others


def _placed(points: np.ndarray, rows: list[list[str]]) -> np.ndarray:
    """Move an instance, and then turn it by an angle in degrees about the line through two points."""
    from scipy.spatial.transform import Rotation

    numbers = [np.array([_real(text) for text in [*row, "", ""]]) for row in rows]
    points = points + numbers[0][:3] if numbers else points
    if len(numbers) < 2:
        return points
    origin, axis = numbers[1][:3], numbers[1][3:6] - numbers[1][:3]
    return origin + Rotation.from_rotvec(numbers[1][6] * axis / np.linalg.norm(axis), True).apply(points - origin)


def _real(text: str) -> float:
    if text.startswith("<"):
        raise InputError(f"The parameter {text} is not evaluated. Let Abaqus write the file with its value.")
    return float(text.lower().replace("d", "e") or 0)


def _shape_of(kind: str) -> tuple[str, int]:
    """The shape and the number of nodes of a type of element."""
    for dimension in (1, 2, 3):
        if (match := re.fullmatch(_TYPES[dimension], kind)) and (name := shape_with(dimension, int(match[1]))):
            return name, int(match[1])
    raise InputError(f"The mesh has elements of the type {kind}, which are not read. Use solid or plane elements.")


def _ends_first(lines: Block, points: np.ndarray) -> Block:
    """Abaqus lists the middle node of a line between its ends, but meshio writes it last."""
    first, second, third = points[lines.nodes.T]
    is_between = np.linalg.norm(second - first, axis=1) < np.linalg.norm(third - first, axis=1)
    return Block("line", np.where(is_between[:, None], lines.nodes[:, [0, 2, 1]], lines.nodes))
