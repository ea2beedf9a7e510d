"""The Python that jobs start."""

import os
import shlex
import sys
from pathlib import Path


def make_safe_for_shell() -> None:
    """Snakemake puts `sys.executable` into commands unquoted, so a path with a space goes through PATH instead."""
    if shlex.quote(sys.executable) != sys.executable:
        executable = Path(sys.executable)
        os.environ["PATH"] = os.pathsep.join([str(executable.parent), os.environ.get("PATH", "")])
        sys.executable = executable.name
