"""Meshes that other programs wrote, against scikit-fem."""

import meshio
import numpy as np
import pytest
import skfem
from expected_warnings import COARSE_MESH, may_warn
from skfem.io import from_meshio
from skfem.models import laplace, unit_load
from support import outside_file

import pgvarmion as pg

ELEMENTS = {"Tri": skfem.ElementTriP2, "Tet": skfem.ElementTetP2, "Qua": skfem.ElementQuad2, "Hex": skfem.ElementHex2}


def independent_mesh(path):
    """The mesh as scikit-fem gets it from meshio, or from VTK where meshio fails."""
    if path.suffix in (".e", ".vtu"):
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkFiltersCore import vtkAppendFilter
        from vtkmodules.vtkIOExodus import vtkExodusIIReader
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

        if path.suffix == ".e":
            blocks, merger = vtkExodusIIReader(file_name=str(path))().GetBlock(0), vtkAppendFilter(merge_points=True)
            for number in range(blocks.GetNumberOfBlocks()):
                merger.AddInputData(blocks.GetBlock(number))
            merger.Update()
            grid, kind = merger.GetOutput(), "hexahedron"
        else:
            grid, kind = vtkXMLUnstructuredGridReader(file_name=str(path))(), "quad"
        cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(grid.GetNumberOfCells(), -1)
        points, blocks = vtk_to_numpy(grid.GetPoints().GetData()).astype(float), {kind: cells.copy()}
    elif path.name == "thermal_block.xml":
        points, blocks, _ = meshio.dolfin._dolfin._read_mesh(path)
    else:
        stored = meshio.read(path, "gmsh" if path.suffix == ".msh" else None)
        points, blocks = stored.points, stored.cells_dict
    return from_meshio(meshio.Mesh(points, blocks))


# On simplices the two programs have the same elements. On other cells they differ by the error of the mesh.
TOLERANCES = dict.fromkeys(["abaqus_tet.inp", "beam-tet.vtk", "circle_in_square.mesh", "thermal_block.xml"], 1e-9)
TOLERANCES |= {"cooks_tri_mesh.xdmf": 1e-9, "horn.msh": 1e-9, "quadratic_quad.msh": 1e-3, "tunnel.vtu": 1e-3}
TOLERANCES |= {"beam-quad.vtk": 1e-3, "mug.e": 2e-3, "cube.bdf": 1e-2}  # The cube is only three cells wide.


@pytest.mark.parametrize("name", TOLERANCES)
@pytest.mark.slow
def test_the_solution_is_that_of_scikit_fem(name):
    """The problem is −L²Δu + u = 1 + x / L on an insulated body of the length L."""
    path = outside_file(f"meshes/{name}")
    mesh = independent_mesh(path)
    basis, length = skfem.Basis(mesh, ELEMENTS[type(mesh).__name__[4:7]]()), np.ptp(mesh.p, axis=1).max()
    matrix = length**2 * laplace.assemble(basis) + skfem.models.mass.assemble(basis)
    load = unit_load.assemble(basis) + skfem.LinearForm(lambda v, w: w.x[0] / length * v).assemble(basis)
    true = skfem.solve(matrix, load)[basis.nodal_dofs[0]]
    keys = {"mesh": {"file": path, "boundaries": {"all": "x < 1e9"}}, "neumann": ["all"]}
    keys |= {"diffusion": length**2, "reaction": 1}
    u = pg.solve(keys, f"1 + x / {length}", basis.doflocs.T[basis.nodal_dofs[0]])
    assert np.abs(u - true).max() < TOLERANCES[name] * np.ptp(true)


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("name", ["cylinder.med", "checkpoint.xdmf"])
def test_meshes_that_scikit_fem_cannot_take_hold_a_quadratic_solution(name):
    keys = {"mesh": {"file": outside_file(f"meshes/{name}"), "boundaries": {"all": "x < 99"}}, "diffusion": 1}
    points = pg.Problem.from_dict(keys).geometry.mesh.file_centres
    u = pg.solve(keys | {"dirichlet": {"all": "x^2 + y * z"}}, -2, points)
    assert u == pytest.approx(points[:, 0] ** 2 + points[:, 1] * points[:, 2], abs=1e-10)


def test_rbnics_thermal_block_has_its_regions_and_boundaries():
    """EZyRB's snapshots were made on this mesh, with the flux μ₁ on the base and the conductivity μ₀ in the disc."""
    points, mu, true = (np.load(outside_file(f"tut1_{name}.npy")) for name in ("coord", "mu", "snapshots"))
    keys = {"mesh": {"file": outside_file("meshes/thermal_block.xml"), "degree": 1}, "neumann": [1, 2]}
    u = pg.solve(keys | {"diffusion": {1: mu[0, 0], 2: 1}, "dirichlet": {3: 0}}, 0, points.T, flux={1: mu[0, 1]})
    assert u == pytest.approx(true[0], abs=1e-10)


@pytest.mark.parametrize(
    ("name", "array", "shape"), [("mug.e", "convected", (21, 3774)), ("checkpoint.xdmf", "label_u", (5, 9, 9, 9))]
)
def test_results_are_imported_with_their_times(name, array, shape):
    path = outside_file(f"meshes/{name}")
    assert pg.Dataset.from_arrays(None, f"{path}:{array}", parameters={"t": f"{path}:time"}).u.shape == shape


def test_a_curved_surface_is_refused_as_such():
    with pytest.raises(pg.InputError, match="Nothing is solved on a curved surface"):
        pg.Problem.from_dict({"mesh": outside_file("meshes/mesh.xdmf"), "diffusion": 1})
