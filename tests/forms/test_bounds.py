"""Interval bounds against dense sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pgvarmion.forms.bounds import bounds
from pgvarmion.forms.expressions import FUNCTIONS
from pgvarmion.forms.parsing import parse

CALLS = [f"{name}({', '.join(['3*x', 'y', 'x - y'][:count])})" for name, count in FUNCTIONS.items()]
OPERATORS = ["x + y", "x - y", "x * y", "x * x", "x / y", "x^2", "x^3", "x^-2", "2^x", "abs(x)^y", "-x", "+x"]
CONDITIONS = ["x < y", "x <= y", "x > y", "x >= y", "not x < 0", "x < 0 and y", "x < 0 or y > 1", "(x < 0) & (y < 0)"]
INTERVALS = st.tuples(st.floats(-3, 3), st.floats(0.01, 2)).map(lambda pair: (pair[0], sum(pair)))


@pytest.mark.parametrize("text", CALLS + OPERATORS + CONDITIONS)
@given(x=INTERVALS, y=INTERVALS)
def test_the_bounds_contain_all_values(text, x, y):
    formula = parse(text, "xy")
    low, high = bounds(formula, {"x": x, "y": y})
    values = formula({"x": np.linspace(*x, 41), "y": np.linspace(*y, 41)[:, None]})
    values = values[np.isfinite(values)]
    slack = 1e-9 * (1 + np.abs(values))
    assert not (values < low - slack).any()
    assert not (values > high + slack).any()


def test_the_bounds_of_a_gaussian_are_sharp():
    formula = parse("exp(-(x - 0.3)^2 / 1e-4)", "x")
    low, high = bounds(formula, {"x": (np.array([0.2, 0.31]), np.array([0.31, 0.5]))})
    assert high == pytest.approx([1, np.exp(-1)])
    assert low == pytest.approx(np.exp([-100, -400]))
