"""The solver with default settings, on 200 random problems with known solutions."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pgvarmion as pg
from benchmarks.known_solutions.problems import FAMILIES, Case, square_file
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.forms.complex_parts import real_and_imaginary
from pgvarmion.forms.parsing import parse
from pgvarmion.workflow.report.tables import Table, number

SQUARE: dict[str, Any] = {"domain": {"x": [0, 1], "y": [0, 1]}}
SEED, PROBLEMS = 20270101, 200
_SHARE_ON_FILES, _RANDOM_POINTS = 0.3, 20


class Trial(NamedTuple):
    family: str
    kind: str
    error: float | None  # None if the problem was refused
    has_warned: bool
    seconds: float


def _true_values(case: Case, points: np.ndarray) -> np.ndarray:
    real, imaginary = (
        each({"x": points[:, 0], "y": points[:, 1]}) for each in real_and_imaginary(parse(str(case.u), "xy", True))
    )
    return real + 1j * imaginary


def largest_error(u: np.ndarray, true: np.ndarray) -> float:
    """That at any point, relative to the largest true value or to the range of those, whichever is less."""
    return float(np.abs(u - true).max() / min(np.abs(true).max(), np.abs(true - true[:, None]).max()))


def _error(case: Case, points: np.ndarray) -> float:
    """That of the flux, or the largest at the points."""
    if case.flux is not None:
        problem = pg.Problem.from_dict(case.keys | {"outputs": {"q": {"flux": "right"}}})
        return abs(pg.outputs(problem, 0)["q"] / case.flux - 1)
    return largest_error(pg.solve(pg.Problem.from_dict(case.keys), case.f, points), _true_values(case, points))


def drawn(seed: int, index: int, folder: Path) -> tuple[str, Case, np.ndarray]:
    """A family, a case of it whose keys include the domain, and random points along with the case's hard ones."""
    generator, family = np.random.default_rng([seed, index]), list(FAMILIES)[index % len(FAMILIES)]
    case = FAMILIES[family][generator.integers(len(FAMILIES[family]))](generator)
    points = np.vstack([generator.random((_RANDOM_POINTS, 2)), np.reshape(case.hard_points, (-1, 2))])
    is_on_file = generator.random() < _SHARE_ON_FILES and not case.needs_a_box
    domain = {"mesh": square_file(generator, folder / "square.vtu")} if is_on_file else SQUARE
    return family, case._replace(kind=case.kind + " on a file" * is_on_file, keys=domain | case.keys), points


def trial(seed: int, index: int) -> Trial:
    with tempfile.TemporaryDirectory() as folder, recorded_warnings(silent=True) as doubts:
        family, case, points = drawn(seed, index, Path(folder))
        start = time.process_time()
        try:
            error = _error(case, points)
        except pg.InputError:
            error = None
    return Trial(family, case.kind, error, bool(doubts), time.process_time() - start)


def _first_solve(keys: dict, f: float, points: np.ndarray) -> tuple[float, np.ndarray]:
    """The least time of three solves, each under a new name so that it searches anew; and the solution."""
    seconds = []
    for name in "abc":
        start, u = time.process_time(), pg.solve(pg.Problem.from_dict(SQUARE | keys | {"name": name}), f, points)
        seconds.append(time.process_time() - start)
    return min(seconds), u


def _eriksson_johnson() -> Table:
    plain, rows = _first_solve({"diffusion": 1}, 1, np.full((1, 2), 0.5))[0], []
    for kappa in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        x = np.r_[0.3, 0.5, 0.7, 0.9, 1 - kappa * np.array([5, 2, 1, 0.3])]
        slow, fast = np.sort(np.roots([kappa, -1, -kappa * np.pi**2]))
        keys = {"diffusion": kappa, "velocity": [1, 0], "dirichlet": {"left": "sin(pi*y)"}}
        seconds, u = _first_solve(keys, 0, np.c_[x, np.full(len(x), 0.5)])
        error = np.abs(u - np.exp(slow * x) + np.exp(slow + fast * (x - 1))).max()
        rows.append([f"{kappa:.0e}", number(100 * error), number(seconds / plain)])
    return Table("", ["κ of Eriksson and Johnson's problem", "largest error, %", "time ÷ plain diffusion"], rows)


def measure() -> list[Table]:
    trials, rows = [trial(SEED, index) for index in range(PROBLEMS)], []
    for family in (*FAMILIES, "all"):
        chosen = [each for each in trials if family in (each.family, "all")]
        errors, seconds = [each.error for each in chosen if each.error is not None], [each.seconds for each in chosen]
        counts = len(chosen), len(chosen) - len(errors), sum(each.has_warned for each in chosen)
        figures = 100 * np.median(errors), 100 * max(errors), np.median(seconds), max(seconds)
        rows.append([family, *map(str, counts), *map(number, figures)])
    header = ["problems with", "drawn", "refused", "warned", "median error, %", "largest, %", "median s", "longest s"]
    return [Table("", header, rows), _eriksson_johnson()]
