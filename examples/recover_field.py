"""Recover a permeability from noisy readings of the pressure, by gradients through a learned form."""

import numpy as np
import torch

import pgvarmion as pg

NOISE = 0.002
PROBLEM = {
    "domain": {"x": [0, 1], "y": [0, 1]},
    "diffusion": "k",
    "fields": {"k": {"range": [0.3, 3], "scale": "log", "length": 0.2}},
    "mesh": {"elements": 20},
    "nodes": 25,
    "forcing": {"terms": 2},
}


def true_field(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    bump, dip = (np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.05) for a, b in ((0.3, 0.6), (0.7, 0.3)))
    return np.exp(0.9 * bump - 0.8 * dip)


def recover(seed: int = 0) -> tuple[float, float]:
    """The relative L2 errors of the recovered field, and of the first guess k = 1."""
    problem, generator = pg.Problem.from_dict(PROBLEM), np.random.default_rng(seed)
    model = pg.fit(pg.generate(problem, samples=30))
    x, y = np.meshgrid(*model.f_grid, indexing="ij")

    # Three pumping tests, each read at 100 wells. The readings come from the finite element solver.
    wells, wave_numbers = generator.uniform(0.05, 0.95, (100, 2)), np.pi * np.array([[1, 1], [2, 1], [1, 2]])
    exact = np.array(
        [pg.solve(problem, f"sin({a}*x) * sin({b}*y)", wells, fields={"k": true_field}) for a, b in wave_numbers]
    )
    deviation = NOISE * np.sqrt(np.mean(exact**2))
    readings = torch.tensor(exact + deviation * generator.standard_normal(exact.shape))
    f = np.array([np.sin(a * x) * np.sin(b * y) for a, b in wave_numbers])

    # The problem is ill-posed, so log k is drawn toward smooth functions: L W Lᵀ, with W of unit variance.
    values, vectors = np.linalg.eigh(np.exp(-((x[:, :1] - x[:, 0]) ** 2) / (2 * 0.2**2)))
    root = torch.tensor(vectors[:, -10:] * np.sqrt(0.5 * values[-10:]))
    weights = torch.zeros(10, 10, dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([weights], max_iter=150, line_search_fn="strong_wolfe")

    def field() -> torch.Tensor:
        return torch.exp(1.09 * torch.tanh(root @ weights @ root.T))  # it stays in the trained range

    def objective() -> torch.Tensor:
        optimizer.zero_grad()
        misfit = (model.predict(f, fields={"k": field()}, points=wells) - readings) / deviation
        total = misfit.square().sum() + weights.square().sum()
        total.backward()
        return total

    optimizer.step(objective)
    truth = true_field(x, y)
    found, guess = (float(np.linalg.norm(k - truth) / np.linalg.norm(truth)) for k in (field().detach().numpy(), 1))
    return found, guess


if __name__ == "__main__":
    error, first_guess = recover()
    print(
        f"from 300 readings with {NOISE:.1%} noise, k is recovered within {error:.1%}; k = 1 is {first_guess:.0%} off"
    )
