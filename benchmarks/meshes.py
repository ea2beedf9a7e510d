"""Large meshes: how generating and fitting scale, against scikit-fem."""

import runpy
import tempfile
from pathlib import Path

import meshio
import numpy as np
import skfem
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem.models import laplace, mass

import pgvarmion as pg
from benchmarks.common import generate_anew, in_new_process, timed
from pgvarmion.geometry.mesh_nodes import nodes_of_mesh
from pgvarmion.problem.definition import read_problem_file
from pgvarmion.problem.random_inputs import draw
from pgvarmion.workflow.report.tables import Table, number

CHECKED, REPEATS = 10, 3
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


def _problem(file: Path, degree: int) -> pg.Problem:
    return pg.Problem.from_dict(read_problem_file("heat-sink-2d") | {"mesh": {"file": file, "degree": degree}})


def _generate(file: Path, degree: int, samples: int) -> pg.Dataset:
    return pg.generate(_problem(file, degree), samples)


def _generate_anew(file: Path, degree: int, samples: int) -> None:
    nodes_of_mesh.cache_clear()
    generate_anew(_problem(file, degree), samples)


def _generate_and_fit(file: Path, degree: int, samples: int) -> None:
    pg.fit(_generate(file, degree, samples))


def _scikit_fem(file: Path, problem: pg.Problem, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Its nodes and solutions: the same elements and random inputs, factored once, in blocks that suit SuperLU."""
    mesh = skfem.MeshTri.load(file)
    element = skfem.ElementTriP2() if problem.mesh.degree == 2 else skfem.ElementTriP1()
    basis = skfem.Basis(mesh, element)
    chip, fins = (mass.assemble(skfem.FacetBasis(mesh, element, facets=name)) for name in ("chip", "fins"))
    parts = {name: skfem.Basis(mesh, element, elements=name) for name in ("copper", "aluminium")}
    matrix = 400 * laplace.assemble(parts["copper"]) + 200 * laplace.assemble(parts["aluminium"]) + 1000 * fins
    lu = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    volume, on_chip, points = mass.assemble(basis), basis.get_dofs("chip").all(), basis.doflocs.T
    forcings, solutions = np.empty((2, samples, basis.N))
    for start in range(0, samples, 100):
        f, flux = draw(problem, "train", 0, range(start, min(start + 100, samples))).values()
        forcings[start : start + 100] = values = f.at(points)
        loads = (volume @ values.T + chip[:, on_chip] @ flux.at(points[on_chip]).T).T + 293e3 * np.ravel(fins.sum(1))
        for row in range(0, len(loads), 10):
            solutions[start + row : start + row + 10] = lu.solve(loads[row : row + 10].T).T
    return points, solutions


def _row(file: Path, degree: int, samples: int) -> list[str]:
    problem = _problem(file, degree)
    seconds, megabytes = in_new_process(_generate_and_fit, file, degree, samples)
    # Turn by turn, so that a busy moment of the machine slows both.
    turns = [
        (timed(_generate_anew, file, degree, samples)[0], timed(_scikit_fem, file, problem, samples)[0])
        for _ in range(REPEATS if samples * problem.geometry.unknowns < 1e8 else 1)
    ]
    ours, theirs = np.median(turns, axis=0)
    data, (points, solved) = _generate(file, degree, CHECKED), _scikit_fem(file, problem, CHECKED)
    at_nodes = solved[:, KDTree(points).query(data.layout.nodes.points)[1]]
    difference = np.abs(at_nodes - data.u).max() / np.abs(data.response).max()
    sizes = sum(len(mesh.vertices) for mesh in problem.geometry.meshes), degree, problem.geometry.unknowns, samples
    costs = seconds, megabytes, ours, theirs, theirs / ours
    return [*map(str, sizes), *map(number, costs), f"{difference:.0e}"]


def measure() -> list[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for cells, degree, samples in SIZES:
            file = Path(folder, f"{cells}.msh")
            meshio.gmsh.write(file, heat_sink(cells), "2.2")
            rows.append(_row(file, degree, samples))
    header = [
        "vertices",
        "degree",
        "unknowns",
        "samples",
        "generate and fit, s",
        "peak MB",
        "generate, s",
        "scikit-fem, s",
    ]
    return [Table("", [*header, "scikit-fem ÷ ours", "largest difference"], rows)]
