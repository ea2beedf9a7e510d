"""Reading the formulas that users type. Python's parser gives their syntax tree, but they are never run as Python."""

import ast
import math
import re
import warnings
from collections.abc import Iterable

from pgvarmion.errors import InputError, suggest
from pgvarmion.forms.complex_parts import IMAGINARY_UNIT, real_and_imaginary
from pgvarmion.forms.expressions import COMPARISONS, FUNCTIONS, OPERATIONS, Expression, chained, times
from pgvarmion.io.text import plain

MAX_LENGTH, MAX_DEPTH = 10_000, 250
NOT_COMPLEX = (
    "the value is complex, but only real numbers are possible here. A problem takes complex loads if a coefficient or "
    "a boundary value has a number that ends in j, as in `reaction: 0j`."
)
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}


def parse(source: str | float, variables: Iterable[str], may_be_complex: bool = False) -> Expression:
    """Parse a number, or a formula in the given variables. `^` is a power.

    A complex formula has the variable IMAGINARY_UNIT. Inside real(…) and imag(…), one is always allowed.
    """
    text = " ".join(plain(str(source)).split())
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters. Shorten it to at most {MAX_LENGTH}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the expression {text!r:.80}. Check its brackets (at most 200 deep), "
            "write products with *, and leave out units."
        ) from None
    if isinstance(tree, ast.Tuple) and re.search(r"\d,\d", text):
        raise InputError(f"the expression {text!r:.80} has a decimal comma. Write a decimal point.")
    formula = _convert(tree, list(variables), 0)
    if IMAGINARY_UNIT in formula.names and not may_be_complex:
        raise InputError(NOT_COMPLEX)
    return formula


def _convert(node: ast.expr, variables: list[str], depth: int) -> Expression:
    """Turn a node of Python's syntax tree, at the given depth in it, into an Expression."""
    if depth > MAX_DEPTH:
        raise InputError(f"the expression nests more than {MAX_DEPTH} operations. Simplify it.")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return Expression(float(value) if abs(value) < 1e308 else math.inf)
        case ast.Constant(value=complex() as value):
            return times(Expression(value.imag), Expression(IMAGINARY_UNIT))
        case ast.Call(func=ast.Name(id="real" | "imag" as name), args=[argument], keywords=[]):
            return real_and_imaginary(_convert(argument, variables, depth + 1))[name == "imag"]
        case ast.Name(id=name) if name in variables:
            return Expression(name)
        case ast.Name(id=name) if name in CONSTANTS:
            return Expression(CONSTANTS[name])
        case ast.Name(id=name):
            raise InputError(f"unknown name {name!r:.40} in an expression; {suggest(name, [*variables, 'pi', 'e'])}")
        case ast.BoolOp(op=operator, values=operands):
            depth += len(operands)
            return chained(type(operator).__name__, [_convert(each, variables, depth) for each in operands])
        case ast.Compare(ops=[_, _]):
            return chained("And", [_convert(each, variables, depth) for each in _single_comparisons(node)])
    operation, operands = _operation(node)
    return Expression(operation, tuple([_convert(each, variables, depth + 1) for each in operands]))


def _single_comparisons(node: ast.Compare) -> list[ast.Compare]:
    """Split a < b < c into a < b and b < c. Nesting them is refused, because each level would double the tree."""
    middle, right = node.comparators
    if any(isinstance(inner, ast.Compare) for inner in ast.walk(middle)):
        raise InputError("a chained comparison, such as 0 < x < 1, contains another comparison. Join them with `and`.")
    return [ast.Compare(node.left, node.ops[:1], [middle]), ast.Compare(middle, node.ops[1:], [right])]


def _operation(node: ast.expr) -> tuple[str, list[ast.expr]]:
    """The name and the operands of the operation at a node of Python's syntax tree, if it is an allowed one."""
    match node:
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not all(
            isinstance(side, ast.Compare | ast.BinOp) for side in (node.left, node.right)
        ):
            raise InputError("in an expression, & and | are applied before comparisons. Write `and` and `or` instead.")
        case ast.BinOp(op=operator) if type(operator).__name__ in OPERATIONS:
            return type(operator).__name__, [node.left, node.right]
        case ast.UnaryOp(op=operator) if type(operator).__name__ in OPERATIONS:
            return type(operator).__name__, [node.operand]
        case ast.IfExp():
            return "where", [node.test, node.body, node.orelse]
        case ast.Compare(ops=[comparison]) if type(comparison).__name__ in COMPARISONS:
            return type(comparison).__name__, [node.left, *node.comparators]
        case ast.Compare(ops=[ast.Eq() | ast.NotEq()]):
            raise InputError("== and != are not allowed, as round-off makes them unreliable. Write abs(x - 1) < 1e-9.")
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f"unknown function {name!r:.40} in an expression; {suggest(name, FUNCTIONS)}")
            if len(node.args) != FUNCTIONS[name]:
                raise InputError(f"the function {name} got {len(node.args)} argument(s). Give it {FUNCTIONS[name]}.")
            return name, node.args
    raise InputError(
        f"Python's {type(node).__name__} syntax is not allowed in an expression. Use numbers, + - * / ^, < <= > >=, "
        f"and, or, and the functions {', '.join(FUNCTIONS)}."
    )
