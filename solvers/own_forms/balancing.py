"""Scales for the components of a mixed form, such as a velocity and a pressure, which have different units.

Without them, the response to one component of f could outweigh all others in the random data, and one component of u
all others in the norm. A model would then learn only those.
"""

from dataclasses import replace

import numpy as np

from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.components import Components

_HARMLESS_RATIO = 30  # Sizes that differ by less are left alone, so that the norm stays the plain one.


def balanced_components(solver: Solver) -> tuple[Components, Components]:
    """The components of u with their usual sizes as `scales`, and those of the loads with their amplitudes."""
    layout, box = solver.layout, np.array(solver.layout.box)

    def wave(*coordinates: np.ndarray) -> np.ndarray:
        """It has no symmetry. A constant load may leave a component at rest, as gravity does the flow in a tank."""
        unit = (np.transpose(coordinates) - box[:, 0]) / np.ptp(box, axis=1)
        return np.cos(4 * unit + 1).prod(axis=1)

    forcings = [load for load in layout.loads if load.is_weighed and not load.face]
    loads = np.vstack([solver.system.formula_load(wave, load, {}) for load in forcings])
    responses = solver.functions(solver.operator.responses(loads)).on(layout.nodes)
    gains = np.abs(responses).reshape(len(loads), -1, len(loads)).max(axis=1)  # (component of f, component of u)
    amplitudes = _rounded(1 / gains.max(axis=1))
    sizes = _rounded((amplitudes[:, None] * gains).max(axis=0))
    of_u, of_loads = (tuple(each.tolist()) if (each < 1).any() else () for each in (sizes, amplitudes))
    return replace(layout.components, scales=of_u), replace(layout.components, scales=of_loads)


def _rounded(sizes: np.ndarray) -> np.ndarray:
    """The sizes relative to the largest, as powers of ten, which are the same on every processor."""
    relative = sizes / sizes.max()
    return np.where(relative * _HARMLESS_RATIO > 1, 1.0, 1 / 10 ** -np.log10(relative).round())
