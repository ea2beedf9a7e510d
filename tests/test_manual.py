"""Every example in the README and the docs runs as it is printed, without a warning.

The blocks of a page run in order, in one empty folder, and its Python blocks share their variables. A block whose
first line is a comment with a file's name is saved as that file. Any other YAML block must be a problem.
"""

import os
import re
import shutil
import subprocess
import warnings
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from support import PGVARMION, ROOT, mock_command

import pgvarmion as pg

BLOCK = re.compile(r"(<!-- not run: it installs -->\n|<!-- needs: \w+ -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
WRITTEN = re.compile(r"(?:-o|--plot|--vtu) (\S+\.\w+)|\.(?:save|savefig|export)\(\"(.*?)\"")
PAGES = [page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if "```" in page.read_text()]
# Whole studies take too long, so `./run` only plans them here. test_workflow.py runs them at a small size.
RUN = 'case $1 in test | docs) grep -q "^  $1)" "$PGVARMION/run" ;; *) pgvarmion run "$@" --dry-run ;; esac'
QUICK = "formats.md", "problems.md", "python.md"
_FIGURES = "error-against-modes", "error-against-sensors", "error-against-noise", "training-size-sines-12"
# What a page must write, besides the files that `WRITTEN` finds in its examples.
RESULTS = {
    "workflow.md": " ".join(f"results/paper-two/figures/rod/{name}.pdf" for name in _FIGURES),
    "own-pde.md": "results/mine/report.html",
    "own-data.md": "results/rod/report.html",
    "python.md": "Problem.png Dataset.png",
}


def run_in_shell(code):
    if "gmsh " in code and not shutil.which("gmsh"):
        pytest.skip("needs gmsh")
    path = f"{Path(PGVARMION).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PGVARMION": str(ROOT)}
    done = subprocess.run(["bash", "-ec", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "warning" not in done.stderr.lower()


def read_or_save(language, code):
    if named := re.match(r"(#|//) (\S+\.\w+|Snakefile)\n", code):
        Path(named[2]).write_text(code)
        if language == "yaml" and named[2] != "config.yaml":
            pg.Problem.from_file(named[2])
    else:
        assert language == "yaml"
        pg.Problem.from_dict(yaml.safe_load(code))


def files_made_by(blocks):
    """The files that the commands and the Python code of a page say that they write."""
    code = "\n".join(code for installs, language, code in blocks if language in ("bash", "python") and not installs)
    return {"".join(groups) for groups in WRITTEN.findall(code)}


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=() if page.name in QUICK else pytest.mark.slow) for page in PAGES]
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mock_command(tmp_path / "run", RUN)
    variables, blocks = {}, BLOCK.findall(page.read_text())
    for installs, language, code in blocks:
        if "needs" in installs:  # an optional library
            if find_spec(installs.split()[2]):
                exec(code, variables)
        elif installs:
            assert re.match(r"(\w+=\S+ )?(\./run setup|pip |conda )", code)
        elif language == "bash":
            run_in_shell(code)
        elif language == "python" and not re.match(r"# \S+\.py\n|# Snakefile", code):
            with warnings.catch_warnings(action="error", category=pg.AccuracyWarning):
                exec(code, {} if page.name == "gallery.md" else variables)
        else:
            read_or_save(language, code)
    assert blocks
    for name in files_made_by(blocks) | set(RESULTS.get(page.name, "").split()):
        assert Path(name).stat().st_size, name


def test_each_picture_of_the_gallery_comes_from_its_example():
    text = (ROOT / "docs" / "gallery.md").read_text()
    names = re.findall(r'savefig\("(.*?)"\)', text)
    assert names == re.findall(r"\]\(pictures/(.*?)\)", text)
    assert len(names) == text.count("\n## ")


def test_the_links_of_the_readme_lead_somewhere():
    """The site's strict build checks those of the other pages."""
    for target, anchor in re.findall(r"\]\(([^)#]+)#?(.*?)\)", (ROOT / "README.md").read_text()):
        assert (ROOT / target).is_file()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (ROOT / target).read_text().lower()
