"""The Petrov-Galerkin structure, the files and the commands of problems whose solutions have components."""

import meshio
import numpy as np
import pytest
import torch
from support import pooled_error, ratio_to_projection

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.analysis.scores import psi_errors
from pgvarmion.solvers.samples.random_samples import random_inputs, right_sides, solutions
from pgvarmion.solvers.solver import Solver

BOX = {
    "domain": {"x": [0, 2], "y": [0, 1]},
    "mesh": {"elements": 12},
    "sensors": 12,
    "nodes": 24,
    "forcing": {"terms": 2},
}
PLATE = BOX | {"elasticity": {"young": 9, "poisson": 0.3, "plane": "strain"}, "dirichlet": {"left": 0, "top": {"y": 0}}}
WAVES = BOX | {"diffusion": 1, "velocity": [1, 0], "reaction": "-9 - 1j", "robin": {"right": {"transfer": "-3j"}}}


@pytest.mark.parametrize("keys", [PLATE | {"neumann": ["right"]}, WAVES, WAVES | {"norm": "H1"}, "bracket-2d"])
def test_the_true_weighting_functions_give_the_projection(keys):
    problem = pg.Problem.from_file(keys) if isinstance(keys, str) else pg.Problem.from_dict(keys)
    solver, basis = Solver(problem), trial_basis("pod-8", pg.generate(problem, 20))
    inputs, mass = random_inputs(solver, "test-grf-0.2", 1, range(3)), solver.layout.gram(basis)
    psi = flat(solver.operator.weighting_functions(basis).psi.coefficients)
    petrov_galerkin = np.linalg.solve(mass, psi @ right_sides(solver, inputs)[0].T)
    projection = np.linalg.solve(mass, solver.system.basis_load(basis) @ flat(solutions(solver, inputs).coefficients).T)
    print("psi", pooled_error(petrov_galerkin, projection))
    assert pooled_error(petrov_galerkin, projection) < 1e-8


@pytest.mark.parametrize("sensors", [{"count": 12, "rule": "gauss"}, 28])
@pytest.mark.parametrize("keys", [PLATE, WAVES])
def test_the_direct_fit_finds_the_true_weighting_functions(keys, sensors):
    problem = pg.Problem.from_dict(keys | {"forcing": {"kind": "grf", "length": 0.2}, "sensors": sensors})
    model = pg.fit(pg.generate(problem, 300), "pod-4")
    assert psi_errors(model, Solver(problem).operator.weighting_functions(model.basis), {}).max() < 0.02


@pytest.mark.parametrize(("name", "basis"), [("bracket-2d", "pod-40"), ("helmholtz-2d", "pod-120")])
def test_a_built_in_problem_is_fitted_to_its_projection_error(name, basis):
    problem = pg.Problem.from_file(name)
    model = pg.fit(pg.generate(problem, 400), basis)
    assert ratio_to_projection(model, pg.generate(problem, 20, dataset="test-sines")) < 1.05


def test_a_fixed_basis_has_a_set_of_functions_for_each_component():
    problem = pg.Problem.from_dict(PLATE)
    model = pg.fit(pg.generate(problem, 60), "splines-8")
    f = ["sin(pi*x/2) * sin(pi*y)", 0]
    assert pooled_error(model.predict(f), pg.solve(problem, f)) < 0.02


@pytest.mark.parametrize("young", ["E", "exp(E * x / 4)"])
def test_the_reduced_model_gives_stresses_that_are_differentiable(young):
    keys = {"elasticity": {"young": young, "poisson": "nu", "plane": "stress"}, "forcing": {"terms": 1}}
    keys |= {
        "parameters": {"E": {"range": [1, 3]}, "nu": {"range": [0.1, 0.4]}},
        "dirichlet": {"left": {"x": 0}, "top": {"y": "0.1 * nu"}},
    }
    keys |= {"sources": {"pull": {"face": "right", "direction": [1, 0], "range": [0, 2]}}}
    outputs = {"peak": {"max": "domain", "quantity": "von-mises"}, "tip": {"mean": "right", "component": "x"}}
    problem = pg.Problem.from_dict(BOX | keys | {"outputs": outputs | {"hold": {"flux": "left", "component": "x"}}})
    model, pull = pg.fit(pg.generate(problem, 120)), torch.tensor(1.5, dtype=torch.float64, requires_grad=True)
    inputs = {"parameters": {"E": 2.2, "nu": 0.33}, "sources": {"pull": 1.5}}
    true = pg.outputs(problem, **inputs)
    assert model.outputs(**inputs) == pytest.approx(true, rel=0.005)
    assert (
        pooled_error(model.predict(**inputs, quantity="stress"), pg.solve(problem, **inputs, quantity="stress")) < 0.01
    )
    model.outputs(**inputs | {"sources": {"pull": pull}})["peak"].backward()
    assert float(pull.grad) == pytest.approx(true["peak"] / 1.5, rel=0.01)


def test_a_displacement_can_be_differentiated_by_the_points():
    model, points = (
        pg.fit(pg.generate(pg.Problem.from_dict(PLATE), 40)),
        torch.tensor([[0.7, 0.2], [1.5, 0.6]]).double(),
    )
    model.predict([1, "x"], points=points.requires_grad_())[:, 1].sum().backward()
    expected = model.predict([1, "x"], points=points.detach().numpy(), quantity="gradient")[:, 1]
    np.testing.assert_allclose(points.grad, expected)


def test_the_commands_write_vectors_and_stresses(command):
    words = "bracket-2d", "--source", "weight=5e4", "--f", "0, -7.7e4"
    assert "deflection = -7." in command("solve", *words)[1]
    expected = pg.solve(pg.Problem.from_file("bracket-2d"), [0, -7.7e4], sources={"weight": 5e4})
    for name in ("u.vtu", "u.h5", "u.png"):
        assert command("solve", *words, "-o", name)[0] == 0
    assert command("inspect", "u.h5", "--vtu", "again.vtu")[0] == 0
    for name in ("u.vtu", "again.vtu"):
        np.testing.assert_allclose(meshio.read(name).point_data["u"], np.pad(expected, [(0, 0), (0, 1)]))
    with pytest.warns(pg.AccuracyWarning, match=r"stress at \[0.0, .* may be infinite"):  # where the clamp ends
        assert command("solve", *words, "--quantity", "stress", "-o", "stress.vtu")[0] == 0
    assert set(meshio.read("stress.vtu").point_data) == {"stress_xx", "stress_xy", "stress_yx", "stress_yy"}


def test_the_commands_write_both_parts_of_a_wave(command):
    assert "j" in command("solve", "helmholtz-2d", "--f", "1 + 2j * x")[1]
    expected = pg.solve(pg.Problem.from_file("helmholtz-2d"), "1 + 2j * x").ravel()
    for name in ("u.csv", "u.h5"):
        assert command("solve", "helmholtz-2d", "--f", "1 + 2j * x", "-o", name)[0] == 0
    table = np.genfromtxt("u.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["u_re"] + 1j * table["u_im"], expected)
    assert command("inspect", "u.h5", "--vtu", "u.vtu")[0] == 0
    np.testing.assert_allclose(meshio.read("u.vtu").point_data["u_im"], expected.imag)
