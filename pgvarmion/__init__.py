"""Learn the solution operator of a linear elliptic PDE.

The names in `__all__` are the public interface; every submodule is internal. They are imported on first
use, so that `import pgvarmion` loads neither torch nor Nutils.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pgvarmion.api import fit, generate, load, solve
    from pgvarmion.data.dataset import Dataset
    from pgvarmion.errors import AccuracyWarning, InputError
    from pgvarmion.problem.definition import Problem

__version__ = "0.1.0"
__all__ = ["AccuracyWarning", "Dataset", "InputError", "Problem", "fit", "generate", "load", "solve"]

_HOMES = {
    "AccuracyWarning": "errors",
    "Dataset": "data.dataset",
    "InputError": "errors",
    "Problem": "problem.definition",
    "fit": "api",
    "generate": "api",
    "load": "api",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pgvarmion' has no attribute {name!r}")
    return getattr(import_module(f"pgvarmion.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
