"""Valid files that a reader could take for something else."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import pgvarmion as pg
from pgvarmion.io.meshes.formats.by_meshio import imported_meshio
from pgvarmion.io.meshes.mesh_files import mesh_format, read_first, read_steps
from pgvarmion.io.meshes.solver_mesh import read_mesh_file

SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])


@pytest.mark.parametrize("width", range(3, 9))
def test_raw_appended_arrays_keep_their_names(tmp_path, width):
    grid, names = vtkDataSetTriangleFilter()(vtkImageData(dimensions=(width, 5, 1))), ["kappa", "vx", "vy", "f", "u"]
    for number, name in enumerate(names):
        (array := numpy_to_vtk(np.full(5 * width, float(number)), deep=True)).SetName(name)
        grid.GetPointData().AddArray(array)
    settings = {"encode_appended_data": False, "compressor_type": 0, "header_type": 64}
    writer = vtkXMLUnstructuredGridWriter(file_name=str(path := tmp_path / "a.vtu"), **settings)
    writer.SetInputData(grid)
    writer.Write()
    assert [read_first(path).point_data[name][0] for name in names] == [0, 1, 2, 3, 4]


def gmsh_data(kind, name, values, step=0):
    rows = "".join(f"{tag} {value}\n" for tag, value in values.items())
    return f'${kind}\n1\n"{name}"\n1\n{step / 2}\n3\n{step}\n1\n{len(values)}\n{rows}$End{kind}\n'


def test_gmshs_values_go_by_their_tags_and_steps(tmp_path):
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n30 1 1 0\n1 0 0 0\n4 0 1 0\n2 1 0 0\n$EndNodes\n"
    text += "$Elements\n3\n9 1 2 1 1 1 2\n2 2 2 1 1 1 30 4\n1 2 2 1 1 1 2 30\n$EndElements\n"
    for step in (0, 1):
        text += gmsh_data("NodeData", "u", {1: 0, 2: 1 + step, 4: 0, 30: 1 + step}, step)
        text += gmsh_data("ElementData", "k", {1: 10, 2: 20}, step)
    (path := tmp_path / "a.msh").write_text(text)
    steps = list(read_steps(path))
    assert [mesh.label for mesh in steps] == ["0", "0.5"]
    for factor, mesh in enumerate(steps, 1):
        assert np.array_equal(mesh.point_data["u"], factor * mesh.points[:, 0])
        assert mesh.cell_data["k"].tolist() == [20, 10]


@pytest.mark.skipif(not shutil.which("gmsh"), reason="needs gmsh")
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_the_values_that_gmsh_saves_on_a_partitioned_mesh_are_at_their_nodes(tmp_path, version, binary):
    script = [
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Mesh.MeshSizeMax = 0.3; Mesh 2; PartitionMesh 3;',
        f"Mesh.MshFileVersion = {version}; Mesh.Binary = {binary};",
        'Plugin(NewView).Run; Plugin(ModifyComponents).Expression0 = "x + 10 * y"; Plugin(ModifyComponents).Run;',
        'View[0].Name = "u"; Save View[0] "a.msh";',
    ]
    (tmp_path / "a.geo").write_text("\n".join(script) + "\n")
    subprocess.run(["gmsh", "a.geo", "-"], cwd=tmp_path, check=True, capture_output=True)
    mesh = read_first(tmp_path / "a.msh")
    assert mesh.point_data["u"] == pytest.approx(mesh.points @ [1, 10, 0])


@pytest.mark.parametrize(("kind", "side", "axis"), [("QUAD4", 1, 1), ("SHELL4", 3, 1), ("TRI3", 3, 1), ("TRI3", 1, 1)])
def test_exodus_counts_the_edges_of_shells_after_their_faces(tmp_path, kind, side, axis):
    cells = np.array([[1, 2, 3], [1, 3, 4]] if kind == "TRI3" else [[1, 2, 3, 4]])
    arrays = {
        "coord": SQUARE.T,
        "eb_prop1": [1],
        "ss_prop1": [7],
        "connect1": cells,
        "elem_ss1": [1],
        "side_ss1": [side],
    }
    with netcdf_file(path := tmp_path / "a.e", "w") as file:
        file.createDimension("num_el_blk", 1)
        for name, values in arrays.items():
            dims = [f"{name}_{number}" for number in range(np.ndim(values))]
            for dim, length in zip(dims, np.shape(values), strict=True):
                file.createDimension(dim, length)
            file.createVariable(name, "d" if name == "coord" else "i", dims)[:] = values
        file.variables["connect1"].elem_type = kind
    mesh = read_mesh_file(path)
    assert mesh.vertices[mesh.boundaries["7"], axis].tolist() == [[0, 0]]


def test_the_parts_of_a_collection_go_by_their_times(tmp_path):
    for part, corners in enumerate([[0, 1, 2], [0, 2, 3]]):
        imported_meshio().write_points_cells(tmp_path / f"{part}.vtu", SQUARE[corners], {"triangle": [[0, 1, 2]]})
    entries = [f'<DataSet timestep="{time}" part="{part}" file="{part}.vtu"/>' for part in (0, 1) for time in (0, 1)]
    (path := tmp_path / "a.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{"".join(entries)}</Collection></VTKFile>'
    )
    assert [len(mesh.centres) for mesh in read_steps(path)] == [2, 2]


def xdmf_grid(name, corners):
    topology = (
        f'<Topology TopologyType="Triangle"><DataItem Dimensions="1 3" NumberType="Int">{corners}</DataItem></Topology>'
    )
    geometry = '<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>'
    return f'<Grid Name="{name}">{topology}{geometry}</Grid>'


def test_xdmfs_grids_side_by_side_are_blocks_and_a_hyperslab_gives_times(tmp_path):
    steel, copper, path = xdmf_grid("steel", "0 1 2"), xdmf_grid("copper", "0 2 3"), tmp_path / "a.xdmf"
    path.write_text(f"<Xdmf><Domain>{steel}{copper}</Domain></Xdmf>")
    assert {name: cells.tolist() for name, cells in read_mesh_file(path).regions.items()} == {
        "steel": [0],
        "copper": [1],
    }
    time = '<Time TimeType="HyperSlab"><DataItem Dimensions="3">10 0.5 3</DataItem></Time>'
    path.write_text(f'<Xdmf><Domain><Grid CollectionType="Temporal">{time}{3 * steel}</Grid></Domain></Xdmf>')
    assert [mesh.label for mesh in read_steps(path)] == ["10", "10.5", "11"]


@pytest.mark.parametrize(
    "comment", ["#" * 500, "$" * 500, "*" * 500, "<!--a-->" * 500, "\n" * 60000], ids=lambda text: text[:2]
)
def test_no_run_of_comments_hangs_the_search_for_a_format(tmp_path, comment):
    (path := tmp_path / "a.csv").write_text(f"{comment}\nx,u\n0,1\n")
    assert mesh_format(path) is None


def test_a_damaged_count_is_refused(tmp_path):
    (path := tmp_path / "a.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{10**14}\n1 0 0 0\n$EndNodes\n"
    )
    with pytest.raises(pg.InputError, match="one of its counts is damaged"):
        read_mesh_file(path)


def test_an_edge_with_one_node_is_refused(tmp_path):
    text = "MeshVersionFormatted 1 Dimension 2 Vertices 3 0 0 0 1 0 0 0 1 0 Triangles 1 1 2 3 0 Edges 2 1 5 2 5 End"
    (path := tmp_path / "a.mesh").write_text(text)
    with pytest.raises(pg.InputError, match="fewer nodes than corners"):
        read_mesh_file(path)
