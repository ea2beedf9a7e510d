"""A user's code that a config names as `file.py:name`: what it depends on, and how a job imports it."""

import ast
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, FileFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError, suggest
from pgvarmion.io.text import existing_file
from pgvarmion.workflow.syntax import canonical

_REFERENCE = re.compile(r"(?P<file>.+\.py):(?P<name>[^\W\d]\w*)")
_DYNAMIC_NAMES = {"globals", "vars", "eval", "exec", "modules"}  # With these, code may use what it does not name.
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value))


def checked_reference(text: str) -> str:
    if not is_reference(text):
        raise InputError(f"{text!r:.60} does not name a function in a Python file. Write it as in mine.py:build.")
    return text


def replaced(content: Any, change: Callable[[str], Any]) -> Any:
    """A copy of nested lists and dicts, in which each reference is replaced by `change(reference)`."""
    if isinstance(content, Mapping):
        return {key: value if key == "arguments" else replaced(value, change) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [replaced(each, change) for each in content]
    return change(content) if is_reference(content) else content


def references_in(content: Any) -> list[str]:
    found: list[str] = []
    replaced(content, found.append)
    return found


def beside(config: str | Path, content: Any) -> Any:
    """The content of a config file, with its references made relative to the working folder."""
    return replaced(content, lambda reference: os.path.relpath(Path(config).parent / reference))


def used_code(reference: str) -> str:
    """The syntax of the statements that a reference uses of its file, and of all local files that those import."""
    file, _, name = reference.rpartition(":")
    statements = _used_statements(_parsed(Path(file)).body, name, file)
    texts, seen = [canonical(statements)], set()
    pending = list(_local_imports(statements, Path(file), Path(file).parent))
    for path in pending:  # The list grows during the loop.
        if path not in seen:
            seen.add(path)
            texts.append(canonical(body := _parsed(path).body))
            pending += _local_imports(body, path, Path(file).parent)
    return "\n".join(texts)


def checksum_of(reference: str) -> str:
    return hashlib.sha256(used_code(reference).encode()).hexdigest()[:16]


def require_unchanged(checksums: Mapping[str, str]) -> None:
    for reference, planned in checksums.items():
        if checksum_of(reference) != planned:
            raise InputError(f"The code of {reference} has changed since the run began. Start the run again.")


def imported(reference: str) -> Any:
    """The object that a reference names. Its file is imported as a module, with its folder on Python's path."""
    file, _, name = reference.rpartition(":")
    path = Path(file).resolve()
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
        sys.path_hooks.insert(0, partial(_finder_without_bytecode, path.parent))
        sys.path_importer_cache.pop(str(path.parent), None)
    module_name = path.stem
    if getattr(sys.modules.get(module_name), "__file__", str(path)) != str(path):
        module_name += "_" + hashlib.sha256(bytes(path)).hexdigest()[:8]
    if module_name not in sys.modules:
        specification: Any = importlib.util.spec_from_file_location(
            module_name, path, loader=_FromSource(module_name, str(path))
        )
        sys.modules[module_name] = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(sys.modules[module_name])
    return getattr(sys.modules[module_name], name)


class _FromSource(SourceFileLoader):
    """Python knows a stale .pyc file only by the second and the size of its source, so a quick edit could be missed."""

    def get_code(self, fullname: str) -> Any:
        return self.source_to_code(self.get_data(self.path), self.path)


def _finder_without_bytecode(root: Path, folder: str) -> FileFinder:
    if not Path(folder).is_relative_to(root) or "site-packages" in Path(folder).parts or not Path(folder).is_dir():
        raise ImportError
    return FileFinder(folder, (_FromSource, [".py"]), (ExtensionFileLoader, EXTENSION_SUFFIXES))


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(existing_file(path).read_bytes())
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path}: This is not valid Python: {error}. Correct it.") from None


def _used_statements(body: list[ast.stmt], name: str, file: str) -> list[ast.stmt]:
    """The statements of a module, without those that only define something which `name` does not use.

    So an edit of a network does not make the data again, if a forcing is in the same file.
    """
    body = [each for each in body if not _is_for_a_script(each)]
    stated, everywhere = _stated_names(body, name, file), _names_in(body)
    used = [each for each in body if not _only_defines(each, everywhere)]
    while True:
        names = _names_in(used) | {name}
        if names & _DYNAMIC_NAMES:
            return body
        more = [each for each in body if each not in used and (_bound_by(each) | _bases_of(each)) & names & stated]
        if not more:
            return [each for each in body if each in used]
        used += more


def _stated_names(body: list[ast.stmt], required: str, file: str) -> set[str]:
    """All names that a module binds. The `required` one must be among them."""
    stated = {bound for each in body for node in ast.walk(each) for bound in _bound_by(node)}
    if required not in stated and "*" not in stated:
        at_top = [name for each in body for name in _bound_by(each)]
        raise InputError(f"{file} does not define {required!r}; {suggest(required, at_top)}")
    return stated


def _is_for_a_script(statement: ast.stmt) -> bool:
    """Whether it is the module's docstring, or the block that runs only if the file is started as a program."""
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _only_defines(statement: ast.stmt, used_names: set[str]) -> bool:
    """Whether a statement has no side effect, as far as one can see. An import that nothing uses must have one."""
    if isinstance(statement, _DEFINITIONS):
        return not statement.decorator_list
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return _bound_by(statement) <= used_names
    parts = list(ast.walk(statement))
    is_plain = not any(isinstance(each, ast.Call | ast.Attribute | ast.Subscript) for each in parts)
    return isinstance(statement, ast.Assign) and is_plain


def _bound_by(node: ast.AST) -> set[str]:
    if isinstance(node, _DEFINITIONS):
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom):
        return {each.asname or each.name.partition(".")[0] for each in node.names}
    parts = ast.walk(node) if isinstance(node, ast.Assign | ast.AnnAssign) else ()
    return {each.id for each in parts if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}


def _bases_of(statement: ast.stmt) -> set[str]:
    """A class of the file may find its subclasses without naming them."""
    return {each.id for each in getattr(statement, "bases", ()) if isinstance(each, ast.Name)}


def _names_in(statements: list[ast.stmt]) -> set[str]:
    nodes = [node for each in statements for node in ast.walk(each)]
    is_registry = any(isinstance(node, ast.Attribute) and ast.unparse(node) == "sys.modules" for node in nodes)
    return {node.id for node in nodes if isinstance(node, ast.Name)} | ({"modules"} if is_registry else set())


def _local_imports(statements: list[ast.stmt], file: Path, root: Path) -> Iterator[Path]:
    """The files in the folder `root` that the statements of a file import, also inside their functions."""
    for node in (node for each in statements for node in ast.walk(each)):
        folder, names = root, []
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            folder = file.parents[node.level - 1] if 0 < node.level <= len(file.parents) else root
            names = [".".join(filter(None, (node.module, each.name))) for each in node.names]
        for parts in (name.split(".") for name in names):
            for place in (folder.joinpath(*parts[:count]) for count in range(1, len(parts) + 1)):
                yield from filter(Path.is_file, (place / "__init__.py", place.with_name(f"{place.name}.py")))
