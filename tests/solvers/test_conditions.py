"""Robin, Dirichlet and periodic conditions and a diffusion matrix, on boxes and meshes, against known solutions."""

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn, warns
from meshes import as_it_is, box_file, holed_plate, zero_elsewhere
from support import relative_error, solution_of, true_psi

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.geometry.box import AXES, FACES, faces_of
from pgvarmion.learning.training.known_form import exact_model
from pgvarmion.problem.input_kinds import by_keyword
from pgvarmion.solvers.samples.random_samples import random_inputs, solutions
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.bases import Projection

RATES = np.array([2 * np.pi, 2.0, 1.5])
MATRIX = np.array([[2.0, 0.6, 0.3], [0.6, 1.0, -0.2], [0.3, -0.2, 1.5]])
VELOCITY = np.array([1.0, -0.5, 0.3])
CONDITIONS = ("robin", "matrix", "input", "periodic")
UNIT = {"domain": {"x": [0, 1]}, "diffusion": 1}
SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "mesh": {"elements": 6}}
X = np.linspace(0, 1, 21)


def exact(x, *along):
    """Π sin(k_a x_a + 1), which is periodic in x, differentiated along each of the given axes."""
    orders = np.bincount(along, minlength=len(x)) if along else np.zeros(len(x))
    return np.prod(
        [k**n * np.sin(k * t + 1 + n * np.pi / 2) for k, t, n in zip(RATES, x, orders, strict=False)], axis=0
    )


def manufactured(condition, dimension):
    """The keys of a problem on the unit box with that solution, and its inputs."""
    axes, faces = range(dimension), faces_of(dimension)
    matrix = MATRIX[:dimension, :dimension] if condition == "matrix" else np.eye(dimension)
    formula = "*".join(f"sin({RATES[a]}*{AXES[a]} + 1)" for a in axes)

    def f(*x):
        curvature = sum(matrix[a, b] * exact(x, a, b) for a in axes for b in axes)
        first_order = sum((VELOCITY[a] - matrix[0, a]) * exact(x, a) for a in axes)
        return -(1 + x[0]) * curvature + first_order + 2 * exact(x)

    def flux_on(face, transfer=0):
        """Less what the Robin term gives for the ambient value 3."""
        axis, side = FACES[face]
        conducted = lambda x: (2 * side - 1) * (1 + x[0]) * sum(matrix[axis, b] * exact(x, b) for b in axes)  # noqa: E731
        return lambda *x: conducted(x) - transfer * (1 + x[-1]) * (3 - exact(x))

    entries = [[f"{entry} * (1 + x)" for entry in row] for row in matrix]
    keys = {"diffusion": entries if condition == "matrix" else "1 + x", "velocity": VELOCITY[:dimension], "reaction": 2}
    free, inputs = faces[1::2], {"f": f}
    if condition == "periodic":  # κ must be periodic too
        inputs["f"] = lambda *x: sum(VELOCITY[a] * exact(x, a) - exact(x, a, a) for a in axes) + 2 * exact(x)
        return keys | {"diffusion": 1, "periodic": "x", "dirichlet": dict.fromkeys(faces[2:], formula)}, inputs
    keys["dirichlet"] = dict.fromkeys(faces[::2], formula)
    if condition == "input":
        keys["dirichlet"] |= dict.fromkeys(free, "input")
        return keys, inputs | {"dirichlet": dict.fromkeys(free, lambda *x: exact(x))}
    if condition == "robin":
        keys["robin"] = dict.fromkeys(free, {"transfer": f"4 * (1 + {AXES[dimension - 1]})", "ambient": 3})  # noqa: RUF024
    return keys | {"neumann": free}, inputs | {
        "flux": {face: flux_on(face, 4 * (condition == "robin")) for face in free}
    }


def errors(keys, inputs, dimension):
    """In L2 and in H1, by random points and finite differences."""
    points = np.random.default_rng(0).uniform(1e-5, 1 - 1e-5, (6000, dimension))
    u = solution_of(pg.Problem.from_dict(keys), inputs)
    misfits = [u.at(points)[0] - exact(points.T)]
    for axis, step in enumerate(1e-7 * np.eye(dimension)):
        misfits.append((u.at(points + step) - u.at(points - step))[0] / 2e-7 - exact(points.T, axis))
    squares = np.mean(np.square(misfits), axis=1)
    return np.sqrt([squares[0], squares.sum()])


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize(("dimension", "coarse", "fine"), [(1, 16, 32), (2, 12, 24), (3, 12, 18)])
@pytest.mark.slow
def test_cubic_splines_converge_at_the_orders_4_and_3(dimension, coarse, fine, condition):
    keys, inputs = manufactured(condition, dimension)
    keys["domain"] = dict.fromkeys(AXES[:dimension], (0, 1))
    counts = [[count, count // 3, count // 3][:dimension] for count in (coarse, fine)]
    found = [errors(keys | {"mesh": {"elements": each}}, inputs, dimension) for each in counts]
    assert np.log(found[0] / found[1]) / np.log(fine / coarse) == pytest.approx([4, 3], abs=0.25)


@pytest.mark.parametrize("condition", CONDITIONS[:3])
@pytest.mark.parametrize(
    ("dimension", "degree", "coarse", "fine"), [(2, 1, 16, 32), (2, 2, 8, 16), (2, 3, 6, 12), (3, 2, 6, 9)]
)
@pytest.mark.slow
def test_elements_converge_at_their_full_order(tmp_path, dimension, degree, coarse, fine, condition):
    keys, inputs = manufactured(condition, dimension)
    files = [box_file(tmp_path / f"{count}.msh", dimension, count) for count in (coarse, fine)]
    found = [errors(keys | {"mesh": {"file": file, "degree": degree}}, inputs, dimension) for file in files]
    assert np.log(found[0] / found[1]) / np.log(fine / coarse) == pytest.approx([degree + 1, degree], abs=0.25)


@pytest.mark.parametrize("dimension", [2, 3])
def test_curved_cells_keep_the_third_order_in_a_cooled_pipe(tmp_path, dimension):
    def ring(unit):
        return np.c_[(1 + unit[:, :1]) * np.c_[np.cos(unit[:, 1]), np.sin(unit[:, 1])], unit[:, 2:]]

    points, found = ring(np.random.default_rng(0).uniform(0.01, 0.99, (3000, dimension))), []
    robin = dict.fromkeys(faces_of(dimension)[2:], {"transfer": 0}) | {"right": {"transfer": 3, "ambient": 5}}  # noqa: RUF024
    true = 1 + 4 * np.log(np.linalg.norm(points[:, :2], axis=1)) / (np.log(2) + 2 / 6)
    for count in (3, 6):
        mesh = as_it_is(box_file(tmp_path / f"{count}.msh", dimension, count, ring, order=2))
        u = pg.solve({"mesh": mesh, "diffusion": 2, "dirichlet": {"left": 1}, "robin": robin}, 0, points)
        found.append(np.sqrt(np.mean((u - true) ** 2)))
    assert np.log2(found[0] / found[1]) == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("norm", ["L2", "H1"])
@pytest.mark.parametrize(
    ("shape", "dimension", "condition"),
    [
        (shape, d, each)
        for shape in ("box", "mesh")
        for d in (2, 3)
        for each in CONDITIONS[: 4 if shape == "box" else 3]
    ],
)
def test_petrov_galerkin_with_the_true_psi_is_the_projection(tmp_path, shape, dimension, condition, norm):
    keys = manufactured(condition, dimension)[0] | {"norm": norm, "forcing": {"terms": 2}}
    if shape == "box":  # splines that the output nodes resolve, and a rule that integrates their products
        keys |= {"domain": dict.fromkeys(AXES[:dimension], (0, 1)), "mesh": {"elements": 1}, "nodes": 8}
        keys["sensors"] = {"count": 16, "rule": "gauss"}
    else:
        keys["mesh"] = as_it_is(box_file(tmp_path / "box.msh", dimension, 3))
    with may_warn(COARSE_MESH):
        data = pg.generate(keys, 12)
    basis = trial_basis("pod-3", data[:8])
    model = exact_model(data.layout, basis, true_psi(data, basis))
    projected = Projection(basis, data.layout.norm)(data[8:].response)
    assert relative_error(projected, data[8:].response) > 1e-3
    assert relative_error(model.predict_samples(data[8:]), projected) < 1e-8


def test_a_wall_with_convection_has_its_closed_form():
    wall = UNIT | {"diffusion": 2, "dirichlet": {"left": "input"}, "robin": {"right": {"transfer": 6, "ambient": 20}}}
    assert pg.solve(wall, 0, X, dirichlet={"left": 100}) == pytest.approx(100 - 60 * X)
    both = UNIT | {"robin": {"left": {"transfer": 1}, "right": {"transfer": 0}}}
    assert pg.solve(both, 1, X) == pytest.approx(1 + X - X**2 / 2)


@pytest.mark.parametrize("transfer", ["h * (1 + y)", "exp(h * y)"])
@pytest.mark.parametrize("shape", ["periodic", "box", "mesh"])
def test_each_sample_of_a_family_is_that_of_its_own_problem(tmp_path, shape, transfer):
    keys = holed_plate(tmp_path, 6) if shape == "mesh" else SQUARE | {"periodic": ["y"] if shape == "periodic" else []}
    keys = keys | {"dirichlet": {"left": "input"}, "forcing": {"terms": 2, "amplitude": 5}}

    def solved(transfer, parameters):
        robin = {"right": {"transfer": transfer, "ambient": "1 + y"}}
        return Solver(pg.Problem.from_dict(zero_elsewhere(keys | {"robin": robin, "parameters": parameters})))

    family = solved(transfer, {"h": {"range": [1, 2]}})
    inputs = random_inputs(family, "train", 0, range(2))
    single = solved(transfer.replace("h", str(by_keyword(inputs)["parameters"]["h"][1])), {})
    loads = {load: inputs[load] for load in family.layout.loads}
    assert solutions(family, inputs).coefficients[1] == pytest.approx(
        solutions(single, loads).coefficients[1], abs=1e-9
    )


@warns(COARSE_MESH)
def test_a_dirichlet_input_leaves_the_other_random_inputs_as_they_were():
    plain, driven = (pg.generate(SQUARE | {"neumann": "top", "dirichlet": each}, 3) for each in ({}, {"left": "input"}))
    assert np.array_equal(plain.f, driven.f)
    assert np.array_equal(plain.flux["top"], driven.flux["top"])
    assert driven.dirichlet["left"].shape == (3, 40)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diffusion": [[1, 2], [2, 1]]}, "not positive definite, as it has the eigenvalue -1"),
        ({"diffusion": [[1, "2*x"], ["2*x", 1]]}, "not positive definite"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"diffusion": [1, 2]}, "a 2 × 2 matrix"),
        ({"diffusion": {"steel": 1}}, "only a mesh file has regions"),
        ({"robin": {"top": {"transfer": -1}}}, "robin.top.transfer: the transfer coefficient reaches -1"),
        ({"robin": {"top": {"ambient": 1}}}, "transfer: is missing"),
        ({"robin": {"top": {"transfer": 1}}, "dirichlet": {"top": 0}}, "two boundary conditions"),
        ({"robin": {"top": {"transfer": 1, "ambient": "u"}}}, "`neumann` too"),
        ({"periodic": ["x"], "neumann": ["left"]}, "x is periodic"),
        ({"periodic": ["z"]}, "no axis 'z'"),
        ({"periodic": ["x", "y"]}, "singular"),
        ({"dirichlet": {"left": "u"}}, "boundary values are fixed"),
        ({"dirichlet": {"left": "input"}}, "dirichlet: give a value for left"),
    ],
)
def test_bad_conditions_name_their_cause(changes, message):
    with pytest.raises(pg.InputError, match=message):
        pg.solve(SQUARE | changes, 1, [[0.5, 0.5]])
