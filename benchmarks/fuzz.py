"""Fuzz one of our own parsers: python -m benchmarks.fuzz SUFFIX SECONDS FILE...

It needs the package atheris, and starts from the given files. Each input must give a result or an InputError, within
limits on time and memory. One input for each other outcome is kept in the current folder.
"""

import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["pgvarmion.io"]):
    from pgvarmion.io.arrays import read_arrays
    from pgvarmion.io.meshes.solver_mesh import read_mesh_file
from pgvarmion.errors import InputError

_MOST_SECONDS, _MOST_BYTES, _LONGEST_INPUT = 3, 3 * 2**30, 8000


class TooSlow(BaseException):
    """It is no Exception, so that no reader turns it into an InputError."""


def _stop(*_: object) -> None:
    raise TooSlow


def try_input(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_SECONDS)
    try:
        if path.suffix == ".csv":
            for array in read_arrays(path).values():
                array.values()
        else:
            read_mesh_file(path)
    except InputError:
        pass
    except (Exception, TooSlow) as error:
        *_, place = (each for each in traceback.extract_tb(error.__traceback__) if "pgvarmion" in each.filename)
        finding = Path(f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}{path.suffix}")
        if not finding.exists():
            finding.write_bytes(content)
            print(f"finding: {finding}", flush=True)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def main() -> None:
    suffix, seconds, *files = sys.argv[1:]
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, _stop)
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    with tempfile.TemporaryDirectory() as folder:
        options = [f"-max_total_time={seconds}", f"-max_len={_LONGEST_INPUT}", f"-seed_inputs={','.join(files)}"]
        path = Path(folder, f"input.{suffix}")
        atheris.Setup(
            [sys.argv[0], *options, "-rss_limit_mb=0", "-malloc_limit_mb=0"], lambda data: try_input(path, data)
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
