"""A text for the syntax of Python code, which is the same under every version of Python.

`ast.unparse` and `ast.dump` both differ between versions. Comments, docstrings and formatting are left out.
"""

import ast
from itertools import groupby
from typing import Any

_HAVE_DOCSTRINGS = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef


def canonical(node: Any) -> str:
    """The text for a syntax tree or a list of trees. Empty fields are left out, as newer versions add some."""
    if isinstance(node, list):
        return f"[{','.join(map(canonical, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return f"f{_parts_of_f_string(node)}"
    fields = {name: value for name, value in ast.iter_fields(node) if name != "ctx"}
    if isinstance(node, _HAVE_DOCSTRINGS) and ast.get_docstring(node, clean=False) is not None:
        fields["body"] = node.body[1:]
    stated = [f"{name}={canonical(value)}" for name, value in fields.items() if value is not None and value != []]
    return f"{type(node).__name__}({','.join(stated)})"


def _parts_of_f_string(node: ast.JoinedStr) -> str:
    """Python 3.12 splits the plain text of an f-string differently, so neighbouring pieces are joined."""
    parts: list[Any] = []
    for is_text, group in groupby(node.values, lambda value: isinstance(value, ast.Constant)):
        values: list[Any] = list(group)
        parts += ["".join(value.value for value in values)] if is_text else values
    return canonical([part for part in parts if part != ""])
