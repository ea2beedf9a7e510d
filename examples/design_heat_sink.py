"""Find the cheapest material and fan that keep a processor at 85 °C: python design_heat_sink.py

The optimiser takes the gradient of the junction temperature from the model. A finite element solve checks its answer.
"""

import numpy as np
import torch
from scipy.optimize import minimize

import pgvarmion as pg

PROBLEM = pg.Problem.from_file("heat-sink-3d")
WATTS, LIMIT = {"processor": 45, "memory": 10}, 358.15


def cost(design: np.ndarray) -> float:
    """For the logarithms of the conductivity and the transfer. A fan's power grows fast with the transfer it gives."""
    conductivity, transfer = np.exp(design)
    return float(conductivity / 400 + (transfer / 70) ** 3)


def cheapest_design(model: pg.Model) -> dict[str, float]:
    def margin(design: torch.Tensor) -> torch.Tensor:
        parameters = dict(zip(PROBLEM.parameters, design.exp(), strict=True))
        return LIMIT - model.outputs(sources=WATTS, parameters=parameters)["junction"]

    stays_cool = {
        "type": "ineq",
        "fun": lambda design: float(margin(torch.tensor(design))),
        "jac": lambda design: torch.func.grad(margin)(torch.tensor(design)).numpy(),
    }
    bounds = np.log([each.range for each in PROBLEM.parameters.values()])
    result = minimize(cost, bounds.mean(axis=1), method="SLSQP", bounds=bounds, constraints=stays_cool)
    return dict(zip(PROBLEM.parameters, np.exp(result.x).tolist(), strict=True))


if __name__ == "__main__":
    model = pg.fit(PROBLEM, tolerance=0.01)
    design = cheapest_design(model)
    print(f"conductivity {design['conductivity']:.0f} W/(m K), transfer {design['transfer']:.1f} W/(m² K)")
    print(f"junction: {model.outputs(sources=WATTS, parameters=design)['junction']:.3f} K by the model")
    print(f"junction: {pg.outputs(PROBLEM, sources=WATTS, parameters=design)['junction']:.3f} K by finite elements")
