"""One model for a family of problems: find κ and c from a few readings, then propagate uncertainty.

python examples/recover_parameters.py [MODEL.h5]
"""

import sys
import time
from typing import Any

import numpy as np
import torch

import pgvarmion as pg

PROBLEM = pg.Problem.from_file("parametric-1d")
TRUTH = {"kappa": 0.04, "c": 0.35}
SOURCE = "1 + sin(3*pi*x)"
PROBES = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.86, 0.9, 0.93, 0.96, 0.98, 0.99])[:, None]
NOISE = 0.01


def from_unit(t: Any) -> dict[str, Any]:
    """[0, 1]² onto the ranges of κ and c."""
    return {"kappa": 0.01 * 10 ** t[0], "c": 2 * t[1] - 1}


def recover(model: Any, seed: int = 0) -> dict[str, float]:
    """κ and c from finite element readings with relative noise, starting at the centre of the ranges."""
    exact = pg.solve(PROBLEM, SOURCE, PROBES, parameters=TRUTH)
    readings = torch.tensor(exact * (1 + NOISE * np.random.default_rng(seed).standard_normal(len(exact))))
    free = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([free], max_iter=100, line_search_fn="strong_wolfe")

    def misfit() -> torch.Tensor:
        optimizer.zero_grad()
        predicted = model.predict(SOURCE, parameters=from_unit(free.sigmoid()), points=PROBES)
        total = (predicted / readings - 1).square().sum()
        total.backward()
        return total

    optimizer.step(misfit)
    return {name: float(value) for name, value in from_unit(free.detach().sigmoid()).items()}


def propagate(model: Any, samples: int = 100_000, checked: int = 200) -> tuple[np.ndarray, np.ndarray, float]:
    """u(1/2) for random μ and f = 1 + Σ a_k sin(kπx): by the model, by FEM for the first few, and the time."""
    generator = np.random.default_rng(1)
    parameters = from_unit(generator.uniform(size=(2, samples)))
    amplitudes = generator.normal(0, 0.3, (samples, 5))

    def sources(x: np.ndarray, rows: Any) -> np.ndarray:
        return 1 + amplitudes[rows] @ np.sin(np.pi * np.outer(np.arange(1, 6), x))

    def solved(row: int) -> float:
        values = {name: column[row] for name, column in parameters.items()}
        return pg.solve(PROBLEM, lambda x: sources(x, row), [[0.5]], parameters=values)[0]

    started = time.perf_counter()
    centre = model.predict(sources(model.f_grid[0], slice(None)), parameters=parameters, points=[[0.5]])[:, 0]
    seconds = time.perf_counter() - started
    return centre, np.array([solved(row) for row in range(checked)]), seconds


def main() -> None:
    model = pg.load(sys.argv[1]) if len(sys.argv) > 1 else pg.fit(pg.generate(PROBLEM, samples=4000), "pod-30")
    for name, value in recover(model).items():
        print(f"{name}: recovered {value:.4f}, true {TRUTH[name]}, off by {abs(value / TRUTH[name] - 1):.1%}")
    centre, solved, seconds = propagate(model)
    low, high = np.percentile(centre, [5, 95])
    print(
        f"u(0.5) of {len(centre)} samples in {seconds:.1f} s: mean {centre.mean():.3f}, 90 % in [{low:.3f}, {high:.3f}]"
    )
    subset = centre[: len(solved)]
    print(f"the first {len(solved)}: mean {subset.mean():.4f} by the model and {solved.mean():.4f} by FEM")
    print(f"they differ by {np.abs(subset / solved - 1).mean():.2%} a sample")


if __name__ == "__main__":
    main()
