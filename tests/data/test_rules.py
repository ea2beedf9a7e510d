"""Each rule for choosing among readings decides a case, and ties are refused."""

import numpy as np
import pytest

import pgvarmion as pg
from pgvarmion.data.importer import rules
from pgvarmion.data.importer.opening import open_data

A, B, C = (np.linspace(0, 1, count) for count in (5, 6, 7))
SCATTERED = np.random.default_rng(0).random((2, 30))
MESHGRID = dict(zip("XY", np.meshgrid(A, A), strict=True))
# By rule: the shapes of f and u, the other arrays of the file, and the nodes, axes and samples that the rule selects.
CASES = {
    "most reliable source": ((9, 5), (9, 5), {"x_f": A, "x_u": A, "x": A**2}, ("x_f", "x", "rows")),
    "no axis skipped": ((5, 7, 6), (5, 7, 6), {"x": A, "yc": C, "z": B}, ("x yc", "xy", "columns")),
    "names with an axis letter": ((9, 5), (9, 5), {"depth": A**2, "grid/x": A}, ("grid/x", "x", "rows")),
    "nodes in the same group": ((9, 5), (9, 5), {"old/x": A**2, "xc": A}, ("xc", "x", "rows")),
    "most coordinates used": ((9, 30), (9, 30), {"x": SCATTERED[0], "yc": SCATTERED[1]}, ("x yc", None, "rows")),
    "meshgrids before vectors": ((9, 5, 5), (9, 5, 5), {"x": A, "y": A, **MESHGRID}, ("X Y", "yx", "rows")),
    "f and u stored alike": ((5, 5), (6, 5), {"x_f": A, "x_u": B}, ("x_f", "x", "columns")),
}


def write(f_shape, u_shape, others):
    random = np.random.default_rng(0).random
    np.savez("a.npz", f=random(f_shape), u=random(u_shape) + 1, **others)


def outcome():
    """The names of the nodes of f, the order of its axes, and where its samples are; or None for a refusal."""
    try:
        source = open_data(["a.npz"]).origin["source"]
    except pg.InputError:
        return None
    return " ".join(source["axis_names"]), source["axes"], source["samples"]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("rule", CASES)
def test_each_rule_decides_a_case(monkeypatch, rule):
    *file, expected = CASES[rule]
    write(*file)
    assert outcome() == expected
    monkeypatch.setitem(rules.RULES, rule, lambda reading, choice: 0)
    assert outcome() != expected


def test_arrays_in_python_have_their_samples_first_and_the_order_of_their_grids():
    cube = np.random.default_rng(0).random((5, 5, 5))
    assert np.array_equal(pg.Dataset.from_arrays(cube, 2 * cube, [A, 2 * A]).f, cube)


def test_training_data_has_several_samples():
    square = np.random.default_rng(0).random((5, 6))
    np.savez("a.npz", f=square, u=2 * square, x=A, z=B)
    with pytest.raises(pg.InputError, match="could be"):  # and it is not taken for one sample on x and z
        open_data(["a.npz"])


@pytest.mark.parametrize(
    ("shape", "others", "message"),
    [
        ((9, 5), {"xc": A, "xs": A**2}, "could be xc or xs. Choose with --f-grid"),
        ((5, 5), {"x": A}, "could be rows or columns. Choose with --samples"),
        ((9, 5, 5), {"x": A, "y": 2 * A}, "both x,y and y,x fit. Choose with --axes x,y or --axes y,x"),
        ((9, 5, 5), {"x": A, "y": A}, "both x,y and y,x fit"),
        ((9, 5, 5, 6), {"x": B, "y": A, "z": 2 * A}, "both y,z,x and z,y,x fit"),
        ((5, 6), {"x": A, "xc": B}, "could be x or xc"),
        ((9, 5), {"x": A, "xc": A**2}, "could be x or xc"),
    ],
)
def test_a_tie_is_refused(shape, others, message):
    write(shape, shape, others)
    with pytest.raises(pg.InputError, match=message):
        open_data(["a.npz"])
