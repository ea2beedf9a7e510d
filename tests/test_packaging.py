"""Dependencies, and the direction of imports."""

import re
import subprocess
import sys

import yaml
from support import ROOT, SETTINGS, imported_names, source_modules

import pgvarmion as pg

PROJECT = SETTINGS["project"]
# A module imports from its own layer, and from those before it.
LAYERS = [
    *(
        "version",
        "errors",
        "diagnostics",
        "progress",
        "schema",
        "geometry",
        "io",
        "spaces",
        "pictures",
        "forms",
        "problem",
        "data",
        "solvers",
    ),
    *(f"learning.{name}" for name in ("recipes", "registry", "descriptions", "numerics")),
    *(f"learning.{name}" for name in ("loads", "inputs", "space", "predictors")),
    "learning.prediction",
    *(f"learning.{name}" for name in ("estimators", "outputs", "diagnostics", "parts", "usual_loads", "model_summary")),
    *(f"learning.{name}" for name in ("export", "storage.writing", "model", "storage")),
    *(f"learning.{name}" for name in ("training", "analysis", "fit", "tolerance")),
    "api",
    *(f"workflow.{name}" for name in ("syntax", "own_code")),
    *(f"workflow.{name}" for name in ("study", "report", "figures", "fingerprints", "runtime", "cli", "scripts")),
]
# Who alone may import these.
CONFINED = {
    "nutils": ("pgvarmion.solvers",),
    "torch": ("pgvarmion.learning", "pgvarmion.io.containers"),
    "snakemake": ("pgvarmion.workflow",),
    "pgvarmion.solvers": ("pgvarmion.solvers", "pgvarmion.api", "pgvarmion.workflow"),
}
CONDA_NAMES = {"pytorch": "torch", "matplotlib-base": "matplotlib"}


def split(requirement):
    name, versions = re.fullmatch(r"([\w.-]+)(.*)", requirement).groups()
    return CONDA_NAMES.get(name, name).lower(), versions


def test_the_conda_environment_has_the_projects_dependencies():
    *conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    found = dict(split(entry) for entry in conda + from_pip["pip"] if not entry.startswith("-"))
    extras = PROJECT["optional-dependencies"]
    wanted = dict(map(split, PROJECT["dependencies"] + extras["cluster"] + extras["test"]))
    assert found == wanted | {"python": PROJECT["requires-python"], "pip": ""}


def test_every_dependency_is_pinned():
    pinned = dict(split(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#")
    extras = [entry for group in PROJECT["optional-dependencies"].values() for entry in group]
    assert set(pinned) == set(dict(map(split, PROJECT["dependencies"] + extras)))


def layer_of(name):
    layers = [layer for layer in LAYERS if f"{name}.".startswith(f"pgvarmion.{layer}.")]
    assert layers, f"give {name} its place in LAYERS"
    return LAYERS.index(layers[0])


def test_imports_point_down():
    for module, path in source_modules().items():
        for name in imported_names(path) if module != "pgvarmion.__init__" else ():
            assert not name.startswith("pgvarmion") or layer_of(name) <= layer_of(module), f"{module} imports {name}"
            for prefix, allowed in CONFINED.items():
                assert not name.startswith(prefix) or module.startswith(allowed), f"{module} imports {name}"


def test_the_public_names_resolve_and_load_lazily():
    assert all(callable(getattr(pg, name)) for name in pg.__all__)
    script = (
        "import sys, pgvarmion.workflow.cli; assert not {'numpy', 'torch', 'snakemake'} & set(sys.modules)\n"
        "import pgvarmion.api, pgvarmion.workflow.study.plan; assert not {'nutils', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
