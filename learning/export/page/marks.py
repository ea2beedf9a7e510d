"""Where a page marks its sources and its outputs."""

import numpy as np
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.data.nodal_outputs import nodal_outputs
from pgvarmion.data.sampled_outputs import entries_of
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.outputs import Answers
from pgvarmion.problem.place import Place
from pgvarmion.problem.stated_outputs import EXTREMES


def point_of(place: Place, layout: Layout) -> list[float] | None:
    """The point of a place that is nearest to its centre. The whole domain gets no mark."""
    if place.point:
        return list(place.point)
    if not (place.face or place.region or place.condition):
        return None
    lattice, patches = layout.nodes.plain.patches(place.part(layout.box), layout.box)
    points = lattice.points[patches.used[patches.penalties == 0]]
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()].tolist()


def places_of_extremes(answers: Answers) -> dict[str, Tensor]:
    """For each maximum and minimum, the (samples, d) point near which it is taken."""
    layout, found = answers.layout, {}
    nodal = nodal_outputs(layout)
    for name, output in ((name, each) for name, each in layout.outputs.items() if each.kind in EXTREMES):
        if output.is_sampled:
            points, penalties = nodal.sampled.rules[name][0], np.zeros(())
            values = entries_of(output, answers.quantity_at(None, output.quantity, points))
        else:
            lattice, patches = nodal.patches[name]
            points, penalties = lattice.points[patches.used], patches.penalties
            values = answers.in_place(answers.u, name)
        found[name] = as_tensor(points)[(EXTREMES[output.kind] * values + as_tensor(penalties)).argmax(-1)]
    return found
