"""Data generation for vortex-2d, against one Nutils solve per sample and against scikit-fem."""

from typing import Any

import numpy as np
import skfem
import treelog
from nutils import function, mesh, solver
from scipy.sparse.linalg import splu

import pgvarmion as pg
from benchmarks.common import error_pct, generate_anew, timed
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.line import gauss
from pgvarmion.problem.input_kinds import FORCING, Input
from pgvarmion.problem.random_inputs import draw
from pgvarmion.workflow.report.tables import Table, number

PROBLEM = pg.Problem.from_file("vortex-2d")
SAMPLES, CHECKED = 4000, 10


def vortex(x: Any, y: Any) -> Any:
    swirl = 5 * np.exp((1 - 25 * (x - 0.75) ** 2 - 25 * (y - 0.75) ** 2) / 2)
    return np.stack([-(y - 0.75) * swirl, (x - 0.75) * swirl])


class NutilsLoop:
    """The way of Nutils' examples: one System with f as an argument, solved once for each sample."""

    def __init__(self) -> None:
        edges = np.linspace(0, 1, 50)
        topology, x = mesh.rectilinear([edges, edges])
        u, v = (topology.field(name, btype="spline", degree=3) for name in "uv")
        quadrature = topology.sample("gauss", 7)
        self.grid = Grid.from_rules([gauss(edges, 4)] * 2)
        self.where = tuple(np.abs(quadrature.eval(x)[:, :, None] - self.grid.nodes[0]).argmin(axis=2).T)
        f = quadrature.asfunction(function.Argument("f", (quadrature.npoints,)))
        form = 1e-3 * function.grad(u, x) @ function.grad(v, x) + (vortex(*x) @ function.grad(u, x) - f) * v
        boundary = topology.boundary.integral(u**2 * function.J(x), degree=6)
        self.constraints = solver.System(boundary, trial="u").solve_constraints(droptol=1e-15)
        self.system = solver.System(quadrature.integral(form * function.J(x)), trial="u", test="v")
        self.output = topology.locate(x, PROBLEM.node_grid.points, eps=1e-10).bind(u)

    def __call__(self, samples: int) -> np.ndarray:
        solutions = []
        for f in draw(PROBLEM, "train", 0, range(samples))[Input(FORCING)].on(self.grid):
            solved = self.system.solve(arguments={"f": f[self.where]}, constrain=self.constraints)
            solutions.append(function.eval(self.output, arguments=solved))
        return np.array(solutions)


def scikit_fem(elements: int, samples: int) -> np.ndarray:
    """Biquadratic elements, factored once. The load is the mass matrix times f at the element nodes."""
    edges = np.linspace(0, 1, elements + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(edges, edges), skfem.ElementQuad2())

    def form(u: Any, v: Any, w: Any) -> Any:
        return 1e-3 * (u.grad * v.grad).sum(axis=0) + (vortex(*w.x) * u.grad).sum(axis=0) * v

    stiffness, mass = (skfem.BilinearForm(each).assemble(basis) for each in (form, lambda u, v, _: u * v))
    free = basis.complement_dofs(basis.get_dofs())
    lu = splu(stiffness[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    output, load = basis.probes(PROBLEM.node_grid.points.T).tocsr()[:, free], mass[free]
    grid = Grid.on_box(PROBLEM.box, [2 * elements + 1] * 2, "uniform")
    where = np.ravel_multi_index(tuple(np.rint(2 * elements * basis.doflocs).astype(int)), grid.shape)
    blocks = []
    for start in range(0, samples, 100):
        f = draw(PROBLEM, "train", 0, range(start, min(start + 100, samples)))[Input(FORCING)]
        f.on(PROBLEM.sensor_grid)  # a data set needs these too
        blocks.append((output @ lu.solve(load @ flat(f.on(grid))[:, where].T)).T)
    return np.concatenate(blocks)


def measure() -> list[Table]:
    truth = pg.generate(PROBLEM.with_mesh_settings(elements=3 * PROBLEM.geometry.elements[0]), CHECKED)
    ours, data = timed(generate_anew, PROBLEM, SAMPLES, repeats=3)
    accuracy = error_pct(data.u[:CHECKED], truth)
    with treelog.set(treelog.NullLog()):
        loop = NutilsLoop()
        loop(1)  # Nutils compiles on the first call
        looped, by_loop = timed(loop, CHECKED)
    elements = next(n for n in range(20, 200, 4) if error_pct(scikit_fem(n, CHECKED), truth) <= accuracy)
    factored, by_skfem = timed(scikit_fem, elements, SAMPLES)
    results = (
        ("pgvarmion, 49 × 49 cubic spline elements", ours / SAMPLES, data.u),
        ("one Nutils solve per sample, the same elements", looped / CHECKED, by_loop),
        (f"scikit-fem factored once, {elements} × {elements} biquadratic elements", factored / SAMPLES, by_skfem),
    )
    rows = [
        [name, number(1e3 * each), number(each * SAMPLES / ours), number(error_pct(u[:CHECKED], truth))]
        for name, each, u in results
    ]
    return [Table("", ["method", "ms a sample", "time ÷ ours", "error against a 3 × finer mesh, %"], rows)]
