"""Recover a source f from noisy readings of u, by gradient descent through a model."""

import numpy as np
import torch

import pgvarmion as pg

NOISE = 0.01


def true_source(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 0.3) / 0.12) ** 2)) - 0.6 * np.exp(-(((x - 0.7) / 0.15) ** 2))


def recover(seed: int = 0) -> float:
    """The relative L2 error of the recovered source."""
    problem = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 0.02, "velocity": [0.1], "reaction": 1})
    model = pg.fit(pg.generate(problem, samples=200))
    probes = np.linspace(0.02, 0.98, 80)[:, None]
    exact = pg.solve(problem, true_source, probes)
    deviation = NOISE * np.sqrt(np.mean(exact**2))
    readings = torch.tensor(exact + deviation * np.random.default_rng(seed).standard_normal(len(exact)))

    # The problem is ill-posed, so f is drawn toward smooth functions: f = L w, with w of unit variance.
    (x,) = model.f_grid
    covariance = np.exp(-((x[:, None] - x) ** 2) / (2 * 0.1**2)) + 1e-10 * np.eye(len(x))
    root = torch.tensor(np.linalg.cholesky(covariance))
    weights = torch.zeros(len(x), dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([weights], max_iter=300, line_search_fn="strong_wolfe")

    def objective() -> torch.Tensor:
        optimizer.zero_grad()
        misfit = (model.predict(root @ weights, points=probes) - readings) / deviation
        total = misfit.square().sum() + weights.square().sum()
        total.backward()
        return total

    optimizer.step(objective)
    found = (root @ weights).detach().numpy()
    return float(np.sqrt(np.trapezoid((found - true_source(x)) ** 2, x) / np.trapezoid(true_source(x) ** 2, x)))


if __name__ == "__main__":
    print(f"from 80 readings with {NOISE:.0%} noise, the source is recovered within {recover():.1%}")
