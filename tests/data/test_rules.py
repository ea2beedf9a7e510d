"""Each rule for choosing among readings decides a case, and ties are refused or warned of."""

import re

import numpy as np
import pytest
from expected_warnings import may_warn
from support import ROOT

import pgvarmion as pg
from pgvarmion.data.importer import rules
from pgvarmion.data.importer.opening import open_data

A, B, C = (np.linspace(0, 1, count) for count in (5, 6, 7))
SCATTERED = np.random.default_rng(0).random((2, 30))
MESHGRID = dict(zip("XY", np.meshgrid(A, A), strict=True))
# By rule: the shapes of f and u, the other arrays of the file, and the nodes, axes and samples that the rule selects.
CASES = {
    "several samples": ((5, 6), (5, 6), {"xc": A, "yc": B, "x": A**2}, ("x", "x", "columns")),
    "most reliable source": ((9, 5), (9, 5), {"xc": A, "seeds": A**2}, ("xc", "x", "rows")),
    "no axis skipped": ((5, 7, 6), (5, 7, 6), {"x": A, "yc": C, "z": B}, ("x yc", "xy", "columns")),
    "samples first or last": ((5, 7, 6), (5, 7, 6), {"x": A, "yc": C, "y": B}, ("x yc", "xy", "columns")),
    "names with an axis letter": ((9, 5), (9, 5), {"depth": A**2, "grid/x": A}, ("grid/x", "x", "rows")),
    "nodes in the same group": ((9, 5), (9, 5), {"old/x": A**2, "xc": A}, ("xc", "x", "rows")),
    "most coordinates used": ((9, 30), (9, 30), {"x": SCATTERED[0], "yc": SCATTERED[1]}, ("x yc", None, "rows")),
    "clearest names": ((9, 5), (9, 5), {"xc": A**2, "x": A}, ("x", "x", "rows")),
    "meshgrids before vectors": (
        (9, 5, 5),
        (9, 5, 6),
        {"x": A, "y": A, "x_u": A, "y_u": B, **MESHGRID},
        ("X Y", "yx", "rows"),
    ),
    "same order of axes": ((9, 5, 5), (9, 6, 5), {"x": A, "y_f": A, "y_u": B}, ("x y_f", "yx", "rows")),
    "usual order of axes": ((5, 6, 5), (5, 6, 5), {"x": A, "y": B}, ("x y", "xy", "columns")),
    "samples on the same side": ((5, 5), (6, 5), {"x_f": A, "x_u": B}, ("x_f", "x", "columns")),
}


def write(f_shape, u_shape, others):
    random = np.random.default_rng(0).random
    np.savez("a.npz", f=random(f_shape), u=random(u_shape) + 1, **others)


def outcome():
    """The names of the nodes of f, the order of its axes, and where its samples are; or None for a refusal."""
    try:
        with may_warn(r"a.npz:\w (is read as|is taken to be on|does not state the order)"):
            source = open_data(["a.npz"]).origin["source"]
    except pg.InputError:
        return None
    return " ".join(source["axis_names"]), source["axes"], source["samples"]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("rule", rules.RULES)
def test_each_rule_decides_a_case(monkeypatch, rule):
    *file, expected = CASES[rule]
    write(*file)
    assert outcome() == expected
    monkeypatch.setitem(rules.RULES, rule, lambda reading, choice: 0)
    assert outcome() != expected


def test_the_docs_list_the_rules_in_their_order():
    table = re.findall(r"^\| \d+ \| (.*?) \|", (ROOT / "docs" / "importing.md").read_text(), re.MULTILINE)
    assert table == list(rules.RULES)


@pytest.mark.parametrize(
    ("shape", "others", "message"),
    [
        ((9, 5), {"xc": A, "xs": A**2}, "could be xc or xs. Choose with --f-grid"),
        ((5, 5), {"x": A}, "could be rows or columns. Choose with --samples"),
    ],
)
def test_a_tie_is_refused(shape, others, message):
    write(shape, shape, others)
    with pytest.raises(pg.InputError, match=message):
        open_data(["a.npz"])


@pytest.mark.parametrize(
    ("shape", "others", "message"),
    [
        ((9, 5, 5), {"x": A, "y": 2 * A}, "is read as x,y. Confirm this with --axes x,y, or choose --axes y,x"),
        ((9, 5, 5, 6), {"x": B, "y": A, "z": 2 * A}, "is read as z,y,x. .* or choose --axes y,z,x"),
        ((5, 6), {"x": A, "xc": B}, "is read as 6 samples on x, but would fit 5 on xc too"),
        ((9, 5), {"x": A, "xc": A**2}, "is taken to be on x, but would fit xc too"),
    ],
)
def test_a_weak_decision_is_warned_of(shape, others, message):
    write(shape, shape, others)
    with pytest.warns(pg.AccuracyWarning, match=message):
        open_data(["a.npz"])
