"""Dependencies, and the direction of imports."""

import ast
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from support import ROOT

import pgvarmion as pg

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CONDA_NAMES = {"pytorch": "torch", "matplotlib-base": "matplotlib"}


def split(requirement):
    name, versions = re.fullmatch(r"([\w-]+)(.*)", requirement).groups()
    return CONDA_NAMES.get(name, name).lower(), versions


def test_the_conda_environment_has_the_projects_dependencies():
    *conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    found = dict(split(entry) for entry in conda + from_pip["pip"] if not entry.startswith("-"))
    wanted = dict(map(split, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["cluster"]))
    assert found == wanted | {"python": PROJECT["requires-python"], "pip": "", "pytest": ">=8"}


def test_every_dependency_is_pinned():
    pinned = dict(split(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#")
    extras = [entry for group in PROJECT["optional-dependencies"].values() for entry in group]
    assert set(pinned) == set(dict(map(split, PROJECT["dependencies"] + extras)))


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        (
            "pgvarmion",
            ("torch", "nutils", "snakemake", "pgvarmion.solvers", "pgvarmion.learning", "pgvarmion.workflow"),
        ),
        ("solvers", ("torch", "snakemake", "pgvarmion.learning", "pgvarmion.workflow")),
        ("learning", ("nutils", "snakemake", "pgvarmion.solvers", "pgvarmion.workflow")),
    ],
)
def test_imports_point_down(folder, forbidden):
    for path in set((ROOT / folder).rglob("*.py")) - {ROOT / "pgvarmion" / "__init__.py"}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not any((prefix + alias.name).startswith(forbidden) for alias in node.names), path


def test_the_public_names_resolve_and_load_lazily():
    assert all(callable(getattr(pg, name)) for name in pg.__all__)
    script = "import sys, pgvarmion.workflow.cli; assert not {'numpy', 'torch', 'snakemake'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
