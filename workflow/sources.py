"""The source files that a job depends on. Snakemake follows a script, but not what it imports."""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path

SCRIPTS = Path(__file__).parent / "scripts"
_PACKAGES = (
    "pgvarmion",
    *(f"pgvarmion.{name}" for name in ("solvers", "learning", "workflow", "workflow.figures")),
)
# Logging, paths and wording: no result depends on them.
_HARMLESS = ("pgvarmion.workflow.jobs", "pgvarmion.workflow.runs", "pgvarmion.errors", "pgvarmion.progress")


def sources(script: str) -> list[str]:
    """The package's modules that `scripts/<script>.py` imports at the top level, directly or not."""
    found: set[Path] = set()
    pending = [SCRIPTS / f"{script}.py"]
    while pending:
        new = _imported(pending.pop()) - found
        found |= new
        pending += new
    return sorted(map(str, found))


@cache
def _imported(path: Path) -> frozenset[Path]:
    names = []
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    files = []
    for name in names:
        package, _, module = name.rpartition(".")
        if package in _PACKAGES and name not in _HARMLESS:
            files.append(Path(import_module(package).__path__[0], f"{module}.py"))
    return frozenset(file for file in files if file.is_file())
