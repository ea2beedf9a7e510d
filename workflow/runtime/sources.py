"""The source that a job depends on, by its content. Snakemake follows a script, but not what it imports."""

import ast
import hashlib
import json
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from pgvarmion import errors, progress
from pgvarmion.workflow.runtime import jobs
from pgvarmion.workflow.study import runs

SCRIPTS = Path(__file__).parents[1] / "scripts"
_PACKAGES = "pgvarmion", "pgvarmion.solvers", "pgvarmion.learning", "pgvarmion.workflow"
# Logging, paths and wording: no result depends on them.
_HARMLESS = {module.__name__ for module in (errors, jobs, progress, runs)}


def sources(script: str, *modules: str) -> list[str]:
    """`scripts/<script>.py`, `modules`, and all of the package that they import at the top level, however deep."""
    found = {SCRIPTS / f"{script}.py", *map(_module_file, modules)}
    pending = list(found)
    while pending:
        new = _imported(pending.pop()) - found
        found |= new
        pending += new
    return sorted(map(str, found))


def all_sources() -> list[str]:
    """Listing them is much faster than following every script's imports."""
    folders = [Path(import_module(package).__path__[0]) for package in _PACKAGES]
    return sorted({str(file) for folder in folders for file in folder.rglob("*.py") if file.stem != "__init__"})


def source_hashes(files: Iterable[str]) -> dict[str, str]:
    """A hash of what each file does, by its name in the package. Comments, docstrings and layout do not count."""
    return {short_name(file): _meaning(Path(file)) for file in files}


def short_name(file: str | Path) -> str:
    return "/".join(Path(file).parts[-2:])


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


@cache
def _meaning(path: Path) -> str:
    tree = _parsed(path)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return digest(ast.unparse(tree))


@cache
def _parsed(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes())


@cache
def _imported(path: Path) -> frozenset[Path]:
    names = []
    for node in _parsed(path).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    files = (_module_file(name) for name in names if name.startswith("pgvarmion.") and name not in _HARMLESS)
    return frozenset(file for file in files if file.is_file())


def _module_file(name: str) -> Path:
    """Where the module would be, without importing it. A checkout keeps some subpackages beside the package."""
    top, *rest = name.split(".")
    folder = Path(import_module(top).__path__[0])
    if len(rest) > 1 and not (folder / f"{rest[0]}.py").exists():
        folder = Path(import_module(f"{top}.{rest.pop(0)}").__path__[0])
    return folder.joinpath(*rest).with_suffix(".py")
