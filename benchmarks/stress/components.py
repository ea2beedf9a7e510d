"""The stress test for elasticity and for complex waves."""

import numpy as np

from benchmarks.stress.problems import Generator, Keys, log_uniform, on_mesh, pick, unit_box
from benchmarks.stress.questions import ask
from benchmarks.stress.trials import TRAINED_MODELS, Outcome

QUESTIONS = ("u", "gradient", "stress", "mean", "point", "flux", "max", "peak")


def elastic(generator: Generator) -> Keys:
    """A clamped body, or one on rollers, of a material that may be layered or nearly incompressible."""
    kind = pick(generator, "stress", "strain", "strain", "cylindrical", "mesh")
    keys = unit_box(generator, 2)
    if kind == "mesh":
        mesh = on_mesh(generator)["mesh"]
        mesh["boundaries"] |= {"right": "x > 1 - 1e-9", "top": "y > 1 - 1e-9"}
        keys = {"mesh": mesh, "forcing": keys["forcing"]}
    young = pick(generator, 1, 2e11, "where(x < 0.5, 20, 1)", "E", "exp(E * y / 3)")
    material = {"young": young, "poisson": pick(generator, 0, 0.3, 0.45, 0.499)}
    keys |= {"parameters": {"E": {"range": [1, 8]}}} if "E" in str(young) else {}
    if kind == "cylindrical":
        keys |= {"coordinates": kind, "elasticity": material, "dirichlet": {"bottom": pick(generator, 0, {"y": 0})}}
    else:
        supports = pick(generator, {"bottom": 0}, {"left": {"x": 0}, "bottom": {"y": 0}})
        keys |= {"elasticity": material | {"plane": "stress" if kind == "mesh" else kind}, "dirichlet": supports}
    source = pick(generator, {"pressure": "right"}, {"face": "right", "direction": [1, 2]})
    outputs = _outputs(generator, 2, {"component": "y"}, "bottom") | {
        "peak": {"max": "y > 0.3", "quantity": "von-mises"}
    }
    return keys | pick(generator, {}, {"neumann": ["top"]}) | {"sources": {"load": source}, "outputs": outputs}


def waves(generator: Generator) -> Keys:
    """Helmholtz's equation with much or little damping, and perhaps with the wavenumber as a parameter."""
    dimension = pick(generator, 1, 2)
    wavenumber = round(generator.uniform(2, 24 / dimension**1.5), 1)
    k = pick(generator, str(wavenumber), "k")
    keys = unit_box(generator, dimension) | {"diffusion": pick(generator, 1, "1 + x")}
    keys |= {"reaction": f"-{k}^2 * (1 + {log_uniform(generator, 1e-3, 0.3)}j)"}
    keys |= {"parameters": {"k": {"range": [0.7 * wavenumber, wavenumber]}}} if k == "k" else {}
    keys |= pick(generator, {"robin": {"right": {"transfer": f"-1j * {k}"}}}, {"neumann": ["right"]})
    keys |= pick(generator, {}, {"dirichlet": {"left": "input"}})
    return keys | {"sources": {"speaker": {"region": "x < 0.3"}}, "outputs": _outputs(generator, dimension, {}, "left")}


def _outputs(generator: Generator, dimension: int, component: Keys, face: str) -> Keys:
    probe = generator.uniform(0.05, 0.3, dimension).round(3).tolist()
    linear = {"mean": {"mean": "x < 0.5"}, "point": {"point": probe}, "flux": {"flux": face}}
    return {name: each | component for name, each in linear.items()} | {"max": {"max": "domain"}}


def run_components(seed: int, number: int, models: tuple[str, ...] = TRAINED_MODELS) -> list[Outcome]:
    generator = np.random.default_rng([seed, number])
    return ask(generator, (elastic, waves)[number % 2](generator), number, models)
