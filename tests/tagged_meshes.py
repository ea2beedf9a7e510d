"""Random meshes of every kind of cell, whose regions and boundaries have known sizes.

Nothing here uses the package's own tables of shapes. Cells have their nodes in VTK's order.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
# The sides of each shape, numbered as in Abaqus's manual.
SIDES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "pyramid": ["0123", "041", "142", "243", "340"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}
# The corners around each further node of the second order: those on edges, and those in faces and cells.
MIDDLES = {
    "line": ("01", ""),
    "triangle": ("01 12 20", ""),
    "quad": ("01 12 23 30", "0123"),
    "tetra": ("01 12 20 03 13 23", ""),
    "wedge": ("01 12 20 34 45 53 03 14 25", "0143 1254 2035"),
    "pyramid": ("01 12 23 30 04 14 24 34", ""),
    "hexahedron": ("01 12 23 30 45 56 67 74 04 15 26 37", "0374 1265 0154 3267 0123 4567 01234567"),
}
# The cells that fill a square or a cube, by its corners. Corner 8 is its centre.
FILLINGS = {
    "triangle": ["012", "023"],
    "quad": ["0123"],
    "tetra": ["0126", "0236", "0376", "0746", "0456", "0516"],
    "wedge": ["012456", "023467"],
    "pyramid": ["01238", "47658", "04518", "15628", "26738", "37408"],
    "hexahedron": ["01234567"],
}
MIXTURES = {"mixed-2d": ["triangle", "quad"], "mixed-3d": ["hexahedron", "pyramid", "wedge"]}
KINDS = (*FILLINGS, *MIXTURES)
_CUBE_TURNS = ["01234567", "12305674", "04513762", "03741265", "76543210", "15620473"]
_FACET_SHAPES = {2: "line", 3: "triangle", 4: "quad"}


@dataclass
class Tagged:
    """A sheared box. The regions 1 and 2 lie side by side in x, and the boundaries 3 and 4 are its ends."""

    points: np.ndarray
    cells: list  # (shape, nodes, tag)
    facets: list  # (shape, nodes, tag, the number of its cell, the number of its side)
    sizes: dict  # by tag


def places(text):
    return [int(digit) for digit in text]


def tagged_mesh(generator, kind, order):
    """The `order` is 1, "edges" for cells with nodes on their edges, or "full" for those with all nodes."""
    shapes = MIXTURES.get(kind, [kind])
    dimension = 2 if shapes[0] in ("triangle", "quad") else 3
    counts = (4, 3, 2)[:dimension]
    lines = [np.cumsum(np.r_[0, generator.uniform(0.7, 1.3, count)]) for count in counts]
    index = np.indices([count + 1 for count in counts]).reshape(dimension, -1).T
    points = np.stack([line[i] for line, i in zip(lines, index.T, strict=True)], axis=1)
    is_free = (index > 0) & (index < counts) & ((index != 2) | (np.arange(dimension) > 0))
    points = list(points + is_free * generator.uniform(-0.15, 0.15, points.shape))
    cells = _cells(generator, shapes, counts, points)
    facets = _facets(cells, np.array(points)[:, 0], lines[0][-1])
    if order != 1:
        cells, facets = _with_middles(cells, facets, points, order)
    shear = np.eye(dimension) + generator.uniform(-0.2, 0.2, (dimension, dimension))
    section = np.prod([line[-1] for line in lines[1:]])
    volumes = np.diff(lines[0][::2]) * section * np.linalg.det(shear)
    end = section * np.sqrt(np.linalg.det(shear[1:] @ shear[1:].T))
    numbers = generator.permutation(len(points))
    cells, facets = ([(shape, numbers[nodes], *rest) for shape, nodes, *rest in each] for each in (cells, facets))
    return Tagged(
        np.array(points)[np.argsort(numbers)] @ shear, cells, facets, dict(enumerate([*volumes, end, end], 1))
    )


def _cells(generator, shapes, counts, points):
    """Each column along z has one shape, so that all cells meet face to face. Centres are added to the `points`."""
    cells, dimension = [], len(counts)
    for place in product(*map(range, counts)):
        shape = shapes[(place[0] + place[1]) % len(shapes)]
        corners = list(np.ravel_multi_index((place + CUBE[: 2**dimension, :dimension]).T, np.add(counts, 1)))
        if shape == "pyramid":
            points.append(np.mean([points[corner] for corner in corners], axis=0))
            corners.append(len(points) - 1)
        for filling in [generator.choice(_CUBE_TURNS)] if shape == "hexahedron" else FILLINGS[shape]:
            cells.append((shape, np.array(corners)[places(filling)], 1 + (place[0] >= 2)))
    return sorted(cells, key=lambda cell: (cell[2], cell[0]))


def _facets(cells, x, length):
    facets = []
    for (tag, end), (number, (shape, nodes, _)) in product(((3, 0), (4, length)), enumerate(cells)):
        for side, corners in enumerate(SIDES[shape], 1):
            if (x[nodes[places(corners)]] == end).all():
                facets.append((_FACET_SHAPES[len(corners)], nodes[places(corners)], tag, number, side))
    return sorted(facets, key=lambda facet: (facet[2], facet[0]))


def _with_middles(cells, facets, points, order):
    numbers = {}

    def middle(corners):
        if (key := frozenset(corners.tolist())) not in numbers:
            numbers[key] = len(points)
            points.append(np.mean([points[corner] for corner in key], axis=0))
        return numbers[key]

    def extended(shape, nodes, *rest):
        around = " ".join(MIDDLES[shape][: 1 if order == "edges" else 2]).split()
        return shape, np.r_[nodes, [middle(nodes[places(each)]) for each in around]], *rest

    return [extended(*each) for each in cells], [extended(*each) for each in facets]
