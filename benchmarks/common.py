"""Timing and errors."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import pgvarmion as pg
from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.numerics.statistics import relative_pct

PAPER_PROBLEMS = ("diffusion-1d", "advection-1d", "vortex-2d")


def timed(work: Callable[..., Any], *arguments: Any, repeats: int = 1) -> tuple[float, Any]:
    """The median time in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(*arguments)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), result


def forget_solvers() -> None:
    """Drop the meshes, the assembly and the factorisations, which are kept from one call to the next."""
    from pgvarmion.geometry import factors, mesh_nodes
    from pgvarmion.solvers import refine, solver  # not at the top: Nutils would count in other benchmarks' memory

    solver._latest.clear()
    for kept in (refine._kept_searches, factors._nested_dissection, mesh_nodes.nodes_of_mesh):
        kept.cache_clear()


def generate_anew(problem: pg.Problem, samples: int) -> Dataset:
    forget_solvers()
    return pg.generate(problem, samples)


def error_pct(predicted: np.ndarray, tests: Dataset) -> float:
    norm = tests.layout.norm
    return float(relative_pct(norm(tests.u - predicted.reshape(tests.u.shape)), norm(tests.u)).mean())


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """The time in seconds, and the peak memory in megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_cost, work, *arguments).result()


def _cost(work: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """Unlike getrusage, VmHWM leaves out the parent's memory."""
    seconds, _ = timed(work, *arguments)
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return seconds, int(kilobytes) * 1024 / 1e6
