"""Writing a `Tagged` mesh in each format, as the programs that use the format do. Each writer returns `mesh` keys."""

from itertools import groupby
from xml.etree.ElementTree import Element, ElementTree, SubElement

import h5py
import numpy as np
from scipy.io import netcdf_file
from tagged_meshes import SIDES, places

from pgvarmion.io.meshes.formats.by_meshio import imported_meshio

meshio = imported_meshio()
CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}


def runs(items):
    """(shape, nodes, tag) for each run of cells or facets of one shape and one tag."""
    by_kind = groupby(items, lambda item: (item[0], item[2]))
    return [(shape, np.array([item[1] for item in run]), tag) for (shape, tag), run in by_kind]


def in_space(points):
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def as_meshio(mesh, items, *arrays):
    blocks = [
        (f"{shape}{len(nodes[0]) if len(nodes[0]) > CORNERS[shape] else ''}", nodes) for shape, nodes, _ in runs(items)
    ]
    tags = [np.full(len(nodes), tag) for _, nodes, tag in runs(items)]
    return meshio.Mesh(in_space(mesh.points), blocks, cell_data=dict.fromkeys(arrays, tags))


def by_meshio(suffix, *arrays, **options):
    def write(folder, mesh):
        as_meshio(mesh, mesh.cells + mesh.facets, *arrays).write(folder / f"part{suffix}", **options)
        return {"file": folder / f"part{suffix}"}

    return write


def gmsh_41(folder, mesh):
    """Each end is first in the group 9, which covers both. Nodes of the second order stay in VTK's order."""
    types = {("line", 2): 1, ("line", 3): 8, ("triangle", 3): 2, ("triangle", 6): 9, ("quad", 4): 3, ("quad", 8): 16}
    types |= {("quad", 9): 10, ("tetra", 4): 4, ("tetra", 10): 11, ("hexahedron", 8): 5, ("hexahedron", 20): 17}
    types |= {("hexahedron", 27): 12, ("wedge", 6): 6, ("wedge", 15): 18, ("wedge", 18): 13, ("pyramid", 5): 7}
    types |= {("pyramid", 13): 19}
    count, dimension = mesh.points.shape
    lines = ["$MeshFormat", "4.1 0 8", "$EndMeshFormat", "$Entities", "0 2 2 0" if dimension == 2 else "0 0 2 2"]
    lines += [f"{tag} 0 0 0 1 1 1 {groups} 0" for tag, groups in ((3, "2 9 3"), (4, "2 9 -4"), (1, "1 1"), (2, "1 2"))]
    lines += [
        "$EndEntities",
        "$Nodes",
        f"1 {count} 1 {count}",
        f"{dimension} 1 0 {count}",
        *map(str, range(1, count + 1)),
    ]
    lines += [" ".join(map(repr, point)) for point in in_space(mesh.points).tolist()]
    blocks, total = runs(mesh.facets + mesh.cells), len(mesh.facets + mesh.cells)
    lines += ["$EndNodes", "$Elements", f"{len(blocks)} {total} 1 {total}"]
    for shape, nodes, tag in blocks:
        nodes = nodes[:, [*range(8), 9, 8]] if nodes.shape[1] == 10 else nodes
        lines.append(f"{dimension - (tag > 2)} {tag} {types[shape, nodes.shape[1]]} {len(nodes)}")
        lines += [" ".join(map(str, [len(lines) + row, *cell])) for row, cell in enumerate(nodes + 1)]
    (folder / "part.msh").write_text("\n".join([*lines, "$EndElements", ""]))
    return {"file": folder / "part.msh"}


def xdmf_pair(folder, mesh):
    """A file of cells, and one of facets that has only their nodes."""
    as_meshio(mesh, mesh.cells, "name_to_read").write(folder / "part.xdmf")
    facets = as_meshio(mesh, mesh.facets, "name_to_read")
    used = np.unique(np.concatenate([block.data.ravel() for block in facets.cells]))
    blocks = [(block.type, np.searchsorted(used, block.data)) for block in facets.cells]
    meshio.Mesh(facets.points[used], blocks, cell_data=facets.cell_data).write(folder / "ends.xdmf")
    return {"file": folder / "part.xdmf", "facets": folder / "ends.xdmf"}


def xdmf_item(parent, values):
    values = np.asarray(values)
    kind = "Int" if values.dtype.kind == "i" else "Float"
    item = SubElement(parent, "DataItem", Dimensions=" ".join(map(str, values.shape)), NumberType=kind, Format="XML")
    item.text = " ".join(map(repr, values.ravel().tolist()))


def xdmf_grid(parent, name, points=None, shape=None, cells=None, on_cells=None, on_nodes=None, time=None):
    """A grid as DOLFINx writes it. It includes from the grid `mesh` what it is not given."""
    grid, include = (
        SubElement(parent, "Grid", Name=name, GridType="Uniform"),
        "{http://www.w3.org/2001/XInclude}include",
    )
    if cells is not None:
        count = f"_{len(cells[0])}" if len(cells[0]) > CORNERS[shape] else ""
        kind = {"quad": "Quadrilateral", "tetra": "Tetrahedron", "line": "Edge" if count else "PolyLine"}.get(shape)
        xdmf_item(SubElement(grid, "Topology", TopologyType=(kind or shape.title()) + count), cells)
    if points is not None:
        xdmf_item(SubElement(grid, "Geometry", GeometryType="XYZ"[: points.shape[1]]), points)
    else:
        what = "Geometry" if cells is not None else "*[self::Topology or self::Geometry]"
        SubElement(grid, include, xpointer=f"xpointer(/Xdmf/Domain/Grid[@Name='mesh']/{what})")
    if time is not None:
        SubElement(grid, "Time", Value=str(time))
    for centre, values in (("Cell", on_cells), ("Node", on_nodes)):
        if values is not None:
            xdmf_item(SubElement(grid, "Attribute", Name=name, Center=centre), np.reshape(values, (-1, 1)))
    return grid


def xdmf_document():
    root = Element("Xdmf", Version="3.0")
    return ElementTree(root), SubElement(root, "Domain")


def dolfinx(folder, mesh):
    """The tags are in grids of their own, which list the cells in another order."""
    document, domain = xdmf_document()
    xdmf_grid(domain, "mesh", mesh.points, mesh.cells[0][0], [cell[1] for cell in mesh.cells])
    for name, items in (("Facet tags", mesh.facets), ("Cell tags", mesh.cells[::-1])):
        xdmf_grid(domain, name, None, items[0][0], [item[1] for item in items], [item[2] for item in items])
    document.write(folder / "part.xdmf")
    return {"file": folder / "part.xdmf"}


def dolfin_xml(folder, mesh):
    def write(name, tag, attributes):
        root = Element("dolfin")
        parent = root if tag != "mesh_value_collection" else SubElement(root, "mesh_function")
        yield SubElement(parent, tag, attributes)
        ElementTree(root).write(folder / f"{name}.xml")

    dimension = mesh.points.shape[1]
    kind = ("triangle", "tetrahedron")[dimension - 2]
    for element in write("part", "mesh", {"celltype": kind, "dim": str(dimension)}):
        vertices, cells = SubElement(element, "vertices"), SubElement(element, "cells")
        for index, point in enumerate(mesh.points.tolist()):
            SubElement(vertices, "vertex", dict(zip("xyz", map(repr, point), strict=False)), index=str(index))
        for index, cell in enumerate(mesh.cells):
            SubElement(cells, kind, {f"v{i}": str(node) for i, node in enumerate(cell[1])}, index=str(index))
    described = {"type": "uint", "size": "0"}
    for element in write("part_physical_region", "mesh_function", described | {"dim": str(dimension)}):
        for index, cell in enumerate(mesh.cells):
            SubElement(element, "entity", index=str(index), value=str(cell[2]))
    for element in write("part_facet_region", "mesh_value_collection", described | {"dim": str(dimension - 1)}):
        for _, nodes, tag, cell, _ in mesh.facets:
            (opposite,) = np.flatnonzero(~np.isin(np.sort(mesh.cells[cell][1]), nodes))
            SubElement(element, "value", cell_index=str(cell), local_entity=str(opposite), value=str(tag))
    return {"file": folder / "part.xml"}


def abaqus(folder, mesh):
    """A part with gaps in its labels, whose instance moves it. One end is a surface, and the other a node set."""
    lines = ["*Heading", "** a comment", "*Part, name=Part-1", "*Node"]
    lines += [", ".join(map(repr, [3 * row + 5, *point])) for row, point in enumerate((mesh.points - 2).tolist())]
    label = iter(range(101, 10**6))
    for _, nodes, tag in runs(mesh.cells):
        lines.append(f"*Element, type=DC{mesh.points.shape[1]}D{nodes.shape[1]}, elset={tag}")
        for cell in 3 * nodes + 5:
            words = list(map(str, [next(label), *cell]))
            lines.append(",\n".join(", ".join(words[start : start + 16]) for start in range(0, len(words), 16)))
    lines += ["*End Part", "*Assembly, name=Assembly", "*Instance, name=Part-1-1, part=Part-1"]
    lines += [f"2., 2., {2 * (mesh.points.shape[1] - 2)}.", "*End Instance", "*Nset, nset=4, instance=Part-1-1"]
    lines += [f"{3 * node + 5}," for facet in mesh.facets if facet[2] == 4 for node in facet[1]]
    sides = sorted({facet[4] for facet in mesh.facets if facet[2] == 3})
    for side in sides:
        lines.append(f"*Elset, elset=_Surf_S{side}, internal, instance=PART-1-1")
        lines += [str(101 + facet[3]) for facet in mesh.facets if facet[2:5:2] == (3, side)]
    lines += ["*Surface, type=ELEMENT, name=3", *(f"_surf_S{side}, S{side}" for side in sides), "*End Assembly"]
    (folder / "part.inp").write_text("\n".join(lines))
    return {"file": folder / "part.inp"}


# The sides of each shape, numbered as in Exodus's manual.
EXODUS_SIDES = SIDES | {
    "tetra": ["013", "123", "032", "021"],
    "wedge": ["0143", "1254", "0352", "021", "345"],
    "pyramid": ["014", "124", "234", "304", "0321"],
    "hexahedron": ["0154", "1265", "2376", "0473", "0321", "4567"],
}


def exodus_arrays(mesh):
    blocks = runs(mesh.cells)
    arrays = {f"coord{axis}": x for axis, x in zip("xyz", mesh.points.T, strict=False)}
    arrays |= {"eb_prop1": np.arange(10, 10 + len(blocks)), "ss_prop1": np.array([3, 4])}
    arrays["eb_names"] = np.array([[str(tag), ""] for *_, tag in blocks], "S1")
    for number, (_, nodes, _) in enumerate(blocks, 1):
        vertical_first = [*range(12), *range(16, 20), *range(12, 16), *range(nodes.shape[1] - 1, 19, -1)]
        arrays[f"connect{number}"] = 1 + (nodes[:, vertical_first] if nodes.shape[1] >= 20 else nodes)
    for number, tag in enumerate((3, 4), 1):
        pairs = [(cell, side) for _, _, own, cell, side in mesh.facets if own == tag]
        corners = [(mesh.cells[cell][0], set(places(SIDES[mesh.cells[cell][0]][side - 1]))) for cell, side in pairs]
        arrays[f"elem_ss{number}"] = 1 + np.array(pairs)[:, 0]
        sides = [[set(places(each)) for each in EXODUS_SIDES[shape]].index(own) for shape, own in corners]
        arrays[f"side_ss{number}"] = 1 + np.array(sides)
    return arrays, {f"connect{number}": shape.upper()[:3] for number, (shape, *_) in enumerate(blocks, 1)}


def exodus(folder, mesh, results=None):
    arrays, types = exodus_arrays(mesh)
    with netcdf_file(folder / "part.e", "w", version=2) as file:
        file.createDimension("num_el_blk", len(types))
        for name, values in (arrays | (results or {})).items():
            values = values.astype("i4") if values.dtype.kind == "i" else values
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            file.createVariable(name, values.dtype, axes)[:] = values
        for name, kind in types.items():
            file.variables[name].elem_type = kind
    return {"file": folder / "part.e"}


def exodus_in_hdf5(folder, mesh):
    arrays, types = exodus_arrays(mesh)
    with h5py.File(folder / "part.exo", "w") as file:
        file.update(arrays)
        for name, kind in types.items():
            file[name].attrs["elem_type"] = np.bytes_(kind)
    return {"file": folder / "part.exo"}


def medit(folder, mesh):
    keywords = {"line": "Edges", "triangle": "Triangles", "quad": "Quadrilaterals", "tetra": "Tetrahedra"}
    keywords |= {"wedge": "Prisms", "pyramid": "Pyramids", "hexahedron": "Hexahedra"}
    lines = ["MeshVersionFormatted 1", "Dimension", str(mesh.points.shape[1]), f"Vertices {len(mesh.points)}"]
    lines += [" ".join(map(repr, [*point, 0])) for point in mesh.points.tolist()]
    for shape, nodes, tag in runs(mesh.facets + mesh.cells):
        lines += [keywords[shape] + ("P2" if nodes.shape[1] > CORNERS[shape] else ""), str(len(nodes))]
        lines += [" ".join(map(str, [*cell, tag])) for cell in nodes + 1]
    (folder / "part.mesh").write_text("\n".join([*lines, "# a comment", "RequiredEdges", "1", "1", "End"]))
    return {"file": folder / "part.mesh"}


def nastran(folder, mesh):
    """Nodes in free fields in an included file, and elements in small fields with continuation lines."""
    names = {"line": "CROD", "triangle": "CTRIA{}", "quad": "CQUAD{}", "tetra": "CTETRA", "wedge": "CPENTA"}
    names |= {"pyramid": "CPYRAM", "hexahedron": "CHEXA"}
    points = in_space(mesh.points).tolist()
    grids = [
        f"GRID,{row + 7},,{','.join(f'{x:.16e}'.replace('e', '') for x in point)}" for row, point in enumerate(points)
    ]
    (folder / "nodes.dat").write_text("\n".join(grids))
    lines = ["$ a comment", "SOL 153", "CEND", "BEGIN BULK", "INCLUDE 'nodes.dat'"]
    for number, (shape, nodes, tag, *_) in enumerate(mesh.cells + mesh.facets, 1):
        fields = [f"{each:>8}" for each in (number, tag, *(nodes[: 2 if shape == "line" else None] + 7))]
        fields += ["    30.0"] if len(nodes) == CORNERS[shape] and shape in ("triangle", "quad") else []  # an angle
        rows = ["".join(fields[start : start + 8]) for start in range(0, len(fields), 8)]
        lines.append(f"{names[shape].format(len(nodes)):8}" + "+\n+       ".join(rows))
    (folder / "part.bdf").write_text("\n".join([*lines, "ENDDATA"]))
    return {"file": folder / "part.bdf"}


def med(folder, mesh):
    stored, items = {}, mesh.cells + mesh.facets
    for block, tags in zip(*(lambda each: (each.cells, each.cell_data["t"]))(as_meshio(mesh, items, "t")), strict=True):
        stored.setdefault(block.type, []).append((block.data, -tags))
    blocks = [(name, np.vstack([nodes for nodes, _ in each])) for name, each in stored.items()]
    families = [np.hstack([tags for _, tags in each]) for each in stored.values()]
    converted = meshio.Mesh(mesh.points, blocks, cell_data={"cell_tags": families})
    converted.cell_tags = {-tag: [str(tag)] for tag in (1, 2, 3, 4)}
    converted.write(folder / "part.med")
    return {"file": folder / "part.med"}


WRITERS = {
    "gmsh 2.2": by_meshio(".msh", "gmsh:physical", "gmsh:geometrical", file_format="gmsh22"),
    "gmsh 4.1": gmsh_41,
    "vtk": by_meshio(".vtk", "material"),
    "vtu": by_meshio(".vtu", "CellEntityIds"),
    "xdmf": xdmf_pair,
    "dolfinx": dolfinx,
    "dolfin": dolfin_xml,
    "abaqus": abaqus,
    "exodus": exodus,
    "exodus in hdf5": exodus_in_hdf5,
    "medit": medit,
    "medit binary": by_meshio(".meshb", "medit:ref"),
    "nastran": nastran,
    "med": med,
}


def can_hold(name, kind, order):
    """Whether a format, or its writer here, has these cells."""
    if name == "dolfin":
        return kind in ("triangle", "tetra") and order == 1
    if name == "dolfinx":
        return kind in ("triangle", "quad", "tetra", "hexahedron")
    return order == 1 or (name != "medit binary" and (order == "edges" or name not in ("nastran", "med", "abaqus")))
