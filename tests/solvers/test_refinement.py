"""The search for a mesh, against closed forms. No test here states a mesh, unless it is about one that is stated."""

import json

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, UNRESOLVED_GRADIENT, may_warn, warns
from meshes import box_file
from scipy.special import erfc
from support import true_psi

import pgvarmion as pg
from benchmarks.known_solutions import trial
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.diagnostics import Kind
from pgvarmion.geometry.line import gauss
from pgvarmion.solvers import refine, solver
from pgvarmion.solvers.meshes import spline_mesh
from pgvarmion.solvers.samples.discretisation_checks import output_nodes

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}
SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1}
INSULATED = {"transfer": 0}
WALL = {"dirichlet": {"left": 1, "right": 0}, "robin": {"top": INSULATED, "bottom": INSULATED}}
WALL |= {"outputs": {"q": {"flux": "right"}}}
SMALL = {"sensors": 12, "nodes": 24, "forcing": {"terms": 2}}


@pytest.fixture(autouse=True)
def forget_searches():
    refine._kept_searches.cache_clear()


@pytest.fixture
def assemblies(monkeypatch):
    """The list of all solvers that get made."""
    made, original = [], solver.Solver.__init__
    monkeypatch.setattr(
        solver.Solver, "__init__", lambda *args, **more: made.append(args[0]) or original(*args, **more)
    )
    return made


def where(tmp_path, kind):
    return {"mesh": box_file(tmp_path / "square.msh", 2, 10)} if kind == "file" else {"domain": SQUARE["domain"]}


@pytest.mark.parametrize("index", [*range(15), *(pytest.param(n, marks=pytest.mark.slow) for n in range(15, 40))])
def test_random_problems_with_known_solutions(index):
    assert trial(seed=0, index=index).error < 0.02


@pytest.mark.parametrize("kind", ["box", "file"])
@pytest.mark.parametrize("kappa", [1e-2, 1e-4, 1e-6])
def test_eriksson_johnson_is_right_inside_its_layer_and_outside(tmp_path, kappa, kind):
    keys = {
        "diffusion": kappa,
        "velocity": [1, 0],
        "dirichlet": {"left": "sin(pi*y)", "right": 0, "top": 0, "bottom": 0},
    }
    x = np.r_[0.3, 0.7, 0.9, 1 - kappa * np.array([5, 2, 1, 0.3])]
    slow, fast = np.sort(np.roots([kappa, -1, -kappa * np.pi**2]))
    u = pg.solve(where(tmp_path, kind) | keys, 0, np.c_[x, np.full(len(x), 0.5)])
    assert u == pytest.approx(np.exp(slow * x) - np.exp(slow + fast * (x - 1)), abs=0.005)


@pytest.mark.slow
def test_fast_flow_past_a_cylinder_has_boussinesqs_layer(tmp_path):
    """In the coordinates of the potential flow, the cylinder is a plate, whose layer is an error function."""

    def half_ring(unit):
        radii, angles = 0.25 * 4 ** unit[:, 0], np.pi * unit[:, 1]
        return np.c_[radii * np.cos(angles), radii * np.sin(angles)]

    mesh = {"file": box_file(tmp_path / "ring.msh", 2, 12, half_ring, order=2)}
    velocity = ["1 - 0.0625*(x^2 - y^2)/(x^2 + y^2)^2", "-0.125*x*y/(x^2 + y^2)^2"]
    robin = {"top": INSULATED, "bottom": INSULATED, "right": {"transfer": "1e6 if x < 0 else 0", "ambient": 0}}
    z = np.outer([0.252, 0.255, 0.26, 0.3, 0.6], np.exp(1j * np.array([1.2, 1.8, 2.6]))).ravel()
    keys = {"mesh": mesh, "diffusion": 1e-4, "velocity": velocity, "dirichlet": {"left": 1}, "robin": robin}
    true = erfc(np.sqrt(z + 0.0625 / z + 0.5).imag / 1e-2)
    assert pg.solve(keys, 0, np.c_[z.real, z.imag]) == pytest.approx(true, abs=0.01)


@pytest.mark.slow
def test_a_step_that_a_slanted_flow_carries_does_not_disturb_the_values_beside_it():
    keys = SQUARE | {"diffusion": 1e-7, "velocity": [1, 0.5], "dirichlet": {"left": "y > 0.3"}}
    assert pg.solve(keys, 0, [[0.6, 0.7], [0.6, 0.5], [0.9, 0.2]]) == pytest.approx([1, 0, 0], abs=0.005)


@warns(COARSE_MESH)
def test_a_fixed_mesh_file_is_stabilised_and_its_psi_is_the_adjoint(tmp_path):
    keys = {
        "mesh": {"file": box_file(tmp_path / "square.msh", 2, 16), "degree": 2},
        "diffusion": 1e-5,
        "velocity": [1, 0],
    }
    keys |= {"dirichlet": {"left": 0, "right": 0}, "robin": WALL["robin"]}
    assert pg.solve(keys, 1, [[0.2, 0.5], [0.4, 0.3]]) == pytest.approx([0.2, 0.4], abs=0.02)
    x, weights = gauss(np.linspace(0, 1, 60), 3)
    points, weights = np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2), np.outer(weights, weights).ravel()
    (psi,), u = pg.weighting_functions(keys, "sines-1", points), pg.solve(keys, "1 + x*y", points)
    phi = 2**0.5 * np.sin(np.pi * points[:, 0])
    assert (1 + points.prod(axis=1)) * psi @ weights == pytest.approx(u * phi @ weights, rel=1e-3)


def test_the_true_psi_has_its_layer_where_the_flow_enters():
    """−κ ψ″ − ψ′ = √2 sin(πx) gives √2 (1 + cos(πx)) / π, apart from a layer at x = 0. The data's mesh holds it too."""
    keys, x = ROD | {"diffusion": 1e-6, "velocity": [1]}, np.array([[1e-6], [0.2], [0.5]])
    true = pytest.approx(2**0.5 / np.pi * (1 + np.cos(np.pi * x.T) - 2 * np.exp(-x.T / 1e-6)), abs=1e-3)
    assert pg.weighting_functions(keys, "sines-1", x) == true
    with may_warn(Kind.NODES_ERROR):
        data = pg.generate(keys, 1)
    assert true_psi(data, trial_basis("sines-1", data)).psi.at(x) == true


def test_waves_along_one_axis_refine_only_that_axis():
    keys = SQUARE | {"reaction": -(70**2), "robin": WALL["robin"], "dirichlet": {"left": 0, "right": "sin(70)"}}
    problem = pg.Problem.from_dict(keys)
    assert pg.solve(problem, 0, [[0.9, 0.5]]) == pytest.approx(np.sin(63), abs=0.005)
    along_x, along_y = refine.search_of(problem, refine.Known()).latest.elements
    assert along_x > along_y == 49


@pytest.mark.parametrize("kind", ["box", "file"])
@pytest.mark.parametrize(
    ("diffusion", "resistance"),
    [
        ("1e-3 if abs(x - 0.5) < t/2 else 1", 4.996),
        ("1e-6 if abs(x - 0.37) < 2e-6 else 1", 5),
        ("1e-3 if abs(x - 0.5 - 0.01*y) < 0.002 else 1", 4.996),
        ("1 / (1 + 1000 * exp(-((x - 0.5) / 0.002)^2))", 1 + 2 * np.pi**0.5),
    ],
    ids=["moved by a parameter", "very thin", "tilted", "smooth"],
)
def test_a_thin_film_has_its_resistance(tmp_path, diffusion, resistance, kind):
    keys = where(tmp_path, kind) | WALL | {"diffusion": diffusion, "parameters": {"t": {"range": [0.001, 0.02]}}}
    assert pg.outputs(keys, 0, parameters={"t": 0.004})["q"] == pytest.approx(1 / resistance, rel=0.003)


def test_a_film_in_a_field_has_its_resistance():
    keys = SQUARE | WALL | {"diffusion": "k", "fields": {"k": {"range": [1e-3, 1]}}}
    film = "1e-3 if abs(x - 0.5 - 0.01*y) < 0.002 else 1"
    assert pg.outputs(keys, 0, fields={"k": film})["q"] == pytest.approx(1 / 4.996, rel=0.003)


def test_a_fixed_mesh_that_misses_a_film_gets_a_warning():
    keys = SQUARE | WALL | {"diffusion": "1e-3 if abs(x - 0.51 - 0.001*y) < 2e-4 else 1", "mesh": {"elements": 10}}
    with pytest.warns(pg.AccuracyWarning, match="does not resolve the output q.* leave out mesh.elements"):
        pg.outputs(keys, 0)


def test_the_flux_on_a_curved_interface_is_that_of_one_side():
    """Around a disc of radius 0.2 that conducts 100 times better, the normal flux is continuous."""
    square, inside = "((x - 0.5)^2 + (y - 0.5)^2)", 2 / 101
    u = f"(x - 0.5) * ({inside} if {square} < 0.04 else 1 - {0.04 * 99 / 101} / {square})"
    keys = SQUARE | {"diffusion": f"100 if {square} < 0.04 else 1"}
    keys |= {"dirichlet": dict.fromkeys(["left", "right", "top", "bottom"], u)}
    normals = np.c_[np.cos(angles := np.linspace(0, 1, 20)), np.sin(angles)]
    flux = pg.solve(keys, 0, 0.5 + (0.2 - 1e-9) * normals, quantity="flux")
    assert np.sum(flux * normals, axis=1) == pytest.approx(-100 * inside * normals[:, 0], rel=0.05)


def thick_pipe(tmp_path, count, poisson):
    """A quarter of a pipe with the radii 1 and 2, under the pressure 1."""

    def ring(unit):
        return (1 + unit[:, :1]) * np.c_[np.cos(np.pi / 2 * unit[:, 1]), np.sin(np.pi / 2 * unit[:, 1])]

    keys = {"mesh": box_file(tmp_path / "pipe.msh", 2, count, ring, order=2), "sources": {"p": {"pressure": "left"}}}
    keys |= {"elasticity": {"young": 1e6, "poisson": poisson, "plane": "strain"}}
    return pg.Problem.from_dict(keys | {"dirichlet": {"top": {"x": 0}, "bottom": {"y": 0}}})


@pytest.mark.parametrize("poisson", [0.3, 0.499])
def test_a_stress_field_is_lames_even_for_rubber(tmp_path, poisson):
    pipe = thick_pipe(tmp_path, 8, poisson)
    stress, squares = (
        pg.solve(pipe, sources={"p": 1}, quantity="stress"),
        np.sum(output_nodes(pipe).points ** 2, axis=1),
    )
    assert np.linalg.eigvalsh(stress) == pytest.approx(np.c_[1 - 4 / squares, 1 + 4 / squares] / 3, abs=0.04)


def test_values_at_points_are_right_on_a_mesh_of_two_cells(tmp_path):
    keys = {"mesh": box_file(tmp_path / "square.msh", 2, 1), "diffusion": 1}
    points = np.array([[0.3, 0.4], [0.05, 0.5]])
    u = pg.solve(keys, "5*pi^2 * sin(2*pi*x) * sin(pi*y)", points)
    assert u == pytest.approx(np.sin(np.pi * points * [2, 1]).prod(axis=1), abs=0.005)


def test_an_infinite_gradient_gets_a_warning_and_is_searched_for_once(assemblies):
    keys, points = SQUARE | {"dirichlet": {"left": 1}}, [[0, 0], [0.5, 0.5]]
    with warns(UNRESOLVED_GRADIENT):
        first = pg.solve(keys, 0, points, quantity="gradient")
    assemblies.clear()
    with pytest.warns(pg.AccuracyWarning, match=r"gradient at \[0.0, 0.0\].* may be infinite"):
        assert np.array_equal(pg.solve(keys, 0, points, quantity="gradient"), first)
    assert first[1] == pytest.approx([-0.8346, 0], abs=0.003)
    assert not assemblies


def test_an_infinite_flux_gets_a_warning():
    with pytest.warns(pg.AccuracyWarning, match="output q.* may be infinite"):
        pg.outputs(SQUARE | {"dirichlet": {"left": 1}, "outputs": {"q": {"flux": "left"}}}, 0)


def test_repeated_solves_search_once(assemblies):
    keys = ROD | {"reaction": -(2000**2)}
    pg.solve(keys, 1, [[0.3]])
    assert len(assemblies) > 2
    assemblies.clear()
    assert pg.solve(keys, "x", [[0.6]]) == pytest.approx((np.sin(1200) / np.sin(2000) - 0.6) / 4e6, rel=0.01)
    assert not assemblies


def test_the_size_limit_is_a_refusal_that_names_the_cause(monkeypatch):
    monkeypatch.setattr(spline_mesh, "_SEARCH_LIMITS", (4000,) * 3)
    for call in (lambda keys: pg.solve(keys, 1, [[0.3]]), lambda keys: pg.generate(keys, 1)):
        with pytest.raises(pg.InputError, match=r"no mesh with up to 4000 unknowns .* 1.59e\+03 waves"):
            call(ROD | {"reaction": -1e8})


def fin_loss(k, h, half=0.005, length=0.02):
    """The heat through the root of a rectangular fin, by separation of variables."""
    roots = (n := np.arange(50_000)) * np.pi + 0.5
    for _ in range(100):
        roots = (roots + n * np.pi + np.arctan(h * half / k / roots)) / 2
    t, b = np.tanh(roots / half * length), h / k * half / roots
    return -160 * k * np.sum(2 * np.sin(roots) ** 2 / (roots + np.sin(2 * roots) / 2) * (t + b) / (1 + b * t))


FIN = SMALL | {"domain": {"x": [0, 0.02], "y": [0, 0.01]}, "diffusion": "k", "dirichlet": {"left": 100}}
FIN |= {
    "robin": {face: {"transfer": "h", "ambient": 20} for face in ("top", "bottom", "right")},
    "outputs": {"Q": {"flux": "left"}},
}
FIN |= {"parameters": {"k": {"range": [0.2, 400], "scale": "log"}, "h": {"range": [5, 5000], "scale": "log"}}}


def test_the_mesh_of_a_family_serves_its_mixed_corners():
    data = pg.generate(FIN | {"nodes": 40}, 1)
    found = solver.solver_of_data(data)
    setting = {"k": 0.2, "h": 5000}
    (loss,) = found.outputs.functionals(setting) @ np.r_[found.at(setting).offset.coefficients.ravel(), 1]
    assert loss == pytest.approx(fin_loss(**setting), rel=0.01)


def test_a_fixed_mesh_is_checked_at_the_mixed_corners():
    with warns(COARSE_MESH) as caught:
        pg.generate(FIN | {"mesh": {"elements": [10, 5], "degree": 2}}, 1)
    assert max(each.size for each in caught[0].message.diagnostics if each.subject == "Q") > 0.3


def test_data_is_right_wherever_a_parameter_puts_an_interface():
    keys = ROD | {"diffusion": "1e-3 if abs(x - a) < 0.005 else 1", "parameters": {"a": {"range": [0.2, 0.8]}}}
    keys |= {
        "dirichlet": {"left": 1},
        "outputs": {"q": {"flux": "right"}},
        "forcing": {"amplitude": 1e-6},
        "nodes": 1000,
    }
    assert pg.generate(keys, 100).outputs["q"] == pytest.approx(1 / 10.99, rel=0.02)


@pytest.mark.parametrize("kind", ["box", "file", "slanted"])
def test_a_found_mesh_is_stored_shown_and_the_same_for_all_data(command, tmp_path, kind):
    keys = {"diffusion": 0.01, "velocity": [1, 0], "forcing": {"terms": 2}} | where(tmp_path, kind)
    keys |= {"diffusion": "0.02 if x + y < 0.9 else 0.1"} if kind == "slanted" else {}
    with may_warn(Kind.NODES_ERROR):
        pg.generate(keys, 3).save("first.h5")
        refine._kept_searches.cache_clear()
        pg.solve(keys, "exp(-((x - 0.3)^2 + (y - 0.5)^2) / 1e-4)", [[0.3, 0.5]])
        other = pg.generate(keys, 2, seed=5, dataset="test-sines")
        status, shown = command("inspect", "first.h5", "--verify")
    origin = pg.Dataset.from_file("first.h5").origin
    assert origin["solver_mesh_recipe"] == other.origin["solver_mesh_recipe"] != {}
    assert status == 0
    assert json.dumps(origin["solver_mesh"]) in shown
