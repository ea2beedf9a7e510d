"""Abaqus input files, as Abaqus/CAE and CalculiX write them.

meshio knows few types of elements, and neither surfaces nor parts, of which it would mix up the nodes.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from math import dist
from pathlib import Path

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import (
    SHAPES,
    Block,
    facets_of,
    free_facets,
    grouped,
    shape_with,
)
from pgvarmion.io.meshes.formats.abaqus_keywords import Keyword, keywords
from pgvarmion.io.meshes.mesh_contents import Boundaries, MeshFile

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
# The keywords that join, stiffen or remove parts of a body.
_UNAPPLIED = re.compile(
    r"TIE|EQUATION|MPC|(KINEMATIC |DISTRIBUTING |SHELL TO SOLID )?COUPLING|RIGID BODY|CONTACT( PAIR)?|EMBEDDED ELEMENT"
    r"|FASTENER|SPRING|GAP|(BEAM|BEAM GENERAL|SHELL GENERAL|CONNECTOR|COHESIVE|GASKET) SECTION|REBAR( LAYER)?"
    r"|NODAL THICKNESS|MODEL CHANGE|CYCLIC SYMMETRY MODEL|SYMMETRIC MODEL GENERATION|IMPERFECTION"
)


class _Scope:
    """An instance of a part, or all that belongs to no instance. Labels of nodes and elements are valid within it.

    Its sets hold rows of the whole model, and go by their names in capitals, because Abaqus ignores the case.
    """

    def __init__(self, prefix: str = "") -> None:
        self.prefix = prefix
        self.rows: dict[str, dict[int, int]] = {"node": {}, "element": {}}  # by their labels
        self.sets: dict[str, dict[str, list[int]]] = {"node": {}, "element": {}}
        self.spellings: dict[str, str] = {}  # of the sets that are not internal

    def define(self, noun: str, labels: Iterable[int], first_row: int) -> None:
        for row, label in enumerate(labels, first_row):
            if self.rows[noun].setdefault(label, row) != row:
                raise InputError(f"The file defines the {noun} {label} twice. Number each {noun} only once.")

    def row_of(self, noun: str, label: int) -> int:
        if label not in self.rows[noun]:
            raise InputError(f"The file uses the {noun} {label}, but does not define it. Save it again.")
        return self.rows[noun][label]

    def extend(self, noun: str, name: str, rows: Iterable[int], is_internal: bool = False) -> None:
        self.sets[noun].setdefault(name.upper(), []).extend(set(rows))
        if not is_internal:
            self.spellings.setdefault(name.upper(), name)


class _Model:
    """The mesh that the keywords have built so far. Elements without a volume, such as springs, have no nodes here."""

    def __init__(self) -> None:
        self.points, self.elements = list[list[float]](), list[tuple[str, list[int]]]()
        self.scopes = {"": _Scope()}
        self.materials: list[tuple[str, list[int]]] = []
        self.thickness: dict[int, float] = {}
        self.surfaces: Boundaries = {}
        self.types, self.unapplied = set[str](), list[str]()

    @property
    def has_shells(self) -> bool:
        return any(re.match(r"D?S\d|STRI", kind) for kind in self.types)

    def blocks(self, rows: Iterable[int]) -> list[Block]:
        runs = groupby((self.elements[row] for row in rows), lambda each: (each[0], len(each[1])))
        return [Block(name, np.array([nodes or [0] for _, nodes in run])) for (name, _), run in runs]

    def add(self, listed: list[Keyword], scope: _Scope) -> None:
        """Add the keywords of one scope. Elements may use nodes that are defined later, and surfaces later sets."""
        for keyword in sorted(listed, key=lambda each: _ORDER.get(each.name, 2)):
            if keyword.name in _GENERATORS and keyword.rows:
                raise InputError(f"*{keyword.name} is not read. Let Abaqus write out all nodes and elements.")
            if _UNAPPLIED.fullmatch(keyword.name):
                self.unapplied.append(f"*{keyword.name}")
            elif step := _STEPS.get(keyword.name):
                step(self, keyword, scope)

    def add_nodes(self, keyword: Keyword, scope: _Scope) -> None:
        if keyword.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("Some nodes are in cylindrical or spherical coordinates. Write them as x, y and z.")
        self._register(keyword, scope, "node", [int(_real(row[0])) for row in keyword.rows], len(self.points))
        self.points += [[_real(text) for text in [*row, "", "", ""][1:4]] for row in keyword.rows]

    def add_elements(self, keyword: Keyword, scope: _Scope) -> None:
        kind = keyword.options["TYPE"].upper()
        self.types.add(kind)
        name, count = ("vertex", 0) if re.match(_WITHOUT_VOLUME, kind) else _shape_of(kind)
        table = _element_rows(keyword.rows, count)
        self._register(keyword, scope, "element", [row[0] for row in table], len(self.elements))
        for _, *labels in table:
            nodes = [scope.row_of("node", label) for label in labels]
            self.elements.append((name, _ends_first(nodes, self.points) if (name, count) == ("line", 3) else nodes))

    def _register(self, keyword: Keyword, scope: _Scope, noun: str, labels: list[int], first_row: int) -> None:
        scope.define(noun, labels, first_row)
        if name := keyword.options.get("NSET" if noun == "node" else "ELSET"):
            scope.extend(noun, name, range(first_row, first_row + len(labels)))

    def _members(self, scope: _Scope, noun: str, words: Iterable[str]) -> list[int]:
        """The rows that labels and names of sets stand for. Each may begin with an instance and a dot."""
        found: set[int] = set()
        for word in (word.upper() for word in words if word):
            instance, _, within = word.partition(".")
            if word.isdigit():
                found.add(scope.row_of(noun, int(word)))
            elif word in scope.sets[noun]:
                found.update(scope.sets[noun][word])
            elif within and instance in self.scopes:
                found.update(self._members(self.scopes[instance], noun, [within]))
            else:
                raise InputError(f"The file uses the {noun} set {word}, but does not define it. Save it again.")
        return sorted(found)

    def add_set(self, keyword: Keyword, scope: _Scope) -> None:
        noun, options = "node" if keyword.name == "NSET" else "element", keyword.options
        owner = self.scopes[options["INSTANCE"].upper()] if "INSTANCE" in options else scope
        if noun == "node" and "ELSET" in options:
            rows = [
                node for row in self._members(owner, "element", [options["ELSET"]]) for node in self.elements[row][1]
            ]
        elif "GENERATE" in options:
            rows = [row for words in keyword.rows for row in _generated(words, owner.rows[noun])]
        else:
            rows = self._members(owner, noun, [text for row in keyword.rows for text in row])
        scope.extend(noun, options[keyword.name], rows, "INTERNAL" in options)

    def add_section(self, keyword: Keyword, scope: _Scope) -> None:
        """A section gives its elements a material, and a thickness, which is 1 by default."""
        rows = self._members(scope, "element", [keyword.options["ELSET"]])
        if material := keyword.options.get("MATERIAL"):
            self.materials.append((material, rows))
        if keyword.options.keys() & {"COMPOSITE", "SHELL THICKNESS", "MEMBRANE THICKNESS"}:
            self.unapplied.append(f"a *{keyword.name} with layers or with a distribution of thicknesses")
        elif any(SHAPES[self.elements[row][0]].dimension < 3 for row in rows):
            self.thickness |= dict.fromkeys(rows, _real(keyword.rows[0][0] or "1") if keyword.rows else 1.0)

    def add_surface(self, keyword: Keyword, scope: _Scope) -> None:
        name, options = scope.prefix + keyword.options["NAME"], keyword.options
        kind = options.get("COMBINE", options.get("TYPE", "ELEMENT")).upper()
        if kind == "NODE":
            scope.extend("node", options["NAME"], self._members(scope, "node", [row[0] for row in keyword.rows]))
        elif kind == "ELEMENT":
            by_side: dict[str, list[str]] = {}
            for row in keyword.rows:
                by_side.setdefault([*row, ""][1].upper(), []).append(row[0])
            members = {side: self._members(scope, "element", words) for side, words in by_side.items()}
            self.surfaces[name] = [each for side, cells in members.items() for each in self._facets(cells, side)]
        elif kind == "UNION" and (parts := self._surfaces_named(keyword, scope)):
            self.surfaces[name] = [each for each, _ in grouped(parts)]
        else:
            warn(
                Kind.IGNORED_CONTENT, f"The surface {name} is of the kind {kind}, which is not read.", "It is left out."
            )

    def _surfaces_named(self, keyword: Keyword, scope: _Scope) -> list[Block]:
        """The facets of the surfaces that the keyword lists; none if one of those is unknown."""
        known = {name.upper(): blocks for name, blocks in self.surfaces.items()}
        names = {(scope.prefix + word).upper() for row in keyword.rows for word in row if word}
        found = [block for name in sorted(names) for block in known[name]] if names <= known.keys() else []
        return [Block(name, np.unique(nodes, axis=0)) for (name, nodes), _ in grouped(found)]

    def _facets(self, cells: list[int], side: str) -> Iterator[Block]:
        """One side of the cells. Without a side, these are their free faces. The two faces of a shell are the shell."""
        dimension = max(_dimension_of(kind) for kind in self.types)
        for block, _ in grouped(self.blocks(cells)):
            cells_only, count = Block(block.name, block.corners), len(block.shape.facets)
            if block.shape.dimension < dimension:
                yield cells_only
            elif not side:
                yield from free_facets(cells_only, self.blocks(range(len(self.elements))))
            elif re.fullmatch(r"[SE]\d", side):
                # CalculiX numbers the edges of a shell from 3.
                number = int(side[1]) - (3 if side[0] == "S" and self.has_shells and dimension == 2 else 1)
                if 0 <= number < count:
                    yield facets_of(cells_only, block.shape.facets[_SIDES.get(block.name, range(count))[number]])

    def named_sets(self, noun: str) -> dict[str, np.ndarray]:
        """The sets of all scopes. One of the assembly is called assembly.NAME if that name is taken by a part's."""
        found: dict[str, np.ndarray] = {}
        for scope in reversed(self.scopes.values()) if len(self.scopes) == 2 else self.scopes.values():
            for key, rows in scope.sets[noun].items():
                if key in scope.spellings and not self._only_accompanies(scope, noun, key):
                    name = scope.prefix + scope.spellings[key]
                    found[f"assembly.{name}" if name in found else name] = np.unique(np.array(rows, int))
        return found

    def _only_accompanies(self, scope: _Scope, noun: str, key: str) -> bool:
        """Abaqus/CAE writes both a node set and an element set for a region, and also for a face. One is meant."""
        nodes, rows = set(scope.sets["node"].get(key, ())), scope.sets["element"].get(key, ())
        if not nodes or not rows:
            return False
        elements = [self.elements[row][1] for row in rows]
        if all(map(nodes.issuperset, elements)):
            return noun == "node"
        return noun == "element" and not any(map(nodes.isdisjoint, elements))

    def groups(self) -> dict[str, np.ndarray]:
        """The element sets, and a group for each material: of its name, or material_NAME if other cells have that."""
        groups, materials = self.named_sets("element"), dict[str, list[int]]()
        spellings = {name.upper(): name for name in groups}
        for name, rows in self.materials:
            materials.setdefault(spellings.setdefault(name.upper(), name), []).extend(rows)
        for name, rows in materials.items():
            is_taken = name in groups and set(groups[name].tolist()) != set(rows)
            groups[f"material_{name}" if is_taken else name] = np.array(rows, int)
        has_nodes = np.array([bool(nodes) for _, nodes in self.elements], bool)
        return {name: rows[has_nodes[rows]] for name, rows in groups.items()}


_STEPS = {"NODE": _Model.add_nodes, "ELEMENT": _Model.add_elements, "NSET": _Model.add_set, "ELSET": _Model.add_set}
_STEPS |= {"SURFACE": _Model.add_surface, "SOLID SECTION": _Model.add_section, "SHELL SECTION": _Model.add_section}
_STEPS |= {"MEMBRANE SECTION": _Model.add_section}
_ORDER = {"NODE": 0, "ELEMENT": 1, "SURFACE": 3, "SOLID SECTION": 3, "SHELL SECTION": 3, "MEMBRANE SECTION": 3}


def read_abaqus(path: Path) -> Iterator[MeshFile]:
    """Each instance adds the mesh of its part. If there are several, their sets are called INSTANCE.SET."""
    parts, instances, others = _sorted_by_scope(keywords(path))
    model = _Model()
    for instance, listed in instances:
        name, first = instance.options["NAME"], len(model.points)
        scope = model.scopes[name.upper()] = _Scope(f"{name}." if len(instances) > 1 else "")
        model.add([*parts[instance.options["PART"].upper()], *listed], scope)
        model.points[first:] = _placed(np.reshape(model.points[first:], (-1, 3)), instance.rows).tolist()
    model.add(others, model.scopes[""])
    blocks = model.blocks(range(len(model.elements)))
    flat_kinds = {bool(re.search("CG?AX", kind)) for kind in model.types if _dimension_of(kind) == 2}
    if len(flat_kinds) > 1:
        model.unapplied.append("plane elements beside axisymmetric ones")
    stated = {"boundaries": model.surfaces, "is_axisymmetric": True in flat_kinds, "unapplied": model.unapplied}
    points, node_sets = np.reshape(model.points, (-1, 3)), model.named_sets("node")
    mesh = MeshFile.of(points, blocks, model.groups(), None, node_sets=node_sets, **stated)
    yield mesh.with_sections(blocks, np.array([model.thickness.get(row, np.nan) for row in range(len(model.elements))]))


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


def _dimension_of(kind: str) -> int:
    return 0 if re.match(_WITHOUT_VOLUME, kind) else SHAPES[_shape_of(kind)[0]].dimension


def _element_rows(lines: list[list[str]], count: int) -> list[list[int]]:
    """The label and the `count` nodes of each element. They may go on in further lines, and any more are ignored."""
    rows: list[list[int]] = []
    for words in lines:
        if not rows or len(rows[-1]) > count:
            rows.append([])
        rows[-1] += map(int, list(filter(None, words))[: 1 + count - len(rows[-1])])
    if rows and len(rows[-1]) <= count:
        raise InputError("The last element of a block lacks some of its nodes. Save the file again.")
    return rows


def _generated(words: list[str], rows: dict[int, int]) -> list[int]:
    """The rows of those labels from a first to a last, in steps, that are defined."""
    first, last, *step = (int(text) for text in words if text)
    wanted = range(first, last + 1, *step)
    return [
        rows[label] for label in (wanted if last - first < len(rows) else rows) if label in rows and label in wanted
    ]


def _ends_first(nodes: list[int], points: list[list[float]]) -> list[int]:
    """Abaqus lists the middle node of a line between its ends, but meshio writes it last."""
    first, second, third = nodes
    is_between = dist(points[first], points[second]) < dist(points[first], points[third])
    return [first, third, second] if is_between else nodes
