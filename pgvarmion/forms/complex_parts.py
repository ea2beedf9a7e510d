"""The real and the imaginary part of a formula, each as a real formula."""

from collections.abc import Callable

from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import ONE, ZERO, Expression, times

IMAGINARY_UNIT = "1j"  # the name of a variable that stands for i; no user's variable can have it
Parts = tuple[Expression, Expression]
_MOST_NODES = 20_000


def real_and_imaginary(formula: Expression) -> Parts:
    if IMAGINARY_UNIT not in formula.names:
        return formula, ZERO
    if not formula.arguments:
        return ZERO, ONE
    if formula.head not in _RULES:
        raise InputError(
            f"{formula.head} cannot take a complex number. Those work with + - * / ^, where, exp, log, sqrt, abs, sin "
            "and cos."
        )
    parts = _RULES[str(formula.head)](*map(real_and_imaginary, formula.arguments))
    if any(
        count > _MOST_NODES for each in parts for count, _ in zip(range(_MOST_NODES + 2), each.walk(), strict=False)
    ):
        raise InputError("the formula has too many complex products. Write it as a + b * 1j, with real a and b.")
    return parts


def _call(name: str, *arguments: Expression) -> Expression:
    return Expression(name, arguments)


def _sum(first: Expression, second: Expression) -> Expression:
    return second if first == ZERO else first if second == ZERO else _call("Add", first, second)


def _negative(formula: Expression) -> Expression:
    return ZERO if formula == ZERO else _call("USub", formula)


def _times(first: Expression, second: Expression) -> Expression:
    return ZERO if ZERO in (first, second) else times(first, second)


def _product(z: Parts, w: Parts) -> Parts:
    return _sum(_times(z[0], w[0]), _negative(_times(z[1], w[1]))), _sum(_times(z[0], w[1]), _times(z[1], w[0]))


def _squared_size(z: Parts) -> Expression:
    return _sum(_times(z[0], z[0]), _times(z[1], z[1]))


def _quotient(z: Parts, w: Parts) -> Parts:
    above, below = (z, w[0]) if w[1] == ZERO else (_product(z, (w[0], _negative(w[1]))), _squared_size(w))
    return _call("Div", above[0], below), _call("Div", above[1], below)


def _exponential(z: Parts) -> Parts:
    size = ONE if z[0] == ZERO else _call("exp", z[0])
    return _times(size, _call("cos", z[1])), _times(size, _call("sin", z[1]))


def _logarithm(z: Parts) -> Parts:
    return _call("log", _call("sqrt", _squared_size(z))), _call("atan2", z[1], z[0])


def _power(base: Parts, exponent: Parts) -> Parts:
    """A square is a product, which keeps the parameters separable. Other powers take the principal branch."""
    if exponent == (Expression(2.0), ZERO):
        return _product(base, base)
    return _exponential(_product(exponent, _logarithm(base)))


def _choice(condition: Parts, if_true: Parts, if_false: Parts) -> Parts:
    if condition[1] != ZERO:
        raise InputError("a condition cannot be complex. Compare real numbers.")
    return _call("where", condition[0], if_true[0], if_false[0]), _call("where", condition[0], if_true[1], if_false[1])


def _sine(z: Parts) -> Parts:
    return _times(_call("sin", z[0]), _call("cosh", z[1])), _times(_call("cos", z[0]), _call("sinh", z[1]))


def _cosine(z: Parts) -> Parts:
    return _times(_call("cos", z[0]), _call("cosh", z[1])), _negative(_times(_call("sin", z[0]), _call("sinh", z[1])))


_RULES: dict[str, Callable[..., Parts]] = {
    "Add": lambda z, w: (_sum(z[0], w[0]), _sum(z[1], w[1])),
    "Sub": lambda z, w: (_sum(z[0], _negative(w[0])), _sum(z[1], _negative(w[1]))),
    "USub": lambda z: (_negative(z[0]), _negative(z[1])),
    "UAdd": lambda z: z,
    "Mult": _product,
    "Div": _quotient,
    "Pow": _power,
    "where": _choice,
    "exp": _exponential,
    "log": _logarithm,
    "sqrt": lambda z: _power(z, (Expression(0.5), ZERO)),
    "abs": lambda z: (_call("sqrt", _squared_size(z)), ZERO),
    "sin": _sine,
    "cos": _cosine,
}
