"""The source files that a job depends on, and their hashes. Snakemake itself does not track a script's imports."""

import ast
import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from pgvarmion.workflow.syntax import canonical

SCRIPTS = Path(__file__).parents[1] / "scripts"
_PACKAGES = "pgvarmion", "pgvarmion.solvers", "pgvarmion.learning", "pgvarmion.workflow"
# These modules, and the checks of fingerprints that only they import, decide no result.
_UNTRACKED = {"pgvarmion.progress", "pgvarmion.workflow.runtime.jobs"}


class JobCode(list[str]):
    """The param `code` of a rule: the name of its script, and the modules that the script imports only as it runs."""


def sources(script: str, *modules: str) -> list[str]:
    """The files of a script, of `modules`, and of this package's modules that they import, directly or indirectly."""
    found = {SCRIPTS / f"{script}.py", *map(_module_file, modules)}
    pending = list(found)
    while pending:
        new = _imported(pending.pop()) - found
        found |= new
        pending += new
    return sorted(map(str, found))


@cache
def sources_by_name() -> dict[str, str]:
    """All source files of the package. Listing them is much faster than following the imports of every script."""
    folders = [Path(import_module(package).__path__[0]) for package in _PACKAGES]
    files = sorted({str(file) for folder in folders for file in folder.rglob("*.py") if file.stem != "__init__"})
    return {short_name(file): file for file in files}


def source_hashes(files: Iterable[str]) -> dict[str, str]:
    """A hash of each file's syntax tree, by its short name. Comments, docstrings and formatting do not change it."""
    return {short_name(file): _syntax_hash(Path(file)) for file in files}


def source_checksums() -> dict[str, str]:
    """A checksum of the bytes of each source file, by its short name."""
    return {name: _checksum(file) for name, file in sources_by_name().items()}


def changed_sources(hashes: Mapping[str, str], checksums: Mapping[str, str]) -> list[str]:
    """The names among `hashes` whose code is now different. Only files with new `checksums` need to be parsed."""
    files = sources_by_name()

    def is_unchanged(name: str) -> bool:
        file = files[name]
        return (
            _checksum(file) == checksums[name] or digest(canonical(ast.parse(Path(file).read_bytes()))) == hashes[name]
        )

    return [name for name in hashes if not (name in files and Path(files[name]).exists() and is_unchanged(name))]


def _checksum(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16]


def short_name(file: str | Path) -> str:
    """The folder and name of a file, such as `solvers/solver.py`. They do not depend on where it is installed."""
    return "/".join(Path(file).parts[-2:])


def digest(content: Any) -> str:
    """A hash of JSON data. The order of a mapping counts, as it decides the order of parameters and of table rows."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


@cache
def _syntax_hash(path: Path) -> str:
    return digest(canonical(_parsed(path)))


@cache
def _parsed(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes())


@cache
def _imported(path: Path) -> frozenset[Path]:
    """The files of this package that a file imports. Imports inside functions are not followed."""
    names = []
    for node in _parsed(path).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    files = (_module_file(name) for name in names if name.startswith("pgvarmion.") and name not in _UNTRACKED)
    return frozenset(file for file in files if file.is_file())


def _module_file(name: str) -> Path:
    """The path of a module, found without importing it. In a checkout some subpackages lie outside pgvarmion/."""
    top, *parts = name.split(".")
    folder = Path(import_module(top).__path__[0])
    if len(parts) > 1 and not (folder / f"{parts[0]}.py").exists():
        folder = Path(import_module(f"{top}.{parts.pop(0)}").__path__[0])
    return folder.joinpath(*parts).with_suffix(".py")
