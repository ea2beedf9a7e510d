"""Sources and insulated bodies, against closed forms."""

import numpy as np
import pytest
from meshes import box_file
from support import relative_error

import pgvarmion as pg

LINE, SQUARE = {"domain": {"x": [0, 1]}, "diffusion": 1}, {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1}
X = np.linspace(0, 1, 41)[:, None]
POINTS = np.random.default_rng(0).uniform(size=(600, 2))
SPOT = [0.37, 0.46]


def problem(*layers, **keys):
    return pg.Problem.from_dict({key: value for layer in (*layers, keys) for key, value in layer.items()})


def square(kind, count, degree, folder):
    if kind == "box":
        return SQUARE | {"mesh": {"elements": count, "degree": degree}}
    return {"diffusion": 1, "mesh": {"file": box_file(folder / f"{count}.msh", 2, count), "degree": degree}}


def test_a_point_source_on_an_interval_is_exact():
    rod = problem(LINE, sources={"spot": {"point": 0.3}}, mesh={"elements": 7})
    np.testing.assert_allclose(
        pg.solve(rod, points=X, sources={"spot": 5}), 5 * np.minimum(0.7 * X, 0.3 - 0.3 * X)[:, 0], atol=1e-12
    )


@pytest.mark.parametrize(("kind", "degree"), [("box", 1), ("box", 2), ("box", 3), ("mesh", 1), ("mesh", 2)])
def test_a_point_source_converges_at_the_full_order_away_from_it(kind, degree, tmp_path):
    exact = f"-log((x - {SPOT[0]})^2 + (y - {SPOT[1]})^2) / (4 * pi)"
    keys = {"sources": {"spot": {"point": SPOT}}, "dirichlet": dict.fromkeys(["left", "right", "bottom", "top"], exact)}
    points, errors = POINTS[np.linalg.norm(POINTS - SPOT, axis=1) > 0.4], []
    for count in (24, 96):
        u = pg.solve(problem(square(kind, count, degree, tmp_path), keys), points=points, sources={"spot": 1})
        errors.append(relative_error([u], [-np.log(np.linalg.norm(points - SPOT, axis=1)) / (2 * np.pi)]))
    assert np.log2(errors[0] / errors[1]) / 2 > degree + 0.7


def test_u_near_a_point_source_gets_a_warning():
    plate = problem(SQUARE, sources={"spot": {"point": SPOT}}, outputs={"peak": {"max": "domain"}})
    with pytest.warns(pg.AccuracyWarning, match="infinite at the point source spot"):
        pg.solve(plate, points=[SPOT], sources={"spot": 1})
    with pytest.warns(pg.AccuracyWarning, match="output peak"):
        pg.outputs(plate, sources={"spot": 1})
    assert pg.solve(plate, 0, [SPOT]) == 0


@pytest.mark.parametrize(("coordinates", "surface", "d"), [("cylindrical", 2 * np.pi, 2), ("spherical", 4 * np.pi, 3)])
def test_watts_in_a_rod_and_a_sphere(coordinates, surface, d):
    keys = {"sources": {"heat": {"region": "domain"}}, "robin": {"right": {"transfer": 4, "ambient": 20}}}
    body = problem(LINE, keys, coordinates=coordinates, diffusion=3, mesh={"elements": 5})
    exact = 20 + 50 / surface * (1 / 4 + (1 - X[:, 0] ** 2) / 6)
    np.testing.assert_allclose(pg.solve(body, points=X, sources={"heat": 50}), exact, rtol=1e-12)
    np.testing.assert_allclose(pg.solve(body, 50 * d / surface, X), exact, rtol=1e-12)


def test_a_source_in_a_condition_is_exact():
    rod = problem(LINE, sources={"core": {"region": "x < 0.3"}}, neumann=["left"], mesh={"elements": 7})
    exact = np.where(X < 0.3, 0.7 + (0.09 - X**2) / 0.6, 1 - X)[:, 0]
    np.testing.assert_allclose(pg.solve(rod, points=X, sources={"core": 1}), exact, atol=1e-9)


def test_a_heated_face_is_otherwise_insulated_and_keeps_its_whole_area(tmp_path):
    """`patch` is the lower half of `left`, which has a condition of its own."""
    mesh = {"file": box_file(tmp_path / "plate.msh", 2, 8), "boundaries": {"patch": "x < 1e-9 and y < 0.5 + 1e-9"}}
    keys = {
        "mesh": mesh,
        "diffusion": 1,
        "neumann": ["top", "bottom", "patch"],
        "dirichlet": {"right": 0},
        "sources": {"heater": {"face": "left"}},
    }
    np.testing.assert_allclose(
        pg.solve(problem(keys), points=POINTS, sources={"heater": 3}), 3 - 3 * POINTS[:, 0], atol=1e-10
    )


@pytest.mark.parametrize("kind", ["box", "mesh"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_an_insulated_plate_converges_at_the_full_order(kind, degree, tmp_path):
    exact, errors = 7 + np.cos(np.pi * POINTS).prod(axis=1), []
    for count in (16, 32):
        plate = problem(square(kind, count, degree, tmp_path), mean=7)
        errors.append(relative_error([pg.solve(plate, "2 * pi^2 * cos(pi*x) * cos(pi*y)", POINTS)], [exact]))
    assert np.log2(errors[0] / errors[1]) > degree + 0.8


def test_a_fully_periodic_problem_with_a_flow():
    ring = problem(LINE, periodic="x", velocity=[3], mean=0, mesh={"elements": 100})
    u = pg.solve(ring, "4 * pi^2 * sin(2*pi*x) + 6 * pi * cos(2*pi*x)", X)
    np.testing.assert_allclose(u, np.sin(2 * np.pi * X[:, 0]), atol=1e-6)


def test_a_nonlinear_insulated_rod():
    """With the diffusion 1 + u and the flux 1, u + u²/2 falls linearly."""
    keys = {"diffusion": "1 + u", "mean": 2, "sources": {"a": {"face": "left"}, "b": {"face": "right"}}}
    rod = problem(LINE, keys, outputs={"level": {"mean": "domain"}}, mesh={"elements": 30})
    u = pg.solve(rod, points=X, sources={"a": 1, "b": -1})
    np.testing.assert_allclose(u + u**2 / 2, u[0] + u[0] ** 2 / 2 - X[:, 0], atol=1e-8)
    assert pg.outputs(rod, sources={"a": 1, "b": -1})["level"] == pytest.approx(2, abs=1e-10)


def test_a_load_that_does_not_balance_is_refused_unless_it_nearly_does():
    rod = problem(LINE, mean=0, mesh={"elements": 50})
    with pytest.raises(pg.InputError, match=r"do not balance.* Add -0\.01 to f"):
        pg.solve(rod, "0.01 + cos(pi*x)", X)
    np.testing.assert_allclose(pg.solve(rod, "1e-4 + cos(pi*x)", X), np.cos(np.pi * X[:, 0]) / np.pi**2, atol=1e-8)


def test_generated_loads_balance():
    keys = {"mean": 0, "neumann": ["left"], "sources": {"spot": {"point": 0.4}}, "sensors": {"rule": "gauss"}}
    data = pg.generate(problem(LINE, **keys), 6)
    integrals = data.f @ data.layout.sensors.volumes
    np.testing.assert_allclose(integrals + data.flux["left"] + data.sources["spot"], 0, atol=1e-9)
    assert np.abs(integrals).min() > 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mean": 0, "dirichlet": {"left": 1}}, "`dirichlet.left` already fixes"),
        ({"mean": 0, "reaction": "u^2"}, "`reaction` already fixes"),
        ({"neumann": ["left", "right"]}, "`mean: 0`"),
        ({"sources": {"s": {}}}, "sources.s: give exactly one"),
        ({"sources": {"s": {"face": "lft"}}}, "did you mean 'left'"),
        ({"sources": {"s": {"face": "left"}}, "dirichlet": {"left": 0}}, "has no effect"),
        ({"sources": {"s": {"point": [2]}}}, "outside the domain"),
        ({"sources": {"s": {"point": [0.1, 0.2]}}}, "2 coordinate"),
        ({"sources": {"s": {"region": "core"}}}, "no condition such as"),
        ({"sources": {"s": {"region": "left"}}}, "Write `face: left`"),
        ({"sources": {"s": {"region": "x > 3"}}}, "holds at no node"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(pg.InputError, match=message):
        problem(LINE, keys)


@pytest.mark.parametrize(("sources", "message"), [({"spt": 1}, "did you mean 'spot'"), ({"spot": np.nan}, "number")])
def test_bad_totals_are_refused(sources, message):
    with pytest.raises(pg.InputError, match=message):
        pg.solve(problem(LINE, sources={"spot": {"point": 0.5}}), points=X, sources=sources)
