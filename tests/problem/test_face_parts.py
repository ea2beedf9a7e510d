"""Named parts of the faces of a box."""

import numpy as np
import pytest

import pgvarmion as pg

SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1}
INSULATED = {"transfer": 0}
HALVES = {"low": "x < 1e-9 and y < 0.3", "high": "x < 1e-9 and y > 0.3"}
# u = x y solves Laplace's equation. Its flux into the left face is −y, and that out of the top is x.
PRODUCT = SQUARE | {"mesh": {"boundaries": HALVES}, "dirichlet": {"right": "y", "top": "x", "bottom": 0, "high": 0}}
SMALL = {"sensors": 10, "nodes": 16, "forcing": {"terms": 2}}
POINTS = np.array([[0.0, 0.1], [0.2, 0.3], [0.7, 0.6]])


@pytest.mark.parametrize(
    "way",
    [
        {
            "mesh": {"boundaries": {"inlet": "y < 1e-9 and x < 0"}},
            "dirichlet": {"inlet": "1 + tanh(20*x + 10)"},
            "robin": {"bottom": INSULATED},
        },
        {"robin": {"bottom": {"transfer": "1e8 if x < 0 else 0", "ambient": "1 + tanh(20*x + 10)"}}},
    ],
    ids=["named part", "jump in transfer"],
)
@pytest.mark.parametrize("kappa", [0.1, 1e-6])
def test_smith_and_huttons_flow_from_one_half_of_a_face_to_the_other(way, kappa):
    """The values for κ = 0.1 are scikit-fem's, on graded meshes. Without diffusion, the outlet mirrors the inlet."""
    flow = {"domain": {"x": [-1, 1], "y": [0, 1]}, "diffusion": kappa, "velocity": ["2*y*(1 - x^2)", "-2*x*(1 - y^2)"]}
    x = np.array([0.1, 0.2, 0.3] if kappa == 0.1 else [0.2, 0.45, 0.5, 0.55, 0.8])
    true = [1.399, 1.144, 0.945] if kappa == 0.1 else 1 + np.tanh(10 - 20 * x)
    assert pg.solve(flow | way, 0, np.c_[x, 0 * x]) == pytest.approx(true, abs=0.005)


def test_a_part_takes_a_flux_and_has_outputs():
    outputs = {"in": {"flux": "low"}, "out": {"flux": "high"}, "both": {"flux": "left"}, "mean": {"mean": "rim"}}
    mesh = {"boundaries": HALVES | {"rim": "y > 0.999999 and x > 0.5"}}
    keys = PRODUCT | {"mesh": mesh, "neumann": ["low"], "outputs": outputs}
    assert pg.solve(keys, 0, POINTS, {"low": "-y"}) == pytest.approx(POINTS.prod(axis=1), abs=1e-9)
    true = {"in": 0.045, "out": 0.455, "both": 0.5, "mean": 0.75}
    assert pg.outputs(keys, 0, {"low": "-y"}) == pytest.approx(true, rel=1e-3)


def test_a_round_pad_on_a_cube_takes_its_total_and_its_area():
    keys = {"domain": dict.fromkeys("xyz", (0, 1)), "diffusion": 1, "dirichlet": {"back": 0}}
    keys |= {
        "mesh": {"elements": 6, "degree": 2, "boundaries": {"pad": "z < 1e-9 and (x - 0.5)^2 + (y - 0.5)^2 < 0.16"}}
    }
    keys |= {
        "robin": dict.fromkeys(["left", "right", "bottom", "top", "front"], INSULATED),
        "sources": {"q": {"face": "pad"}},
    }
    outputs = {"loss": {"flux": "back"}, "mean": {"mean": "front"}}
    assert pg.outputs(keys | {"outputs": outputs}, sources={"q": 3}) == pytest.approx({"loss": 3, "mean": 3})


@pytest.mark.parametrize("kind", ["flux", "dirichlet"])
def test_a_saved_model_takes_an_input_on_a_part(tmp_path, kind):
    stated = {"neumann": ["low"]} if kind == "flux" else {"dirichlet": PRODUCT["dirichlet"] | {"low": "input"}}
    mesh = {"boundaries": HALVES | {"rim": "y > 0.999999 and x > 0.5"}}
    problem = pg.Problem.from_dict(PRODUCT | SMALL | stated | {"mesh": mesh, "outputs": {"mean": {"mean": "rim"}}})
    pg.generate(problem, 100).save(tmp_path / "data.h5")
    pg.fit(pg.Dataset.from_file(tmp_path / "data.h5")).save(tmp_path / "model.h5")
    model, inputs = pg.load(tmp_path / "model.h5"), {kind: {"low": "-y" if kind == "flux" else 0}}
    assert model.predict(0, points=POINTS, **inputs) == pytest.approx(POINTS.prod(axis=1), abs=3e-3)
    assert model.outputs(0, **inputs)["mean"] == pytest.approx(0.75, rel=1e-3)


@pytest.mark.parametrize(
    ("boundaries", "keys", "message"),
    [
        ({"a": "x < -1"}, {}, "holds on no face"),
        ({"a": "x < 0.5"}, {}, "holds on the faces"),
        ({"left": "x < 1e-9"}, {}, "name of a whole face"),
        ({"a": "x < 1e-9 and y < 0.6", "b": "x < 1e-9 and y > 0.4"}, {"dirichlet": {"a": 0, "b": 0}}, "overlap"),
        (HALVES, {"dirichlet": {"low": 0, "high": 0, "left": 0}}, "leave nothing of it"),
        (HALVES, {"periodic": ["y"]}, "periodic box"),
    ],
)
def test_unusable_parts_are_refused(boundaries, keys, message):
    with pytest.raises(pg.InputError, match=message):
        pg.Problem.from_dict(SQUARE | keys | {"mesh": {"boundaries": boundaries}})
