"""Inputs for which the problem has no proper answer. The solver and the models treat them alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.data.sampled_outputs import SampledOutputs
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.patches import Patches
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.input_kinds import SOURCE, Input
from pgvarmion.problem.place import Place
from pgvarmion.problem.stated_outputs import EXTREMES

MOST_IMBALANCE = 1e-3  # relative to the integral of the loads' absolute values
IMBALANCE_OF_SENSORS = 0.1  # Sensors can leave this much of a load that jumps, although it balances.


def require_balance(loads: np.ndarray, balance: np.ndarray, sampling_error: float = 0.0) -> None:
    """Refuse loads unless loads @ balance, the constant that has to be taken off f, is negligible in each sample.

    A model knows the loads only at its sensors. An excess within that relative `sampling_error` gets a warning.
    """
    excess, sizes = loads @ balance, np.abs(loads) @ np.abs(balance)
    shares = np.abs(excess) / sizes.clip(np.finfo(float).tiny)
    if shares.max(initial=0) <= MOST_IMBALANCE:
        return
    worst = int(shares.argmax())
    sample = f" of sample {worst}" if len(loads) > 1 else ""
    finding = f"loads{sample} do not balance: {100 * shares[worst]:.3g} % of them has nowhere to go"
    if shares[worst] > sampling_error:
        raise InputError(
            f"the {finding}, so there is no steady solution. Add {-excess[worst]:.6g} to f, or replace `mean` by a "
            "face that lets the excess out, as in `robin: {FACE: {transfer: 10, ambient: 20}}`."
        )
    warn(
        Kind.UNBALANCED_LOADS,
        f"At the sensors, the {finding}. The result is that for f minus {excess[worst]:.6g}.",
        "Make f, the fluxes and the sources add up to 0, or use more sensors if they do.",
        size=float(excess[worst]),
        cause="unbalanced loads",
    )


def source_totals(values: Mapping[Input, Any]) -> dict[str, Any]:
    """The values of each source among the inputs, by its name. Of a complex one this gives the absolute values."""
    totals: dict[str, Any] = {}
    for each, value in values.items():
        if each.kind is SOURCE:
            totals[each.key] = np.hypot(totals.get(each.key, 0), value) if each.component else value
    return totals


def warn_near_point_sources(
    quantity: str, points: np.ndarray, sources: Mapping[str, Place], totals: Any, output: str = ""
) -> None:
    """Warn if a quantity is asked for at (n, d) points so near to a point source that the mesh decides the result.

    `totals` has the values of the sources by name. One that is 0 does no harm. `output` names the output that asks.
    """
    what = f"the output {output}" if output else "it"
    for name, place in sources.items():
        if place.reach and np.any(totals[name]) and place.reaches(points, quantity).any():
            warn(
                Kind.NEAR_POINT_SOURCE,
                f"{quantity} is infinite at the point source {name}, so within {place.reach_of(quantity):.2g} of that "
                f"{what} depends on the mesh.",
                "Keep further away, or spread the source over a small region.",
                cause=f"the point source {name}",
                subject=output,
            )


def warn_of_singular_outputs(
    layout: Layout, extremes: Mapping[str, tuple[PointSet, Patches]], sampled: SampledOutputs, totals: Any
) -> None:
    """Warn of point values and of `extremes` that lie at a point source. A sink does not disturb a maximum."""
    for name, output in layout.outputs.items() if any(place.reach for place in layout.sources.values()) else ():
        if output.place.point:
            points = np.array([output.place.point])
            warn_near_point_sources(output.quantity, points, layout.sources, totals, name)
        elif output.is_sampled and output.kind == "max":
            points = sampled.rules[name][0]
            warn_near_point_sources(output.quantity, points, layout.sources, totals, name)
        elif name in extremes:
            lattice, patches = extremes[name]
            toward = {source: EXTREMES[output.kind] * np.asarray(total) > 0 for source, total in totals.items()}
            inside = lattice.points[patches.used[patches.penalties == 0]]
            warn_near_point_sources("u", inside, layout.sources, totals if layout.components else toward, name)
