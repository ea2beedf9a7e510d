"""`./run setup`, with mocks in the place of pip, flock and nvidia-smi."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, mock_command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a CUDA build by default")
PIP = """case "$*" in
  *"pip show"*) exit 1 ;;
  *"pip install"*) echo "$*" >>calls ;;
  *) exit 0 ;;
esac
case "$*" in
  *--index-url*) [ "$CPU_BUILD" = own ] ;;
  *+cpu*) [ "$CPU_BUILD" = configured ] ;;
  *) echo "Downloading scipy-1.whl (35.1 MB)" ;;
esac"""


def set_up(folder, gpu=False, **variables):
    """Where each call of pip looked, and what was printed."""
    for name in ("run", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    mock_command(folder / ".venv/bin/python", PIP)
    mock_command(folder / "bin/nvidia-smi", "true" if gpu else "false")
    mock_command(folder / "bin/flock", "echo >&9 && touch locked")  # as on NFS, it must be open for writing
    environment = os.environ | {"PATH": f"{folder}/bin:{os.environ['PATH']}", "PGVARMION_TORCH": ""} | variables
    done = subprocess.run([folder / "run", "setup"], env=environment, capture_output=True, text=True, check=True)
    calls = (folder / "calls").read_text().splitlines()
    return [
        "own" if "--index-url" in call else "configured" if "+cpu" in call else "all" for call in calls
    ], done.stderr


@pytest.mark.parametrize(
    ("found", "expected"),
    [("configured", ["configured"]), ("own", ["configured", "own"]), ("nowhere", ["configured", "own"])],
)
def test_without_a_gpu_the_cpu_build_is_sought_at_home_first(tmp_path, found, expected):
    calls, printed = set_up(tmp_path, CPU_BUILD=found)
    assert calls == [*expected, "all"]
    assert ("ordinary build" in printed) == (found == "nowhere")


@pytest.mark.parametrize("choice", [{"gpu": True}, {"PGVARMION_TORCH": "cuda"}])
def test_a_gpu_or_the_users_word_gets_the_ordinary_build(tmp_path, choice):
    assert set_up(tmp_path, **choice)[0] == ["all"]


def test_the_install_takes_a_lock_that_nfs_allows_and_shows_its_downloads(tmp_path):
    assert "downloading scipy-1.whl (35.1 MB)" in set_up(tmp_path, CPU_BUILD="configured")[1]
    assert (tmp_path / "locked").exists()
