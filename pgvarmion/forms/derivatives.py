"""Exact derivatives of expressions."""

from pgvarmion.forms.expressions import ONE, ZERO, Expression, chained
from pgvarmion.forms.parsing import parse

# The partial derivatives with respect to the arguments a and b. Operations that are not listed are piecewise constant.
_PARTIALS = {
    "Add": ("1", "1"),
    "Sub": ("1", "-1"),
    "Mult": ("b", "a"),
    "Div": ("1/b", "-a/b^2"),
    "Pow": ("b * a^(b - 1)", "a^b * log(a)"),
    "USub": ("-1",),
    "UAdd": ("1",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1/cos(a)^2",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - tanh(a)^2",),
    "exp": ("exp(a)",),
    "log": ("1/a",),
    "log10": ("1/(a * log(10))",),
    "sqrt": ("0.5/sqrt(a)",),
    "abs": ("sign(a)",),
    "asin": ("1/sqrt(1 - a^2)",),
    "acos": ("-1/sqrt(1 - a^2)",),
    "atan": ("1/(1 + a^2)",),
    "atan2": ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"),
    "min": ("a <= b", "a > b"),
    "max": ("a >= b", "a < b"),
}


def derivative(expression: Expression, name: str) -> Expression:
    """The derivative of an expression with respect to the variable `name`. Jumps do not contribute to it."""
    if name not in expression.names:
        return ZERO
    if not expression.arguments:
        return ONE
    if expression.head == "where":
        condition, *branches = expression.arguments
        return Expression("where", (condition, *(derivative(each, name) for each in branches)))
    summands = []
    arguments = dict(zip("ab", expression.arguments, strict=False))
    for partial, argument in zip(_PARTIALS.get(str(expression.head), ()), expression.arguments, strict=False):
        inner = derivative(argument, name)
        if inner != ZERO:
            outer = _substituted(parse(partial, "ab"), arguments)
            summands.append(chained("Mult", [factor for factor in (outer, inner) if factor != ONE] or [ONE]))
    return chained("Add", summands or [ZERO])


def _substituted(expression: Expression, values: dict[str, Expression]) -> Expression:
    """The expression with each variable in `values` replaced by the expression given for it."""
    if not expression.arguments:
        return values.get(str(expression.head), expression)
    return Expression(expression.head, tuple(_substituted(each, values) for each in expression.arguments))
