"""What is special about each format of mesh files."""

import sys

import h5py
import numpy as np
import pytest
from mesh_writers import WRITERS, as_meshio, exodus, meshio, xdmf_document, xdmf_grid
from meshes import unit_mesh
from tagged_meshes import CUBE, tagged_mesh
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersGeneral import vtkImageDataToPointSet

import pgvarmion as pg
from pgvarmion.io.arrays import read_arrays
from pgvarmion.io.meshes.solver_mesh import read_mesh_file
from pgvarmion.workflow.study.imported import data_checksums

SQUARE = unit_mesh(2, 4)


def volume(mesh, region=None):
    return mesh.sizes(mesh.cells[mesh.regions[region]] if region else mesh.cells).sum()


def write_with_vtk(path, writer, data, **settings):
    writer = getattr(vtkIOXML, f"vtkXML{writer}Writer")(file_name=str(path), **settings)
    writer.SetInputData(data)
    assert writer.Write()
    return path


def image():
    """A box of 3 × 2 × 2 cells and the volume 6, with u = the number of each node."""
    data = vtkImageData(dimensions=(4, 3, 3), spacing=(0.5, 1, 1))
    data.GetPointData().AddArray(numpy_to_vtk(np.arange(36.0), deep=True))
    data.GetPointData().GetArray(0).SetName("u")
    return data


@pytest.mark.parametrize(("kind", "suffix"), [("ImageData", "vti"), ("StructuredGrid", "vts")])
def test_vtks_structured_grids_are_read_also_with_lz4(tmp_path, kind, suffix):
    data = image() if kind == "ImageData" else vtkImageDataToPointSet()(image())
    path = write_with_vtk(tmp_path / f"a.{suffix}", kind, data, compressor_type=2)
    assert volume(read_mesh_file(path)) == pytest.approx(6)
    assert read_arrays(path)["u"].values().ravel() == pytest.approx(np.arange(36))


def write_halves(folder, ghosts=False):
    """Two files that each hold one half of the square, with their own nodes, and perhaps copies of other cells."""
    is_left = SQUARE.vertices[SQUARE.cells].mean(axis=1)[:, 0] < 0.5
    for name, owned in (("left", is_left), ("right", ~is_left)):
        kept = owned | ghosts
        used = np.unique(SQUARE.cells[kept])
        points, cells = np.c_[SQUARE.vertices[used], 0 * used], np.searchsorted(used, SQUARE.cells[kept])
        arrays = {"vtkGhostType": [(~owned[kept]).astype("u1")], "material": [1 + is_left[kept]]}
        meshio.write_points_cells(folder / f"{name}.vtu", points, {"triangle": cells}, {"u": points[:, 0]}, arrays)


def pvtu(folder):
    arrays = '<PPointData><PDataArray type="Float64" Name="u"/></PPointData><PCellData><PDataArray type="UInt8" '
    arrays += 'Name="vtkGhostType"/><PDataArray type="Int64" Name="material"/></PCellData>'
    arrays += '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
    pieces = '<Piece Source="left.vtu"/><Piece Source="right.vtu"/>'
    return f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{arrays}{pieces}</PUnstructuredGrid></VTKFile>'


def pvd(folder):
    parts = '<DataSet timestep="0" part="0" file="left.vtu"/><DataSet timestep="0" part="1" file="right.vtu"/>'
    return f'<VTKFile type="Collection"><Collection>{parts}</Collection></VTKFile>'


def two_pieces(folder):
    left, right = ((folder / f"{name}.vtu").read_text() for name in ("left", "right"))
    return left[: left.index("</UnstructuredGrid>")] + right[right.index("<Piece") :]


@pytest.mark.parametrize(("index", "ghosts"), [(pvtu, False), (pvtu, True), (pvd, False), (two_pieces, True)])
def test_pieces_are_joined(tmp_path, index, ghosts):
    write_halves(tmp_path, ghosts)
    (path := tmp_path / "whole").write_text(index(tmp_path))
    mesh, arrays = read_mesh_file(path), read_arrays(path)
    assert (len(mesh.vertices), len(mesh.cells), len(mesh.regions["1"])) == (25, 32, 16)
    assert volume(mesh) == pytest.approx(1)
    assert arrays["u"].values()[0] == pytest.approx(arrays["points"].values()[:, 0])


def test_a_study_notices_the_pieces_and_a_missing_one_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_halves(tmp_path)
    (path := tmp_path / "a.pvtu").write_text(pvtu(tmp_path))
    assert len(data_checksums([str(path)])) == 3
    (tmp_path / "right.vtu").unlink()
    with pytest.raises(pg.InputError, match=r"right\.vtu: no such file"):
        read_mesh_file(path)


def test_without_vtk_the_error_names_the_extra(tmp_path, monkeypatch):
    write_halves(tmp_path)
    (path := tmp_path / "a.vtu").write_text(two_pieces(tmp_path))
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    assert len(read_mesh_file(tmp_path / "left.vtu").cells) == 16
    with pytest.raises(pg.InputError, match=r"because it has several pieces\. Install the extra `vtk`"):
        read_mesh_file(path)


def test_dolfinxs_series_of_two_functions_are_pairs(tmp_path):
    document, domain = xdmf_document()
    xdmf_grid(domain, "mesh", SQUARE.vertices, "triangle", SQUARE.cells)
    f = np.random.default_rng(0).standard_normal((6, 25))
    for name, rows in (("once", f[:1]), ("f", f), ("u", 2 * f)):
        series = xdmf_grid(domain, name)
        series.clear()
        series.attrib |= {"GridType": "Collection", "CollectionType": "Temporal"}
        for time, row in enumerate(rows):
            xdmf_grid(series, name, on_nodes=row, time=time / 2)
    document.write(path := tmp_path / "pairs.xdmf")
    data, arrays = pg.Dataset.from_arrays(f"{path}:f", f"{path}:u"), read_arrays(path)
    assert (data.f, data.u) == (pytest.approx(f), pytest.approx(2 * f))
    assert arrays["time"].values().ravel() == pytest.approx(np.arange(6) / 2)
    assert arrays["once"].values() == pytest.approx(f[[0] * 6])
    assert volume(read_mesh_file(path)) == pytest.approx(1)


def test_each_step_of_an_xdmf_series_keeps_its_own_geometry(tmp_path):
    document, domain = xdmf_document()
    series = xdmf_grid(domain, "series")
    series.clear()
    series.attrib |= {"GridType": "Collection", "CollectionType": "Temporal"}
    for length in (1, 2, 3):
        xdmf_grid(series, "u", SQUARE.vertices * [length, 1], "triangle", SQUARE.cells, None, np.ones(25), length)
    document.write(tmp_path / "moving.xdmf")
    assert read_arrays(tmp_path / "moving.xdmf")["points"].values()[:, :, 0].max(axis=1) == pytest.approx([1, 2, 3])


def test_a_fenics_checkpoint_gives_the_values_of_its_vector_at_the_vertices(tmp_path):
    """The function (x, 2y) is quadratic, so each cell lists 6 unknowns of each component, its corners first."""
    numbers = SQUARE.quadratic_numbering.of(SQUARE.cells)
    values = np.zeros((2, numbers.max() + 1))
    values[:, :25] = (SQUARE.vertices * [1, 2]).T
    order = np.random.default_rng(0).permutation(values.size)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.update(points=SQUARE.vertices, cells=SQUARE.cells, vector=values.ravel()[order])
        file["dofs"] = np.argsort(order)[np.hstack([numbers, numbers + values.shape[1]])].ravel()
    points, cells, dofs, vector = (
        f'<DataItem Format="HDF">c.h5:{name}</DataItem>' for name in ("points", "cells", "dofs", "vector")
    )
    (tmp_path / "c.xdmf").write_text(
        f'<Xdmf><Domain><Grid><Topology TopologyType="Triangle">{cells}</Topology><Geometry GeometryType="XY">{points}'
        '</Geometry><Attribute ItemType="FiniteElementFunction" ElementFamily="CG" ElementDegree="2" Name="v" '
        f'Center="Other">{dofs}{vector}</Attribute></Grid></Domain></Xdmf>'
    )
    assert read_arrays(tmp_path / "c.xdmf")["v"].values()[0] == pytest.approx(SQUARE.vertices * [1, 2])


def test_exodus_results_go_by_their_names(tmp_path):
    tagged, times = tagged_mesh(np.random.default_rng(0), "hexahedron", 1), np.array([0.5, 1, 2, 4])
    u = times[:, None] * tagged.points[:, 0]
    results = {"time_whole": times, "vals_nod_var1": u, "name_nod_var": np.array([[*"temp", ""]], "S1")}
    path = exodus(tmp_path, tagged, results)["file"]
    for name, time in (("temp", "time"), ("vals_nod_var1", "time_whole")):
        data = pg.Dataset.from_arrays(None, f"{path}:{name}", parameters={"t": f"{path}:{time}"})
        assert data.u == pytest.approx(data.parameters["t"][:, None] * data.u_grid[0])
        assert data.layout.nodes.volumes.sum() == pytest.approx(tagged.sizes[1] + tagged.sizes[2])


def abaqus_cube(folder, *after):
    nodes = [f"{label}, {x}, {y}, {z}" for label, (x, y, z) in enumerate(CUBE, 1)]
    (folder / "nodes.txt").write_text("\n".join(nodes))
    lines = ["*PART, NAME=Cube", "*NODE, NSET=Nall", "*INCLUDE, INPUT=nodes.txt", "*ELEMENT,", "TYPE=C3D8R, ELSET=E"]
    lines += ["1, 1, 2, 3, 4, 5, 6, 7, 8", "*NSET, NSET=Base, GENERATE", "1, 4, 1", "*ELEMENT, TYPE=MASS", "2, 1"]
    lines += ["*SOLID SECTION, ELSET=e, MATERIAL=Steel", ",", "*END PART", *after]
    (folder / "a.inp").write_text("\r\n".join(lines))
    return folder / "a.inp"


def test_abaqus_instances_are_moved_and_turned_and_keep_their_sets(tmp_path):
    first = ["*Instance, name=A, part=cube", "*End Instance"]
    second = ["*Instance, name=B, part=cube", "3, 0, 0", "0, 0, 0, 0, 0, 1, 90", "*End Instance"]
    mesh = read_mesh_file(abaqus_cube(tmp_path, *first, *second, "*Surface, name=Lids", "A.E, S2", "b.1, S2"))
    assert np.ravel(mesh.box) == pytest.approx([-1, 1, 0, 4, 0, 1])
    assert {name: volume(mesh, name) for name in mesh.regions} == pytest.approx({"A.E": 1, "Steel": 2, "B.E": 1})
    heights = {name: mesh.vertices[facets, 2].mean() for name, facets in mesh.boundaries.items()}
    assert (heights["Lids"], heights["A.Base"], heights["B.Base"]) == pytest.approx((1, 0, 0))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["*NGEN", "1, 5"], "NGEN is not read"),
        (["*NODE", "9, 0, 0, 0", "*ELEMENT, TYPE=U1", "3, 9"], "elements of the type U1"),
        (["*ELEMENT, TYPE=C3D4", "3, 9, 10, 11, 12"], "uses the node 9, but does not define it"),
        (["*INCLUDE, INPUT=a.inp"], "includes itself"),
        (["*INCLUDE, INPUT=b.inp"], "b.inp, which is missing"),
    ],
)
def test_what_an_abaqus_file_leaves_unclear_is_refused(tmp_path, lines, message):
    with pytest.raises(pg.InputError, match=message):
        read_mesh_file(abaqus_cube(tmp_path, *lines))


def test_nastrans_large_fields_are_read_and_local_coordinates_refused(tmp_path):
    grids = [f"GRID*   {i:16}{'':16}{x:16.9E}{y:16.9E}*\n*       {z:16.9E}" for i, (x, y, z) in enumerate(2 * CUBE, 1)]
    (path := tmp_path / "a.nas").write_text("\n".join([*grids, "CHEXA,1,7,1,2,3,4,5,6,", ",7,8"]))
    assert volume(read_mesh_file(path), "7") == pytest.approx(8)
    path.write_text(path.read_text() + "\nGRID,9,1,0.,0.,0.")
    with pytest.raises(pg.InputError, match="node 9 is in a local coordinate system"):
        read_mesh_file(path)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_gives_no_other_mesh(tmp_path, name, share):
    tagged = tagged_mesh(np.random.default_rng(0), "tetra", 1)
    path = WRITERS[name](tmp_path, tagged)["file"]
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    try:
        assert len(read_mesh_file(path).cells) == len(tagged.cells)
    except pg.InputError as error:
        assert path.name in str(error)


def test_a_doubt_between_arrays_is_settled_by_tags(tmp_path):
    tagged = tagged_mesh(np.random.default_rng(0), "quad", 1)
    as_meshio(tagged, tagged.cells + tagged.facets, "first", "second").write(path := tmp_path / "a.vtu")
    keys = {"diffusion": {1: 1, 2: 1}, "neumann": [3], "dirichlet": {4: 0, "rest": 0}}
    with pytest.raises(pg.InputError, match=r"give that as `mesh\.facets`"):
        pg.Problem.from_dict(keys | {"mesh": path})
    with pytest.raises(pg.InputError, match=r"'secnod' is no file.*did you mean 'second'"):
        pg.Problem.from_dict(keys | {"mesh": {"file": path, "tags": "secnod"}})
    assert pg.Problem.from_dict(keys | {"mesh": {"file": path, "tags": "second"}}).geometry.faces == ("3", "4", "rest")


def test_numbers_on_facets_stay_in_the_rest_unless_the_problem_uses_one(tmp_path):
    keys = {"mesh": WRITERS["vtu"](tmp_path, tagged_mesh(np.random.default_rng(0), "triangle", 1)), "diffusion": 1}
    assert pg.Problem.from_dict(keys).geometry.faces == ("rest",)


def test_facets_of_another_mesh_are_refused(tmp_path):
    (tmp_path / "other").mkdir()
    own, other = (
        WRITERS["xdmf"](folder, tagged_mesh(np.random.default_rng(seed), "tetra", 1))
        for seed, folder in enumerate((tmp_path, tmp_path / "other"))
    )
    with pytest.raises(pg.InputError, match="Check that the files belong together"):
        read_mesh_file(own["file"], facets=str(other["facets"]))


@pytest.mark.parametrize("name", ["table.inp", "table.bdf", "table.csv"])
def test_a_table_is_not_taken_for_a_mesh(tmp_path, name):
    (tmp_path / name).write_text("x,u\n0,1\n0.5,2\n1,3\n")
    assert read_arrays(tmp_path / name)["u"].values().ravel() == pytest.approx([1, 2, 3])


def test_abaqus_surfaces_may_be_unions_or_free_faces_and_names_may_have_commas(tmp_path):
    second = ["*Node", *(f"{9 + i}, {x}, {y}, 2" for i, (x, y, _) in enumerate(CUBE[:4]))]
    second += ["*Element, type=C3D8, elset=Upper", "3, 5, 6, 7, 8, 9, 10, 11, 12"]
    surfaces = ["*Surface, name=Free", "Upper,", "*Surface, name=Low", "1, S1", "*Surface, name=Both, combine=union"]
    path = abaqus_cube(tmp_path)
    lines = [*second, *surfaces, "free, Low", '*Solid Section, elset=Upper, material="Steel, 304"', "*END PART"]
    path.write_text(path.read_text().replace("*END PART", "\n".join(lines)))
    mesh = read_mesh_file(path)
    assert [mesh.sizes(mesh.boundaries[name]).sum() for name in ("Free", "Both")] == pytest.approx([5, 6])
    assert [volume(mesh, name) for name in ("Steel", "Steel, 304")] == pytest.approx([1, 1])


def abaqus_strip(folder, kind, *lines):
    nodes = [f"{1 + i}, {1 + i // 2}, {i % 2}" for i in range(6)]
    elements = [f"*Element, type={kind}, elset=A", "1, 1, 3, 4, 2", f"*Element, type={kind}, elset=B", "2, 3, 5, 6, 4"]
    (folder / "a.inp").write_text("\n".join(["*Node", *nodes, *elements, *lines]))
    return folder / "a.inp"


@pytest.mark.parametrize(("kind", "side"), [("DC2D4", "S2"), ("DS4", "E2"), ("S4", "S4")])
def test_the_edges_of_plane_elements_and_shells_are_found(tmp_path, kind, side):
    mesh = read_mesh_file(abaqus_strip(tmp_path, kind, "*Surface, name=End", f"B, {side}"))
    assert mesh.vertices[mesh.boundaries["End"], 0].ravel() == pytest.approx([3, 3])


def test_negative_numbers_mark_regions_and_awkward_names_of_arrays_can_be_used(tmp_path):
    is_left = SQUARE.vertices[SQUARE.cells].mean(axis=1)[:, 0] < 0.5
    arrays = {"material": [2 * is_left - 1], "e": [is_left + 0.5], "Thermal Conductivity": [is_left + 0.5]}
    meshio.write_points_cells(tmp_path / "a.xdmf", SQUARE.vertices, {"triangle": SQUARE.cells}, cell_data=arrays)
    keys = {"mesh": tmp_path / "a.xdmf", "diffusion": {-1: "e_", 1: "Thermal_Conductivity"}}
    assert set(pg.Problem.from_dict(keys).geometry.cell_arrays) == {"e_", "Thermal_Conductivity"}
    with pytest.warns(pg.AccuracyWarning, match="e is taken for the constant"):
        pg.Problem.from_dict(keys | {"diffusion": "e"})
