"""Small meshes, written as gmsh writes them."""

import meshio
import numpy as np

import pgvarmion as pg
from pgvarmion.geometry.box import FACES, faces_of
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.meshing import grid_simplices
from pgvarmion.schema import validated

TYPES = {(1, 1): "line", (1, 2): "line3", (2, 1): "triangle", (2, 2): "triangle6", (3, 1): "tetra", (3, 2): "tetra10"}


def write_gmsh(path, points, groups, binary=False):
    """`groups` has (name, cell type, cells) for each physical group."""
    blocks = [meshio.CellBlock(kind, cells) for _, kind, cells in groups]
    tags = [np.full(len(block.data), tag) for tag, block in enumerate(blocks, 1)]
    names = {name: np.array([tag + 1, blocks[tag].dim]) for tag, (name, *_) in enumerate(groups) if name}
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.gmsh.write(path, meshio.Mesh(points, blocks, cell_data=data, field_data=names), "2.2", binary=binary)
    return str(path)


def unit_mesh(dimension, count, hole=False):
    """The unit square or cube, with its inner vertices moved smoothly; `hole` leaves out the middle third."""
    unit = np.indices([count + 1] * dimension).reshape(dimension, -1).T / count
    kept = ~(hole & (np.abs(unit - 0.5) < 1 / 6 - 1e-9).all(axis=1))
    bump = 0 if hole else 0.05 * np.sin(np.pi * unit).prod(axis=1, keepdims=True)
    return Mesh((unit + bump)[kept], grid_simplices(kept.reshape([count + 1] * dimension)))


def box_file(path, dimension, count, mapping=lambda unit: unit, order=1, hole=False):
    """`mapping` of the unit box, with the box's faces, the boundary `hole`, and the regions `low` and `high` in x."""
    mesh = unit_mesh(dimension, count, hole)
    nodes, centres = MeshNodes(mesh, order), mesh.vertices[mesh.exterior].mean(axis=1)
    named = {face: np.abs(centres[:, FACES[face][0]] - FACES[face][1]) < 1e-9 for face in faces_of(dimension)}
    named |= {"hole": ~np.any(list(named.values()), axis=0)} if hole else {}
    numbered = (lambda facets: facets) if order == 1 else mesh.quadratic_numbering.of
    groups = [(name, TYPES[dimension - 1, order], numbered(mesh.exterior[rows])) for name, rows in named.items()]
    low = mesh.vertices[mesh.cells].mean(axis=1)[:, 0] < 0.5
    groups += [(name, TYPES[dimension, order], nodes.elements[rows]) for name, rows in (("low", low), ("high", ~low))]
    return write_gmsh(path, mapping(nodes.points), groups)


def quadrilateral_file(path, count, sides):
    """A rectangle of distorted quadrilaterals, with the faces of a box."""
    numbers = np.arange((count + 1) ** 2).reshape(count + 1, count + 1)
    cells = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=2).reshape(-1, 4)
    lines = {"left": numbers[0], "right": numbers[-1], "bottom": numbers[:, 0], "top": numbers[:, -1]}
    groups = [(name, "line", np.c_[nodes[:-1], nodes[1:]]) for name, nodes in lines.items()]
    return write_gmsh(path, unit_mesh(2, count).vertices * sides, [*groups, ("all", "quad", cells)])


def holed_plate(folder, count=12, **keys):
    """A problem on a fixed mesh of a square with a square hole."""
    mesh = as_it_is(box_file(folder / "plate.msh", 2, count, hole=True))
    return {"mesh": mesh, "diffusion": {"low": 1, "high": 3}, "forcing": {"terms": 3}} | keys


def as_it_is(file):
    """The key `mesh` for a file that the solver may not refine."""
    return {"file": file, "degree": 2}


def zero_elsewhere(keys):
    """The keys with u = 0 on each boundary that has no condition."""
    faces = validated(pg.Problem, keys).dirichlet_faces
    return keys | {"dirichlet": dict.fromkeys(faces, 0) | keys.get("dirichlet", {})}
