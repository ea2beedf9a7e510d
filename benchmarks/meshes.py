"""Large meshes: how generating and fitting scale, against scikit-fem."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import skfem
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem.models import laplace, mass

import pgvarmion as pg
from benchmarks.common import generate_anew, in_new_process, timed
from pgvarmion.problem.definition import read_problem_file
from pgvarmion.problem.random_inputs import draw
from pgvarmion.workflow.report.tables import Table, number

Keys = dict[str, Any]
CHECKED, REPEATS = 10, 3
HEADER = ["vertices", "degree", "unknowns", "samples", "generate and fit, s", "peak MB", "generate, s", "scikit-fem, s"]
HEADER += ["scikit-fem ÷ ours", "largest difference"]
# Cells a millimetre, the degree and the samples. Each pair of meshes has some 5,000 and 50,000 nodes or vertices.
SIZES = (
    (2, 2, 1000),
    (6, 2, 1000),
    (3, 1, 1000),
    (11, 1, 1000),
    (3, 2, 1000),
    (11, 2, 1000),
    (3, 1, 4000),
    (11, 1, 4000),
)
heat_sink = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "make_heat_sink_mesh.py"))["heat_sink"]


def _generate_anew(keys: Keys, samples: int) -> pg.Dataset:
    return generate_anew(pg.Problem.from_dict(keys), samples)


def _generate_and_fit(keys: Keys, samples: int) -> None:
    pg.fit(pg.generate(pg.Problem.from_dict(keys), samples))


def _scikit_fem(problem: Any, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Its nodes and solutions: the same elements and random inputs, factored once, in blocks that suit SuperLU.

    The problem has a constant diffusion in each region, one Neumann face and one Robin face that is not insulated. Of
    SuperLU's own orderings, minimum degree in the symmetric mode is the fastest.
    """
    mesh, (heated,) = skfem.Mesh.load(problem.mesh.file), problem.neumann
    ((cooled, robin),) = ((face, each) for face, each in problem.robin.items() if float(each.transfer))
    element = getattr(skfem, f"Element{'Tri' if problem.dimension == 2 else 'Tet'}P{problem.mesh.degree}")()
    basis = skfem.Basis(mesh, element)
    on_heated, on_cooled = (mass.assemble(skfem.FacetBasis(mesh, element, facets=name)) for name in (heated, cooled))
    matrix = float(robin.transfer) * on_cooled
    fixed_load = float(robin.ambient) * np.ravel(matrix.sum(1))
    for name, diffusion in problem.diffusion.items():
        matrix = matrix + float(diffusion) * laplace.assemble(skfem.Basis(mesh, element, elements=name))
    lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    volume, nodes, points = mass.assemble(basis), basis.get_dofs(heated).all(), basis.doflocs.T
    forcings, solutions = np.empty((2, samples, basis.N))
    for start in range(0, samples, 100):
        f, flux = draw(problem, "train", 0, range(start, min(start + 100, samples))).values()
        forcings[start : start + 100] = values = f.at(points)
        loads = (volume @ values.T + on_heated[:, nodes] @ flux.at(points[nodes]).T).T + fixed_load
        for row in range(0, len(loads), 10):
            solutions[start + row : start + row + 10] = lu.solve(loads[row : row + 10].T).T
    return points, solutions


def row_of(keys: Keys, samples: int, repeats: int) -> list[str]:
    """A row under `HEADER` for the problem with these keys."""
    problem, turns = pg.Problem.from_dict(keys), []
    seconds, megabytes = in_new_process(_generate_and_fit, keys, samples)
    for _ in range(repeats):  # Turn by turn, so that a busy moment of the machine slows both.
        own_time, data = timed(_generate_anew, keys, samples)
        data = data[:CHECKED].in_memory()
        other_time, (points, solved) = timed(_scikit_fem, problem, samples)
        turns.append((own_time, other_time))
    ours, theirs = np.median(turns, axis=0)
    at_nodes = solved[:CHECKED, KDTree(points).query(data.layout.nodes.points)[1]]
    difference = np.abs(at_nodes - data.u).max() / np.abs(data.response).max()
    vertices = sum(len(mesh.vertices) for mesh in problem.geometry.meshes)
    sizes = vertices, problem.mesh.degree, problem.geometry.unknowns, samples
    return [*map(str, sizes), *map(number, (seconds, megabytes, ours, theirs, theirs / ours)), f"{difference:.0e}"]


def measure() -> list[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for cells, degree, samples in SIZES:
            file = Path(folder, f"{cells}.msh")
            meshio.gmsh.write(file, heat_sink(cells), "2.2")
            keys = read_problem_file("heat-sink-2d") | {"mesh": {"file": file, "degree": degree}}
            rows.append(row_of(keys, samples, REPEATS if cells < 11 else 1))
    return [Table("", HEADER, rows)]
