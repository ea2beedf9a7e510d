"""Random problems on the unit square that are hard for a mesh, and whose solutions are known in closed form."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import meshio
import numpy as np
from numpy.random import Generator
from scipy.spatial import Delaunay

FACES = {"left": "x < 1e-9", "right": "x > 1 - 1e-9", "bottom": "y < 1e-9", "top": "y > 1 - 1e-9"}
INSULATED = {"transfer": 0}


class Case(NamedTuple):
    """The keys of a problem without its domain, its f, the formula of its solution, and points where that is hard."""

    kind: str
    keys: dict[str, Any]
    u: str | None
    hard_points: Any = ()
    f: str = "0"
    flux: float | None = None  # the true flux through the face `right`
    needs_a_box: bool = False


def _log_uniform(generator: Generator, low: float, high: float) -> float:
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def _everywhere(u: str) -> dict[str, Any]:
    return {"dirichlet": dict.fromkeys(FACES, u)}


def _turned(generator: Generator) -> tuple[str, str, np.ndarray, np.ndarray]:
    """Coordinates s and t that are turned about a random point, by no angle, a small one or any; and that frame."""
    angle = generator.choice([0, _log_uniform(generator, 1e-3, 0.1), *generator.uniform(0, np.pi, 2)])
    (a, b), (c, s) = generator.uniform(0.3, 0.7, 2).tolist(), (float(np.cos(angle)), float(np.sin(angle)))
    across = f"({c}*(x - {a}) + {s}*(y - {b}))" if angle else f"(x - {a})"
    return across, f"({c}*(y - {b}) - {s}*(x - {a}))", np.array([a, b]), np.array([c, s])


def eriksson_johnson(generator: Generator) -> Case:
    """A flow along an axis carries a sine into a wall, at which it has a layer."""
    kappa, k = _log_uniform(generator, 1e-6, 1e-2), np.pi * int(generator.integers(1, 4))
    axis, sign = int(generator.integers(2)), int(generator.choice([-1, 1]))
    s, t = "xy"[axis] if sign > 0 else f"(1 - {'xy'[axis]})", "yx"[axis]
    fast = (1 + (1 + 4 * kappa**2 * k**2) ** 0.5) / (2 * kappa)
    slow = -(k**2) / fast
    u = f"(exp({slow}*{s}) - exp({slow} + {fast}*({s} - 1))) * sin({k}*{t})"
    depths, across = kappa * np.array([0.5, 2]), generator.uniform(0.1, 0.9, 2)
    points = np.c_[1 - depths if sign > 0 else depths, across][:, :: 1 - 2 * axis]
    keys = {"diffusion": kappa, "velocity": (sign * np.eye(2)[axis]).tolist()}
    return Case("outflow layer", keys | _everywhere(u), u, points)


def corner_layers(generator: Generator) -> Case:
    """A slanted flow with a load makes layers at two walls."""
    kappa, (a, b) = _log_uniform(generator, 1e-5, 1e-2), generator.uniform(0.2, 1, 2).tolist()
    along_x, along_y = (f"({x} - exp({c / kappa}*({x} - 1)))" for x, c in (("x", a), ("y", b)))
    u, points = f"{along_x} * {along_y}", 1 - kappa * generator.uniform(0.5, 3, (2, 2))
    keys = {"diffusion": kappa, "velocity": [a, b]} | _everywhere(u)
    return Case("two layers", keys, u, points, f"{a}*{along_y} + {b}*{along_x}", needs_a_box=True)


def reaction_layers(generator: Generator) -> Case:
    width = _log_uniform(generator, 1e-5, 1e-2)
    u = f"1 - exp(-x/{width}) - 0.5*exp((y - 1)/{width})"
    points = [[width, generator.uniform(0.1, 0.9)], [generator.uniform(0.1, 0.9), 1 - width / 2]]
    return Case("reaction layer", {"diffusion": width**2, "reaction": 1} | _everywhere(u), u, points, "1")


def inner_layer(generator: Generator) -> Case:
    """Two flows meet on a line. The solution is tanh(s / width)."""
    (s, _, centre, normal), width = _turned(generator), _log_uniform(generator, 3e-3, 3e-2)
    u = f"tanh({s}/{width})"
    keys = {"diffusion": width / 2, "velocity": [f"{-each} * {u}" for each in normal.tolist()], "reaction": 1}
    return Case("inner layer", keys | _everywhere(u), u, [centre + width * normal], u)


def plane_wave(generator: Generator) -> Case:
    """A wave of up to 16 lengths crosses the square at any angle, between absorbing faces."""
    k, angle = _log_uniform(generator, 10, 100), generator.choice([0, *generator.uniform(0, 2 * np.pi, 2)])
    kx, ky = float(k * np.cos(angle)), float(k * np.sin(angle))
    u = f"(cos({kx}*x + {ky}*y) + 1j*sin({kx}*x + {ky}*y))"
    normal_parts = {"left": -kx, "right": kx, "bottom": -ky, "top": ky}
    robin = {face: {"transfer": f"-{k}j", "ambient": f"{1 - kn / k} * {u}"} for face, kn in normal_parts.items()}
    return Case("wave", {"diffusion": 1, "reaction": -(k**2), "robin": robin}, u, needs_a_box=k > 40)


def flat_film(generator: Generator) -> Case:
    """An insulating or a conducting film at any angle. The solution is G(s) cos(m t), and κ G′ is continuous."""
    (s, t, centre, normal), m = _turned(generator), generator.uniform(0.5, 3)
    half, kappa = _log_uniform(generator, 1e-4, 1e-2) / 2, _log_uniform(generator, 1e-4, 1e4)
    is_inside, beyond = f"abs({s}) < {half}", f"({m}*(abs({s}) - {half}))"
    cosh, sinh = np.cosh(m * half), np.sinh(m * half)
    even = f"(cosh({m}*{s}) if {is_inside} else {cosh}*cosh({beyond}) + {kappa * sinh}*sinh({beyond}))"
    odd_outside = f"sign({s})*({sinh / kappa}*cosh({beyond}) + {cosh}*sinh({beyond}))"
    odd = f"(sinh({m}*{s})/{kappa} if {is_inside} else {odd_outside})"
    u = f"({even}/{1 + kappa * half * m} + {odd}) * cos({m}*{t})"
    keys = {"diffusion": f"{kappa} if abs({s}) < {half} else 1"} | _everywhere(u)
    return Case("film", keys, u, centre + np.outer([-2, 0.5, 2], half * normal))


def smooth_film(generator: Generator) -> Case:
    """The resistance 1 / κ has a narrow, smooth peak along a line."""
    (s, _, centre, normal), width = _turned(generator), _log_uniform(generator, 1e-3, 1e-2)
    height = _log_uniform(generator, 10, 1000)
    u = f"{s} + {height * width}*tanh({s}/{width})"
    keys = {"diffusion": f"1 / (1 + {height}*(1 - tanh({s}/{width})^2))"} | _everywhere(u)
    return Case("smooth film", keys, u, centre + np.outer([-1, 3], width * normal))


def coated_disc(generator: Generator) -> Case:
    """A disc of another material, with a thin coat or without, in a uniform field. u = (A + B / r²) x in each part."""
    (a, b), inner = generator.uniform(0.4, 0.6, 2).tolist(), _log_uniform(generator, 0.01, 0.3)
    outer = inner * (1 + generator.choice([0, _log_uniform(generator, 0.01, 0.1)]))
    core, coat = (_log_uniform(generator, 1e-4, 1e4) for _ in range(2))
    coat, parts = coat if outer > inner else core, [(1.0, 0.0)]
    for radius, ratio in ((inner, core / coat), (outer, coat)):
        value, slope = parts[-1][0] + parts[-1][1] / radius**2, ratio * (parts[-1][0] - parts[-1][1] / radius**2)
        parts.append(((value + slope) / 2, (value - slope) / 2 * radius**2))
    square = f"((x - {a})^2 + (y - {b})^2)"
    _, between, outside = (f"({first} + {second}/{square})" for first, second in parts)
    u = f"(x - {a}) * (1 if {square} < {inner**2} else {between} if {square} < {outer**2} else {outside})"
    diffusion = f"{core} if {square} < {inner**2} else {coat} if {square} < {outer**2} else 1"
    points = [[a + inner / 2, b], [a + 1.2 * outer, b + 0.1 * outer]]
    return Case("inclusion", {"diffusion": diffusion} | _everywhere(u), u, points)


def checkerboard(generator: Generator) -> Case:
    """By Keller's theorem, four squares of two materials conduct like their geometric mean."""
    contrast = _log_uniform(generator, 2, 100)
    keys: dict[str, Any] = {"diffusion": f"{contrast} if (x < 0.5 and y < 0.5) or (x > 0.5 and y > 0.5) else 1"}
    keys |= {"dirichlet": {"left": 1, "right": 0}, "robin": {"top": INSULATED, "bottom": INSULATED}}
    return Case("checkerboard", keys, None, flux=contrast**0.5)


def half_fixed_face(generator: Generator) -> Case:
    """A face is fixed up to a point and insulated from there on, as in Motz's problem. u = Re √(z − a)."""
    a, level = generator.uniform(0.2, 0.8), float(generator.choice([0, 300]))
    u = f"{level} + sqrt((sqrt((x - {a})^2 + y^2) + x - {a}) / 2)"
    fixed, points = dict.fromkeys(("left", "right", "top"), u), [[a + 0.01, 0], [a, 1e-3]]
    if generator.random() < 0.5:
        robin = {"bottom": {"transfer": f"1e8 if x < {a} else 0", "ambient": level}}
        return Case(
            "jump in transfer", {"diffusion": 1, "dirichlet": fixed, "robin": robin}, u, points, needs_a_box=True
        )
    keys = {"diffusion": 1, "dirichlet": fixed | {"part": level}, "robin": {"bottom": INSULATED}}
    return Case(
        "named part", keys | {"mesh": {"boundaries": {"part": f"y < 1e-9 and x < {a}"}}}, u, points, needs_a_box=True
    )


FAMILIES: dict[str, list[Callable[[Generator], Case]]] = {
    "layers": [eriksson_johnson, corner_layers, reaction_layers, inner_layer],
    "waves": [plane_wave],
    "films": [flat_film, flat_film, smooth_film],
    "contrast": [coated_disc, coated_disc, checkerboard],
    "parts of faces": [half_fixed_face],
}


def square_file(generator: Generator, path: Path) -> dict[str, Any]:
    """The key `mesh` for an irregular mesh of the unit square."""
    count = int(generator.integers(8, 25))
    points = np.indices((count + 1, count + 1)).reshape(2, -1).T / count
    points += generator.uniform(-0.3, 0.3, points.shape) / count * ((points > 0) & (points < 1))
    meshio.write_points_cells(path, np.pad(points, [(0, 0), (0, 1)]), [("triangle", Delaunay(points).simplices)])
    return {"file": path, "boundaries": FACES}
