"""Random problems for the stress test. Each family is a function from a random generator to the keys of a problem."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from pgvarmion.geometry.box import AXES, faces_of
from pgvarmion.geometry.meshing import grid_simplices

Keys = dict[str, Any]
Generator = np.random.Generator


def log_uniform(generator: Generator, low: float, high: float) -> float:
    """A random number whose logarithm is uniform, rounded to three digits so that formulas stay readable."""
    return float(f"{np.exp(generator.uniform(np.log(low), np.log(high))):.3g}")


def pick(generator: Generator, *choices: Any) -> Any:
    return choices[generator.integers(len(choices))]


def unit_box(generator: Generator, dimension: int) -> Keys:
    """The unit box, with a resolution that keeps the test quick."""
    elements, sensors, nodes, terms = {1: (150, 40, 100, 8), 2: (16, 16, 20, 3), 3: (5, 8, 10, 2)}[dimension]
    forcing = pick(generator, {"terms": terms}, {"terms": terms}, {"kind": "grf", "length": 0.8 / terms})
    domain = {axis: [0, 1] for axis in AXES[:dimension]}
    return {"domain": domain, "mesh": {"elements": elements}, "sensors": sensors, "nodes": nodes, "forcing": forcing}


def conditions(generator: Generator, faces: tuple[str, ...]) -> Keys:
    """Boundary conditions. The first face has a fixed value, and one other face gets a random condition."""
    face = pick(generator, *faces[1:])
    robin = {"transfer": log_uniform(generator, 0.1, 100), "ambient": pick(generator, 0, 1)}
    return pick(
        generator,
        {},
        {"neumann": [face]},
        {"robin": {face: robin}},
        {"dirichlet": {face: "input"}},
        {"dirichlet": {faces[0]: 1}, "neumann": [face]},
    )


def smooth(generator: Generator) -> Keys:
    dimension = pick(generator, 1, 1, 1, 2, 2, 2, 3)
    coefficients = {
        "diffusion": f"{log_uniform(generator, 0.1, 100)} * (1 + {generator.uniform(-0.9, 5):.2f} * x)",
        "velocity": generator.uniform(-1, 1, dimension).round(2).tolist(),
        "reaction": pick(generator, 0, log_uniform(generator, 0.1, 100)),
    }
    return unit_box(generator, dimension) | coefficients | conditions(generator, faces_of(dimension))


def layers(generator: Generator) -> Keys:
    """Boundary layers by advection or reaction, or an inner layer. The mesh is graded only in some problems."""
    dimension = pick(generator, 1, 1, 2)
    keys, width = unit_box(generator, dimension), log_uniform(generator, 1e-3 if dimension == 1 else 1e-2, 0.1)
    across = [0] * (dimension - 1)
    if generator.random() < 0.5:
        keys["mesh"] |= {"grading": {"right": 30}}
    return keys | pick(
        generator,
        {"diffusion": width, "velocity": [1, *across]},
        {"diffusion": width**2, "reaction": 1},
        {"diffusion": width**2, "velocity": ["0.45 - x", *across], "reaction": 1},
    )


def contrast(generator: Generator) -> Keys:
    """A thin layer, an interface or a round inclusion of another material, or a diffusion that vanishes on an axis."""
    dimension = pick(generator, 1, 1, 2)
    start, width = round(generator.uniform(0.2, 0.7), 3), log_uniform(generator, 0.003, 0.2)
    inside = pick(generator, f"{start} < x < {start + width:.5f}", f"x > {start}")
    if dimension == 2 and generator.random() < 0.3:
        inside = f"(x - {start})^2 + (y - 0.5)^2 < 0.04"
    diffusion = f"where({inside}, {log_uniform(generator, 1e-3, 1e3)}, 1)"
    if generator.random() < 0.15:
        return unit_box(generator, dimension) | {"diffusion": pick(generator, "x", "x^2"), "reaction": 1}
    return unit_box(generator, dimension) | {"diffusion": diffusion} | conditions(generator, faces_of(dimension))


def waves(generator: Generator) -> Keys:
    """The Helmholtz equation, on a mesh that may be too coarse, or with a wavenumber that crosses resonances."""
    dimension = pick(generator, 1, 1, 2)
    keys, wavenumber = unit_box(generator, dimension), log_uniform(generator, 2, 60 if dimension == 1 else 35)
    if dimension == 1:
        keys["mesh"] = {"elements": pick(generator, 20, 50, 150)}
    if generator.random() < 0.25:
        ranges = {"k": {"range": [0.5, log_uniform(generator, 2, 8)]}}
        return keys | {"diffusion": 1, "reaction": "-k^2", "parameters": ranges}
    return keys | {"diffusion": 1, "reaction": -(wavenumber**2)}


def parameters(generator: Generator) -> Keys:
    dimension = pick(generator, 1, 1, 2)
    k = {"range": [log_uniform(generator, 0.01, 0.5), 1], "scale": pick(generator, "log", "linear")}
    shift = {"range": [0.3, 0.7]}
    coefficients = pick(
        generator,
        {"diffusion": "k", "velocity": ["c"] * dimension, "parameters": {"k": k, "c": {"range": [-1, 1]}}},
        {"diffusion": "where(x < 0.4, k, m)", "parameters": {"k": k, "m": k}},
        {"diffusion": "k + exp(-30 * (x - s)^2)", "parameters": {"k": k, "s": shift}},
        {"diffusion": 1, "reaction": "10 / k", "parameters": {"k": k}},
    )
    return unit_box(generator, dimension) | coefficients | conditions(generator, faces_of(dimension))


def fields(generator: Generator) -> Keys:
    dimension = pick(generator, 1, 1, 1, 2)
    field = {"range": [1, log_uniform(generator, 3, 200)], "scale": "log", "length": pick(generator, 0.1, 0.3)}
    field |= pick(generator, {}, {}, {"levels": 2})
    grid = {"count": 61 if dimension == 1 else 15, "rule": "uniform"}
    coefficients = pick(generator, {"diffusion": "k"}, {"diffusion": "k"}, {"diffusion": 0.2, "reaction": "k"})
    return unit_box(generator, dimension) | coefficients | {"fields": {"k": field}, "sensors": grid, "nodes": grid}


def nonlinear(generator: Generator) -> Keys:
    """Nonlinear equations with one solution."""
    dimension = pick(generator, 1, 1, 2)
    keys = unit_box(generator, dimension)
    keys["forcing"] |= {"amplitude": log_uniform(generator, 3, 300)}
    sinh = "k * where(abs(u) > 1e-8, sinh(u) / u, 1)"
    screening = {"k": {"range": [1, log_uniform(generator, 10, 300)], "scale": "log"}}
    return keys | pick(
        generator,
        {"diffusion": "1 + u^2", "reaction": f"{log_uniform(generator, 1, 100)} * u^2"},
        {"diffusion": "1 + 0.8 * tanh(3 * u)", "neumann": ["right"]},
        {"diffusion": 1, "reaction": sinh, "dirichlet": {"left": pick(generator, 1, 3, 5)}, "parameters": screening},
        {"diffusion": 0.5, "velocity": ["u"] + [0] * (dimension - 1)},
    )


def radiation(generator: Generator) -> Keys:
    """A body that loses heat only by radiation, so that −u is a root too."""
    ambient = pick(generator, 3, 50, 290)
    robin = {"transfer": f"5.67e-8 * (u^2 + {ambient}^2) * (u + {ambient})", "ambient": ambient}
    keys: Keys = unit_box(generator, 1) | {
        "diffusion": log_uniform(generator, 20, 500),
        "neumann": ["left"],
        "start": 400,
    }
    keys["forcing"] |= {"amplitude": log_uniform(generator, 1e3, 3e4), "positive": True}
    return keys | {"robin": {"right": robin}}


def bratu(generator: Generator) -> Keys:
    """Thermal ignition, up to near the fold at which its two solutions meet."""
    largest = round(generator.uniform(2.5, 3.5), 2)
    keys: Keys = unit_box(generator, 1) | {"diffusion": 1, "reaction": "-k * where(abs(u) > 1e-8, (exp(u) - 1) / u, 1)"}
    keys["forcing"] |= {"amplitude": largest, "positive": True}
    return keys | {"parameters": {"k": {"range": [0.1, largest]}}}


def bistable(generator: Generator) -> Keys:
    """The Allen-Cahn equation, with a positive, a negative and an unstable solution."""
    dimension = pick(generator, 1, 1, 2)
    keys: Keys = unit_box(generator, dimension) | {"reaction": "u^2 - 1", "start": pick(generator, 1, -1)}
    keys["forcing"] |= {"amplitude": log_uniform(generator, 0.05, 1)}
    return keys | {"diffusion": log_uniform(generator, 0.01, 0.06) / dimension}


def burgers(generator: Generator) -> Keys:
    """A viscous shock, whose position is very sensitive to the boundary value."""
    keys: Keys = unit_box(generator, 1) | {
        "diffusion": log_uniform(generator, 0.04, 0.2),
        "velocity": ["u"],
        "start": 1,
    }
    keys["forcing"] |= {"amplitude": 0.02, "dirichlet": 0.1}
    return keys | {"dirichlet": {"left": "input", "right": -1}}


def several_roots(generator: Generator) -> Keys:
    return pick(generator, radiation, bratu, bistable, burgers)(generator)


def on_mesh(generator: Generator) -> Keys:
    """A plate with a hole or a notch. `write_mesh` makes the file that `cells` and `shape` describe."""
    mesh = {"cells": pick(generator, 6, 12), "shape": pick(generator, "hole", "notch")}
    mesh |= {"boundaries": {"left": "x < 1e-9", "bottom": "y < 1e-9"}, "regions": {"core": "x < 0.5"}}
    ratio = log_uniform(generator, 1e-2, 1e2)
    coefficients = pick(
        generator,
        {"diffusion": {"core": ratio, "rest": 1}},
        {"diffusion": {"core": "k", "rest": 1}, "parameters": {"k": {"range": [0.1, 10], "scale": "log"}}},
        {"diffusion": log_uniform(generator, 0.02, 1), "velocity": [1, 0.5]},
        {"diffusion": "1 + u^2", "forcing": {"terms": 2, "amplitude": 20}},
    )
    rest = pick(generator, {"transfer": 0}, {"transfer": 5})
    faces = {"dirichlet": {"left": pick(generator, 0, "input")}, "neumann": ["bottom"], "robin": {"rest": rest}}
    return {"mesh": mesh, "forcing": {"terms": 2}} | coefficients | faces


def write_mesh(settings: Keys, folder: Path, refinement: int = 1) -> Keys:
    """Write the triangles that `on_mesh` describes, and return the key `mesh` of a problem on them."""
    count = settings["cells"] * refinement
    points = np.indices([count + 1] * 2).reshape(2, -1).T / count
    centre, half_width = (0.5, 1 / 6) if settings["shape"] == "hole" else (1.0, 0.5)
    triangles = grid_simplices(np.ones((count + 1, count + 1), dtype=bool))
    triangles = triangles[(np.abs(points[triangles].mean(axis=1) - centre) > half_width).any(axis=1)]
    used, numbers = np.unique(triangles, return_inverse=True)
    path = folder / f"{settings['shape']}-{count}.vtu"
    meshio.write_points_cells(path, np.pad(points[used], [(0, 0), (0, 1)]), [("triangle", numbers.reshape(-1, 3))])
    return {"file": str(path), "boundaries": settings["boundaries"], "regions": settings["regions"]}


FAMILIES: dict[str, Callable[[Generator], Keys]] = {
    "smooth": smooth,
    "layers": layers,
    "high contrast": contrast,
    "waves": waves,
    "parameters": parameters,
    "fields": fields,
    "nonlinear": nonlinear,
    "several roots": several_roots,
    "mesh": on_mesh,
}
