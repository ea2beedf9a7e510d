"""Parts in 3D: generating and fitting on a finned heat sink and on a solid block, against scikit-fem."""

import tempfile
from pathlib import Path

import meshio
import numpy as np

from benchmarks.meshes import HEADER, Keys, row_of
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.meshing import grid_simplices
from pgvarmion.workflow.report.tables import Table

SAMPLES, CELL_SIZE = 500, 0.0015
PROBLEM: Keys = {"diffusion": {"base": 400, "top": 200}, "neumann": ["chip"]}
PROBLEM |= {"robin": {"air": {"transfer": 50, "ambient": 293}}}


def write_part(file: Path, shape: tuple[int, int, int], has_fins: bool) -> None:
    """Tetrahedra on a grid of nodes. The base is four cells high, and each fin is two cells thick."""
    across, _, up = index = np.indices(shape)
    kept = (up <= 4) | (across % 6 < 3) | (not has_fins)
    mesh = Mesh(CELL_SIZE * index[:, kept].T, grid_simplices(kept))
    is_base = mesh.vertices[mesh.cells, 2].mean(axis=1) < 4 * CELL_SIZE
    is_chip = mesh.vertices[mesh.exterior, 2].max(axis=1) == 0
    groups = {"base": mesh.cells[is_base], "top": mesh.cells[~is_base]}
    groups |= {"chip": mesh.exterior[is_chip], "air": mesh.exterior[~is_chip]}
    blocks = [("tetra" if cells.shape[1] == 4 else "triangle", cells) for cells in groups.values()]
    tags = [np.full(len(cells), tag) for tag, cells in enumerate(groups.values(), 1)]
    names = {name: np.array([tag, cells.shape[1] - 1]) for tag, (name, cells) in enumerate(groups.items(), 1)}
    arrays = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.gmsh.write(file, meshio.Mesh(mesh.vertices, blocks, cell_data=arrays, field_data=names), "2.2")


def measure() -> list[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, shape in {"fins": (27, 27, 20), "block": (21, 21, 19)}.items():
            file = Path(folder, f"{name}.msh")
            write_part(file, shape, name == "fins")
            rows.append([name, *row_of(PROBLEM | {"mesh": file}, SAMPLES, 1)])
    return [Table("", ["part", *HEADER], rows)]
