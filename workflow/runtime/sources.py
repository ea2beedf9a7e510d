"""The source files that a job depends on. Snakemake follows a script, but not what it imports."""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path

from pgvarmion import errors, progress
from pgvarmion.workflow.runtime import jobs
from pgvarmion.workflow.study import runs

SCRIPTS = Path(__file__).parents[1] / "scripts"
# Logging, paths and wording: no result depends on them.
_HARMLESS = {module.__name__ for module in (errors, jobs, progress, runs)}


def sources(script: str, *modules: str) -> list[str]:
    """`modules`, and all of the package that they and `scripts/<script>.py` import at the top level, however deep."""
    found = {_module_file(name) for name in modules}
    pending = [SCRIPTS / f"{script}.py", *found]
    while pending:
        new = _imported(pending.pop()) - found
        found |= new
        pending += new
    return sorted(map(str, found))


@cache
def _imported(path: Path) -> frozenset[Path]:
    names = []
    for node in ast.parse(path.read_bytes()).body:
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
