"""Expressions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pgvarmion as pg
from pgvarmion.forms.parsing import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2", 18),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2^-1 + 1e-1", 0.6),
        ("10 if 1 < x <= 3 else 20", 10),
        ("where(x > 3 or not x > 0, 1, max(x, 5))", 5),
        ("(x > 1) - (x > 5)", 1),
        ("−x", -3),
        ("+".join(["x"] * 200), 600),
    ],
)
def test_expressions_mean_what_mathematicians_expect(text, value):
    assert parse(text, "x")({"x": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x.real",
        "[x][0]",
        "lambda: 1",
        "'text'",
        "y",
        "sin(x, x)",
        "2x",
        "0,5",
        "x > 0 & x < 1",
        "(" * 300 + "x" + ")" * 300,
        "-" * 5000 + "x",
        "x+" * 6000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(pg.InputError):
        parse(text, "x")


FORMULAS = st.recursive(
    st.sampled_from(["x", "a", "b", "2", "exp(a)", "sin(x)"]),
    lambda inner: st.builds(
        str.format, st.sampled_from(["({}+{})", "({}-{})", "{}*-{}", "({}/(3+b))", "where(x<0.5,{},{})"]), inner, inner
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_separated_parts_sum_to_the_expression(text):
    expression, space, parameters = parse(text, "xab"), {"x": np.linspace(0, 1, 7)}, {"a": 0.3, "b": -1.2}
    total = sum(weight(parameters) * shape(space) for weight, shape in expression.separate({"a", "b"}))
    assert total == pytest.approx(expression(space | parameters))
