"""Nutils' matrix of a box, against the sum-factorised one, and its file."""

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import BSpline
from support import ROOT

import pgvarmion as pg
from pgvarmion.solvers import box_assembly
from pgvarmion.solvers.box_assembly import assemble, read_system, write_system
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.solvers.meshes.first_mesh import stated_mesh
from pgvarmion.solvers.solver import Solver

KINDS = ("isotropic", "anisotropic", "complex", "radial", "elastic", "axisymmetric")


def random_problem(kind, rng):
    """Smooth and jumping coefficients on a graded box, with a Robin face."""
    dimension = {"radial": rng.integers(1, 3), "elastic": rng.integers(2, 4), "axisymmetric": 2}.get(
        kind, rng.integers(1, 4)
    )
    axes = "xyz"[:dimension]

    def formula(level):
        axis, other = rng.choice(list(axes), 2)
        wave = f"{level} + 0.3 * sin({rng.uniform(1, 5):.3f} * {axis}) + 0.2 * ({other} < {rng.uniform(0.6, 0.9):.3f})"
        return f"({wave}) * (1 + 0.3j)" if kind == "complex" else wave

    keys = {"domain": {axis: [rng.uniform(0, 0.5), rng.uniform(1, 2)] for axis in axes}, "reaction": formula(1)}
    keys["mesh"] = {"elements": rng.integers(2, 4, dimension).tolist(), "grading": {"right": rng.uniform(1, 9)}}
    keys["mesh"]["degree"] = int(rng.integers(1, 3 if dimension == 3 else 6))
    if kind in ("radial", "axisymmetric"):
        keys["coordinates"] = "spherical" if dimension == 1 else "cylindrical"
    if kind in ("elastic", "axisymmetric"):
        plane = {"plane": rng.choice(["stress", "strain"]).item()} if (kind, dimension) == ("elastic", 2) else {}
        material = {"young": formula(2), "poisson": "0.1 + 0.1 * x"} | plane
        return keys | {"elasticity": material, "robin": {"top": {"transfer": formula(1)}}}
    across = formula(0)
    matrix = [[formula(5) if row == column else across for column in axes] for row in axes]
    keys |= {"diffusion": matrix if kind == "anisotropic" else formula(1), "velocity": [formula(0) for _ in axes]}
    return keys | {"robin": {"right": {"transfer": formula(1), "ambient": formula(3)}}}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
@pytest.mark.parametrize("kind", KINDS)
def test_nutils_and_sum_factorisation_give_the_same_equations(kind, seed):
    problem = pg.Problem.from_dict(random_problem(kind, np.random.default_rng([seed, KINDS.index(kind)])))
    ours, theirs = Solver(problem).system.equations({}), assemble(stated_mesh(problem))
    assert abs(theirs.matrix - ours.matrix).max() < 1e-12 * abs(ours.matrix).max()
    assert theirs.load == pytest.approx(ours.load, abs=1e-11)


def test_a_large_box_is_assembled_in_slices(monkeypatch):
    problem = pg.Problem.from_dict(
        {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": "1 + x*y", "mesh": {"elements": 3}}
    )
    monkeypatch.setattr(box_assembly, "_ENTRIES_AT_ONCE", 300)
    assert abs(assemble(stated_mesh(problem)).matrix - Solver(problem).system.equations({}).matrix).max() < 1e-13


@pytest.mark.parametrize("name", ["diffusion-1d", "advection-1d", "vortex-2d"])
def test_the_stored_system_gives_the_papers_data(name, tmp_path):
    problem = pg.Problem.from_file(name)
    write_system(tmp_path / "system.h5", Solver(problem))
    (data,) = generate_blocks(Solver(problem, assembled=read_system(tmp_path / "system.h5")), "train", 0, range(1, 6))
    expected = pg.generate(problem, 6).u[1:]
    assert np.abs(data.u - expected).max() < 1e-9 * np.abs(expected).max()


def test_a_solver_uses_the_equations_that_it_is_given():
    problem = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 8}})
    stiffer = assemble(stated_mesh(problem.restored(problem.definition | {"diffusion": "2"})))
    responses = [Solver(problem, assembled=each).operator.responses(np.ones((1, 11))) for each in (None, stiffer)]
    assert responses[0].any() and responses[1] == pytest.approx(responses[0] / 2)


def test_a_stored_system_is_solved_by_what_the_manual_says():
    """The file is for −u″ = 0 with u(0) = 1 and u′(1) = 5 − u(1), so u = 1 + 2x."""
    with h5py.File(ROOT / "tests/stored/nutils/system.h5") as file:
        matrix = sparse.csr_array(tuple(file[f"matrix_{name}"][()] for name in ("data", "indices", "indptr"))).toarray()
        u, load, knots, degree = file["constraints"][()], file["load"][()], file["knots_x"][()], file.attrs["degree"]
    free = np.isnan(u)
    u[free] = np.linalg.solve(matrix[free][:, free], (load - matrix @ np.nan_to_num(u))[free])
    assert BSpline(knots, u, degree)([0.3, 1]) == pytest.approx([1.6, 3])
