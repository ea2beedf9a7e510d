"""Loads that fall between the points of the Gauss rule: narrow peaks, small discs, jumps and singularities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes import box_file

import pgvarmion as pg
from pgvarmion.solvers.solver import Solver

SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1}
SQUARED_DISTANCE = "((x - 0.3)^2 + (y - 0.2)^2)"


def greens_function():
    """u(0.5, 0.5) on the unit square for a unit source at (0.3, 0.2)."""
    k = np.pi * np.arange(1, 60)
    return np.sum(2 * np.sin(0.3 * k) * np.sin(0.5 * k) * np.sinh(0.2 * k) * np.sinh(0.5 * k) / (k * np.sinh(k)))


def gaussian(width):
    return f"exp(-{SQUARED_DISTANCE} / (2 * {width}^2)) / (2 * pi * {width}^2)"


def disc(radius):
    return f"({SQUARED_DISTANCE} < {radius}^2) / (pi * {radius}^2)"


@pytest.mark.parametrize(
    "f",
    [
        *map(gaussian, (0.002, 0.0005, 1e-6)),
        *map(disc, (0.005, 1e-5)),
        lambda x, y: np.exp(-((x - 0.3) ** 2 + (y - 0.2) ** 2) / (2 * 0.0005**2)) / (2 * np.pi * 0.0005**2),
        lambda x, y: (np.hypot(x - 0.3, y - 0.2) < 0.002) / (np.pi * 0.002**2),
    ],
)
@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_narrow_unit_source_gives_the_greens_function(f, on_mesh, tmp_path):
    problem = {"mesh": box_file(tmp_path / "square.msh", 2, 30), "diffusion": 1} if on_mesh else SQUARE
    assert pg.solve(problem, f, [[0.5, 0.5]])[0] == pytest.approx(greens_function(), rel=3e-3)


def test_a_narrow_peak_on_a_background_is_found():
    background = pg.solve(SQUARE, "5 * cos(x*y)", [[0.5, 0.5]])[0]
    u = pg.solve(SQUARE, f"5 * cos(x*y) + {gaussian(1e-5)}", [[0.5, 0.5]])[0]
    assert u - background == pytest.approx(greens_function(), rel=3e-3)


@pytest.fixture(scope="module")
def spaces(tmp_path_factory):
    """A box and a curved mesh in each dimension."""
    found = {}
    for dimension in (1, 2, 3):
        box = {"domain": {axis: [0, 1] for axis in "xyz"[:dimension]}, "mesh": {"elements": 4}}
        found[dimension, "box"] = Solver(pg.Problem.from_dict(box | {"diffusion": 1})).system.space
    for dimension in (2, 3):
        file = box_file(tmp_path_factory.mktemp("mesh") / "box.msh", dimension, 3, order=2)
        found[dimension, "mesh"] = Solver(pg.Problem.from_dict({"mesh": file, "diffusion": 1})).system.space
    return found


@given(data=st.data(), centre=st.lists(st.floats(0.1, 0.9), min_size=3, max_size=3), exponent=st.floats(-5, -2))
def test_any_gaussian_has_its_integral_and_its_centre_in_the_domain_or_on_a_face(spaces, data, centre, exponent):
    dimension, kind = data.draw(st.sampled_from(sorted(spaces)))
    face = data.draw(st.sampled_from([None, "bottom"] if dimension > 1 else [None]))
    axes = [axis for axis in "xyz"[:dimension] if not (face and axis == "y")]
    squares = " + ".join(f"({axis} - {place})^2" for axis, place in zip(axes, centre, strict=False))
    f = f"exp(-({squares}) / 10^(2 * {exponent})) / (sqrt(pi) * 10^{exponent})^{len(axes)}"
    space = spaces[dimension, kind]
    load = space.source_load(f, face, {})[0]
    x = (space.greville if kind == "box" else space.nodes).points[:, 0]  # the coefficients of the function x
    assert (load.sum(), load @ x) == pytest.approx((1, centre[0]), rel=2e-3)


def test_an_integrable_singularity_is_integrated():
    rod = {"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 10}, "neumann": ["left"]}
    assert pg.solve(rod, "1 / sqrt(x)", [[0.5]])[0] == pytest.approx(4 / 3 * (1 - 0.5**1.5), rel=1e-3)


def test_a_source_that_cannot_be_integrated_gets_a_warning():
    with pytest.warns(pg.AccuracyWarning) as caught:
        pg.solve(SQUARE, "1e5 * (abs(x - y + 0.1) < 1e-5)", [[0.5, 0.5]])
    assert "The integral of f may be" in str(caught[0].message)


def test_a_model_sees_a_narrow_source_between_its_sensors():
    model = pg.fit(pg.generate(SQUARE | {"mesh": {"elements": 16}, "sensors": 12, "forcing": {"terms": 2}}, 40))
    with pytest.warns(pg.AccuracyWarning, match="The sensors do not resolve f"):
        model.predict(f"1 + {gaussian(1e-5)}")


def test_a_removable_singularity_is_no_narrow_source():
    plate = pg.Problem.from_dict({"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "mesh": {"elements": 8}})
    series = "1 - x^2/6 + x^4/120 - x^6/5040 + x^8/362880"
    found, expected = (pg.solve(plate, f, [[0.3, 0.5]]) for f in ("sin(x) / x", series))
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("kind", ["box", "file"])
@pytest.mark.parametrize("seed", range(3))
def test_a_python_function_keeps_a_spot_of_a_five_hundredth_of_the_side(tmp_path, kind, seed):
    """All that f brings leaves through the one face that is not insulated."""
    where = {"mesh": box_file(tmp_path / "a.msh", 2, 6)} if kind == "file" else {"domain": SQUARE["domain"]}
    keys = {"diffusion": 1, "dirichlet": {"left": 0}, "neumann": ["right", "top", "bottom"]}
    a, b = np.random.default_rng(seed).uniform(0.1, 0.9, 2)

    def f(x, y):
        return 1 + (np.hypot(x - a, y - b) < 1e-3) / (np.pi * 1e-6)

    assert pg.outputs(where | keys | {"outputs": {"q": {"flux": "left"}}}, f)["q"] == pytest.approx(2, rel=1e-3)
