"""Which edits of a user's files count as a change of the code that a config names."""

import subprocess
import sys
from pathlib import Path

import pytest

import pgvarmion as pg
from pgvarmion.workflow import own_code

FILES = {
    "mine.py": '''"""My models."""
import numpy as np
import patches
from layers import Block

WIDTH = 8
TABLE = {}
TABLE["depth"] = 2

class Base: pass
class Child(Base): size = 3

def helper(): return WIDTH

def build(setup):
    from parts.late import factor
    return Block(helper() * factor, Base)

def steps(rng): return np.sin

if __name__ == "__main__":
    print(build, 4)
''',
    "layers.py": "import deep\nBlock = 5\n",
    "deep.py": "value = 6\n",
    "patches.py": "value = 7\n",
    "parts/__init__.py": "value = 1\n",
    "parts/late.py": "from . import sibling\nfactor = 9\n",
    "parts/sibling.py": "value = 1\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("mine.py", "My models", "Ours", ""),
        ("mine.py", "return WIDTH", "return (WIDTH)  # a comment", ""),
        ("mine.py", "build, 4", "build, 5", ""),
        ("mine.py", "def steps", "def unused(): pass\ndef steps", ""),
        ("mine.py", "WIDTH = 8", "WIDTH = 9", "build"),
        ("mine.py", "return WIDTH", "return -WIDTH", "build"),
        ("mine.py", "size = 3", "size = 4", "build"),
        ("mine.py", "np.sin", "np.cos", "steps"),
        ("mine.py", "] = 2", "] = 3", "build steps"),
        ("deep.py", "6", "7", "build"),
        ("parts/__init__.py", "1", "2", "build"),
        ("parts/sibling.py", "1", "2", "build"),
        ("patches.py", "7", "8", "build steps"),
    ],
)
def test_an_edit_changes_only_what_uses_it(file, old, new, changed):
    before = {name: own_code.checksum_of(f"mine.py:{name}") for name in ("build", "steps")}
    Path(file).write_text(FILES[file].replace(old, new))
    assert [name for name in before if own_code.checksum_of(f"mine.py:{name}") != before[name]] == changed.split()


def test_code_that_looks_up_names_depends_on_its_whole_file():
    checksums = set()
    for value in (1, 2):
        Path("mine.py").write_text(f"def other(): return {value}\ndef build(): return globals()['other']()")
        checksums.add(own_code.checksum_of("mine.py:build"))
    assert len(checksums) == 2


def test_an_edit_that_a_compiled_file_would_hide_is_imported():
    Path("mine.py").write_text("from deep import value")
    subprocess.run([sys.executable, "-m", "compileall", "--invalidation-mode=unchecked-hash", "-q", "."], check=True)
    Path("deep.py").write_text("value = 8")
    script = "from pgvarmion.workflow.own_code import imported; print(imported('mine.py:value'))"
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "8\n"


@pytest.mark.parametrize(
    ("reference", "message"),
    [("mine.py:biuld", "did you mean 'build'"), ("mein.py:build", "mein.py"), ("broken.py:build", "not valid Python")],
)
def test_a_faulty_reference_is_refused(reference, message):
    Path("broken.py").write_text("def build(:")
    with pytest.raises(pg.InputError, match=message):
        own_code.checksum_of(reference)
