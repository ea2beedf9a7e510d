"""Problems from users' Nutils forms."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
from nutils import function, mesh
from support import ROOT

import pgvarmion as pg
from benchmarks.nutils_forms import CASES, error_of, petrov_galerkin_error, ratio_to_floor
from pgvarmion.solvers.solver import shared_solver


def stiffness(topology, x, degree=6):
    """The form ∫ κ ∇u·∇w, for scalars and vectors."""

    def form(u, w, kappa=1):
        products = np.ravel(function.grad(u, x) * function.grad(w, x)).sum()
        return topology.integral(kappa * products * function.J(x), degree=degree)

    return form


def held_on(boundary, basis, x, value=0):
    """Constraints that give u a constant value on a boundary, for a basis whose functions sum to 1."""
    return np.where(boundary.integrate(basis**2 * function.J(x), degree=6) > 1e-14, value, np.nan)


def box(*counts, degree=2):
    topology, x = mesh.rectilinear([np.linspace(0, 1, count + 1) for count in counts])
    return topology, x, topology.basis("spline", degree=degree)


def poisson(topology, x, basis, held="", **keys):
    boundary = topology.boundary[held] if held else topology.boundary
    return pg.Problem.from_nutils(topology, x, basis, stiffness(topology, x), held_on(boundary, basis, x), **keys)


LINE, X, BASIS = box(8)
ENDS = np.r_[0, np.full(8, np.nan), 0]
LAPLACE = stiffness(LINE, X)


def ring(elements=4):
    """The half of the ring 1 < r < 2 above the x axis. `left` is its inner edge."""
    topology, (r, angle) = mesh.rectilinear([np.linspace(1, 2, elements + 1), np.linspace(0, np.pi, elements + 1)])
    return topology, r * np.stack([np.cos(angle), np.sin(angle)]), topology.basis("spline", degree=3)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_an_example_converges_and_is_learned(name):
    case = CASES[name]
    coarse, fine = case.elements[-3:-1]
    problem = case.make(coarse)
    assert error_of(case, problem) / error_of(case, case.make(fine)) > (fine / coarse) ** (case.order - 0.35)
    assert petrov_galerkin_error(case, problem) < 1e-8
    model = pg.fit(pg.generate(problem, 300), "pod-10", "pg-varmion-direct")
    assert ratio_to_floor(model, pg.generate(problem, 30, dataset="test-sines")) < 1.1


@pytest.mark.parametrize("counts", [(30,), pytest.param((12, 10), marks=pytest.mark.slow)])
def test_a_form_gives_what_the_same_problem_file_gives(counts):
    topology, x, basis = box(*counts, degree=3)

    def form(u, w, k):
        flow = topology.integral(3 * function.grad(u, x)[0] * w * function.J(x), degree=7)
        return flow + stiffness(topology, x, 7)(u, w, k * (1 + x[0]))

    point = [0.4] * len(counts)
    shared = {"neumann": ["right"], "parameters": {"k": {"range": [1, 2]}}, "norm": "H1", "forcing": {"terms": 3}}
    shared["outputs"] = {"a": {"mean": "right"}, "b": {"point": point}, "c": {"integral": "domain"}}
    held = topology.boundary["left" if len(counts) == 1 else "left,bottom,top"]
    ours = pg.Problem.from_nutils(topology, x, basis, form, held_on(held, basis, x), **shared)
    keys = {"domain": dict.fromkeys("xy"[: len(counts)], (0, 1)), "mesh": {"elements": counts}}
    keys |= {"diffusion": "k * (1 + x)", "velocity": [3, 0][: len(counts)]}
    theirs = pg.Problem.from_dict(keys | shared)
    first, second = (pg.generate(each, 30) for each in (ours, theirs))
    assert np.array_equal(first.f, second.f) and first.u == pytest.approx(second.u, abs=1e-9)
    assert all(first.outputs[name] == pytest.approx(second.outputs[name], abs=1e-9) for name in "abc")
    first_psi, second_psi = (pg.weighting_functions(each, "sines-3", [point], {"k": 2}) for each in (ours, theirs))
    assert first_psi == pytest.approx(second_psi, rel=1e-7)
    models, inputs = [pg.fit(each, "pod-4") for each in (first, second)], ("exp(x)", {"right": 1}, {"k": 1.2})
    assert [each.record["model"] for each in models] == ["pg-varmion-reduced"] * 2
    assert models[0].predict(*inputs, check=False) == pytest.approx(models[1].predict(*inputs, check=False), abs=1e-5)
    assert models[0].outputs(*inputs, check=False) == pytest.approx(models[1].outputs(*inputs, check=False), rel=1e-6)
    assert models[0].estimate_error(*inputs) == pytest.approx(models[1].estimate_error(*inputs), rel=0.02)


@pytest.fixture(scope="module")
def pipe():
    """u = 5 inside, a flux or a source outside, and insulated ends: u = 5 + 2 η log(r) / k."""
    topology, x, basis = ring()
    keys = {"neumann": ["right"], "sources": {"heater": {"face": "right"}}, "nodes": 16, "forcing": {"terms": 2}}
    keys |= {
        "outputs": {"wall": {"mean": "right"}, "peak": {"max": "domain"}},
        "parameters": {"kappa": {"range": [1, 3]}},
    }
    constraints = held_on(topology.boundary["left"], basis, x, 5)
    return pg.Problem.from_nutils(topology, x, basis, stiffness(topology, x), constraints, **keys)


def test_a_curved_domain_has_its_loads_outputs_and_gradients(pipe):
    inputs, points = {"parameters": {"kappa": 2}}, np.array([[0, 1.5], [1.2, 1.6], [-1, 0]])
    radii = np.hypot(*points.T)
    assert pg.solve(pipe, 0, points, {"right": 1}, **inputs) == pytest.approx(5 + np.log(radii), abs=1e-4)
    gradient = pg.solve(pipe, 0, points, {"right": 1}, quantity="gradient", **inputs)
    assert gradient == pytest.approx(points / radii[:, None] ** 2, abs=3e-3)
    expected = dict.fromkeys(("wall", "peak"), 5 + np.log(2))
    assert pg.outputs(pipe, sources={"heater": 2 * np.pi}, **inputs) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(pg.InputError, match="outside the domain"):
        pg.solve(pipe, 0, [[0, 0.5]], **inputs)
    with pytest.raises(pg.InputError, match=r"not known .* for a Nutils form"):
        pg.solve(pipe, 0, points, quantity="flux", **inputs)


@pytest.mark.slow
def test_its_files_and_exports_need_neither_the_form_nor_nutils(pipe, tmp_path):
    data = pg.generate(pipe, 60)
    model = pg.fit(data, "pod-20")
    inputs = {"sources": {"heater": 2 * np.pi}, "parameters": {"kappa": 2}}
    assert model.outputs(**inputs, check=False)["wall"] == pytest.approx(5 + np.log(2), abs=1e-4)
    data.save(tmp_path / "data.h5")
    model.save(tmp_path / "model.h5")
    code = f"""if True:
        import sys, pgvarmion as pg
        model, data = pg.load("model.h5"), pg.Dataset.from_file("data.h5")
        print(*model.predict(**{inputs}, points=[[0, 1.5]], check=False))
        for name in ("model.html", "model.npz", "model.onnx"):
            model.export(name)
        for each in (model, data):
            each.plot().savefig("picture.png")
        assert "nutils" not in sys.modules
        assert pg.fit(data, "pod-5").record["model"] == "pg-varmion-direct"
    """
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(5 + np.log(1.5), abs=2e-3)
    assert "u" in [each.name for each in onnxruntime.InferenceSession(tmp_path / "model.onnx").get_outputs()]
    with pytest.raises(pg.InputError, match="stored data of a Nutils form"):
        pg.fit(pg.Dataset.from_file(tmp_path / "data.h5"), model="pg-varmion-reduced")


def test_it_is_described_drawn_and_copied(pipe):
    assert "a Nutils form on 49 basis functions" in str(pipe) and "16 elements" in str(pipe)
    legend = [text.get_text() for text in pipe.plot().axes[0].get_legend().get_texts()]
    assert [each.partition(":")[0] for each in legend] == ["constrained", "rest", "right"]
    inputs = {"points": [[0, 1.5]], "flux": {"right": 1}, "parameters": {"kappa": 2}}
    for other in (copy.deepcopy(pipe), pickle.loads(pickle.dumps(pipe))):
        shared_solver(pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1}))  # forgets the solver of the pipe
        assert pg.solve(other, **inputs) == pytest.approx([5 + np.log(1.5)], abs=1e-4)


def test_stored_files_of_a_form_still_open():
    """They are for −u″ = f with u = 0 at both ends."""
    data, model = (
        pg.Dataset.from_file(ROOT / "tests/stored/nutils/dataset.h5"),
        pg.load(ROOT / "tests/stored/nutils/model.h5"),
    )
    assert data.origin["nutils_form"]["functions"] == 10 and data.problem is None
    assert model.predict(data.f) == pytest.approx(data.u, abs=1e-4)
    assert model.predict(8, points=[[0.5]]) == pytest.approx([1], rel=0.01)


def triangles():
    topology, x = mesh.unitsquare(3, "triangle")
    return topology, x, topology.basis("std", degree=2)


def mixed_cells():
    topology, x = mesh.unitsquare(4, "mixed")
    return topology, x, topology.basis("std", degree=2)


def patches():
    topology, x = mesh.multipatch([[0, 1, 2, 3], [2, 3, 4, 5]], 2, [[0, 0], [0, 1], [0.4, 0], [0.6, 1], [1, 0], [1, 1]])
    return topology, x, topology.basis("spline", degree=2)


def graded_line():
    topology, x = mesh.line(np.r_[0, np.geomspace(1e-4, 1, 9)])
    return topology, x, topology.basis("std", degree=2)


def refined_corner():
    topology, x, _ = box(3, 3)
    topology = topology.refined_by([0]).refined_by([8])
    return topology, x, topology.basis("th-spline", degree=2)


def trimmed():
    topology, x, _ = box(4, 4)
    topology = topology.trim(0.83 - x[1], maxrefine=1, name="cut")
    return topology, x, topology.basis("spline", degree=2)


def product_of_lines():
    (first, x), (second, y) = (mesh.line(np.linspace(0, 1, 3), space=space) for space in "XY")
    topology = first * second
    return topology, np.stack([x, y]), topology.basis("spline", degree=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [triangles, mixed_cells, patches, graded_line, refined_corner, trimmed, product_of_lines, lambda: box(2, 2, 2)],
)
def test_any_topology_gives_a_quadratic_exactly(make):
    """With u = 0 at x = 0 and no flux elsewhere, −Δu = 2 has the solution 2x − x²."""
    topology, given, basis = make()
    x = given if given.ndim else given[None]
    at_zero = topology.boundary.integrate(basis**2 * (x[0] < 1e-12) * function.J(x), degree=4) > 1e-14
    keys = {"forcing": {"terms": 1}} | ({"sensors": 6, "nodes": 6} if len(x) == 3 else {})
    problem = pg.Problem.from_nutils(
        topology, given, basis, stiffness(topology, x), np.where(at_zero, 0, np.nan), **keys
    )
    points = np.random.default_rng(0).uniform(0, 0.8, (20, len(x)))
    assert pg.solve(problem, 2, points) == pytest.approx(2 * points[:, 0] - points[:, 0] ** 2, abs=1e-5)
    data = pg.generate(problem, 30)
    assert pg.fit(data[:25]).predict(data[25:].f) == pytest.approx(data[25:].u, abs=2e-3)


@pytest.mark.slow
def test_a_disc_with_a_collapsed_edge_and_a_periodic_axis():
    topology, (r, angle) = mesh.rectilinear([np.linspace(0, 1, 3), np.linspace(0, 2 * np.pi, 7)], periodic=[1])
    x, basis = r * np.stack([np.cos(angle), np.sin(angle)]), topology.basis("spline", degree=2)
    problem = poisson(topology, x, basis, "right", nodes=24, forcing={"terms": 1})
    nodes = problem.node_grid
    assert nodes.volumes.sum() == pytest.approx(np.pi, rel=1e-3)
    assert pg.solve(problem, 4) == pytest.approx(1 - np.sum(nodes.points**2, axis=1), abs=1e-9)


def test_the_two_sides_of_a_crack_stay_apart():
    """The basis may jump at x = 0.4, so the rod falls into two, which are each held at their outer end."""
    topology, x = mesh.rectilinear([[0, 0.01, 0.4, 1]])
    basis = topology.basis("spline", degree=2, knotmultiplicities=[[3, 2, 3, 3]])
    problem = pg.Problem.from_nutils(topology, x, basis, stiffness(topology, x), [0, *[np.nan] * 6, 0])
    model = pg.fit(pg.generate(problem, 30))
    assert model.predict(2, points=[[0.3999], [0.4001]]) == pytest.approx([0.16, 0.36], rel=1e-3)


def test_a_vector_basis_may_have_another_space_for_each_component():
    basis = function.vectorize([BASIS, LINE.basis("spline", degree=3)])
    constraints = np.r_[ENDS, 0, np.full(10, np.nan)]
    problem = pg.Problem.from_nutils(LINE, X, basis, LAPLACE, constraints, components=["a", "b"], neumann="right")
    u = pg.solve(problem, {"a": 8, "b": "6 * x"}, [[0.5]], {"right": [0, -3]})
    assert u == pytest.approx(np.array([[1, -0.125]]))
    model = pg.fit(pg.generate(problem, 80))
    assert model.components == ("a", "b")
    assert model.predict([8, "6 * x"], {"right": [0, -3]}, points=[[0.5]]) == pytest.approx(u, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("viscosity", [1e-6, 1, 1e5])
def test_the_velocity_and_the_pressure_of_stokes_flow_are_both_learned(viscosity):
    topology, x, _ = box(3, 3)
    basis = function.vectorize([topology.basis("std", degree=degree) for degree in (2, 2, 1)])
    on_walls = topology.boundary["left,top,bottom"].integrate((basis[:, :2] ** 2).sum(1) * function.J(x), degree=4)

    def form(u, w):
        coupling = u[2] * function.div(w[:2], x) + w[2] * function.div(u[:2], x)
        return stiffness(topology, x)(u[:2], w[:2], viscosity) - topology.integral(coupling * function.J(x), degree=4)

    keys = {"components": ["vx", "vy", "p"], "nodes": 24, "sensors": 12, "forcing": {"terms": 2}}
    problem = pg.Problem.from_nutils(topology, x, basis, form, np.where(on_walls > 1e-14, 0, np.nan), **keys)
    model, f = pg.fit(pg.generate(problem, 80)), ["sin(pi*x) * sin(2*pi*y)", 0, 0]
    solved = pg.solve(problem, f)
    assert (np.abs(model.predict(f) - solved).max(axis=(0, 1)) < 1e-4 * np.abs(solved).max(axis=(0, 1))).all()
    # The true ψ belong to the same inner product as the model's: (û, φ) = (f, ψ).
    nodes, phi = model.layout.nodes, model.basis[:3].on(model.layout.nodes)
    psi = pg.weighting_functions(problem, model, nodes.points)[:3, :, 0]
    load = nodes.plain.volumes.ravel() * np.sin(np.pi * nodes.points * [1, 2]).prod(axis=1)
    moments = model.layout.norm.dual(phi) @ solved.ravel()
    assert np.abs(psi @ load - moments).max() < 0.03 * np.abs(moments).max()


@pytest.mark.parametrize(
    ("kappa", "ranges", "most_parts"),
    [
        (lambda a, b: a + b * X[0], {"a": (1e-3, 1), "b": (0, 5)}, 3),
        (lambda a, b: a * b**3 + X[0] / a, {"a": (1, 100), "b": (0.01, 0.1)}, 20),
        (lambda a, b: a / (1 + b) + X[0] * a * b / (1 - 2 * b), {"a": (1e9, 2e11), "b": (0.2, 0.4)}, 60),
        (lambda a: np.exp(a * X[0]), {"a": (-2, 2)}, 20),
        (lambda a: np.sqrt(a), {"a": (1e-3, 1e3)}, 40),
        (lambda a: 1 + (X[0] < a), {"a": (0.2, 0.8)}, 0),
    ],
)
def test_parameters_are_separated_where_that_is_possible(kappa, ranges, most_parts):
    parameters = {
        name: {"range": ends, "scale": "log" if ends[1] == 1e3 else "linear"} for name, ends in ranges.items()
    }
    problem = pg.Problem.from_nutils(
        LINE, X, BASIS, lambda u, w, **values: LAPLACE(u, w, kappa(**values)), ENDS, parameters=parameters
    )
    system = shared_solver(problem).system
    assert len(system.affine_equations or ()) <= most_parts
    for unit in np.random.default_rng(1).random((5, len(ranges))):
        setting = {name: low + t * (high - low) for (name, (low, high)), t in zip(ranges.items(), unit, strict=True)}
        exact = system.equations(setting).matrix
        assert abs(system.equations_in_range(setting).matrix - exact).max() < 1e-9 * abs(exact).max()
    assert pg.fit(pg.generate(problem, 40)).record["model"] == f"pg-varmion-{'reduced' if most_parts else 'direct'}"


def integral(integrand):
    return LINE.integral(integrand * function.J(X), degree=4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"form": lambda u, w: 1e11 * LAPLACE(u, w) - integral(w)}, "not bilinear"),
        ({"form": lambda u, w: LAPLACE(u, w, 1 + 1e-6 * u**2)}, "not bilinear"),
        ({"form": lambda u, w: LAPLACE(u, w) + integral(np.sin(u) * w)}, "not bilinear"),
        ({"form": lambda u, w: LAPLACE(u, w) + integral(abs(u) * w)}, "not bilinear"),
        ({"form": lambda u, w: LAPLACE(u, u)}, "not bilinear"),
        ({"form": lambda u, w: u * w}, "must return a Nutils integral"),
        ({"form": lambda u, w: 1j * LAPLACE(u, w)}, "one real number"),
        ({"form": lambda u, w: LAPLACE(function.field("v", BASIS), w)}, "argument 'v'"),
        ({"form": lambda u, w: LAPLACE(u, w, np.sqrt(X[0] - 0.5))}, "NaN or infinite"),
        (
            {"form": lambda u, w, k: LAPLACE(u, w, float(k)), "parameters": {"k": {"range": [1, 2]}}},
            "NumPy's functions",
        ),
        ({"parameters": {"k": {"range": [1, 2]}}}, r"calling form\(u, w, k=k\) failed"),
        ({"constraints": np.full(10, np.nan)}, "singular.*Constrain more"),
        ({"form": lambda u, w: LAPLACE(u[0], w[0]), "constraints": np.c_[ENDS, ENDS]}, "singular.*some component"),
        ({"constraints": ENDS[1:]}, r"shape \(9,\), but the basis has 10 functions"),
        ({"constraints": np.r_[ENDS, ENDS]}, r"or \(10, components\) for a vector"),
        ({"constraints": np.isnan(ENDS)}, "real numbers, with NaN"),
        ({"constraints": None}, "real numbers, with NaN"),
        ({"constraints": np.zeros(10)}, "no unknowns"),
        ({"basis": box(5)[2]}, "basis: it cannot be evaluated on this topology"),
        ({"geometry": np.stack([X[0], X[0]])}, "surfaces in space are not possible"),
        ({"topology": X}, "give a Nutils topology"),
        ({"neumann": ["top"]}, "no boundary 'top'"),
        ({"neumann": ["left"]}, "has no effect"),
        ({"diffusion": 2}, "no such key"),
        ({"parameter": {}}, "parameters"),
        ({"outputs": {"loss": {"flux": "left"}}}, "flux of a Nutils form is not known"),
        ({"outputs": {"level": {"mean": "middle"}}}, "nothing is called 'middle'"),
        ({"components": ["a", "b"]}, "no component"),
    ],
)
def test_a_mistake_is_named(changes, message):
    arguments = {"topology": LINE, "geometry": X, "basis": BASIS, "form": LAPLACE, "constraints": ENDS}
    with pytest.raises(pg.InputError, match=message):
        pg.Problem.from_nutils(**arguments | changes)


@pytest.mark.parametrize("elements", [3, pytest.param(30, marks=pytest.mark.slow)])
def test_a_body_that_is_free_to_turn_is_singular(elements):
    topology, x, basis = box(elements, elements)
    constraints = np.full((len(basis), 2), np.nan)
    constraints[0] = 0

    def form(u, w):
        return topology.integral(np.ravel(function.symgrad(u, x) * function.grad(w, x)).sum() * function.J(x), degree=4)

    with pytest.raises(pg.InputError, match="singular"):
        pg.Problem.from_nutils(topology, x, basis, form, constraints)
