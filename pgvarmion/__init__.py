"""Learn the solution operator of an elliptic PDE.

The names in `__all__` are the public interface; every submodule is internal. They are imported on first
use, so that `import pgvarmion` loads neither torch nor Nutils.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pgvarmion.version import __version__ as __version__

if TYPE_CHECKING:
    from pgvarmion.api import (
        AccuracyWarning,
        Dataset,
        InputError,
        Problem,
        fit,
        generate,
        load,
        outputs,
        solve,
        weighting_functions,
    )
    from pgvarmion.learning.model import Model

__all__ = [
    "AccuracyWarning",
    "Dataset",
    "InputError",
    "Model",
    "Problem",
    "fit",
    "generate",
    "load",
    "outputs",
    "solve",
    "weighting_functions",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pgvarmion' has no attribute {name!r}")
    return getattr(import_module("pgvarmion.learning.model" if name == "Model" else "pgvarmion.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
