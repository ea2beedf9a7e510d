"""Choosing the output nodes: the default ones, or those of the solver's mesh if the default ones lose too much."""

from itertools import count

from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.resolution import MAX_AXIS_POINTS
from pgvarmion.solvers.meshes.base import FollowingNodes
from pgvarmion.solvers.samples.measured_errors import Comparison
from pgvarmion.solvers.solver import Solved

# The relative errors that nodes may cause: in L2 and at the worst point, of u and then of its derivatives.
_LIMITS_OF_U, _LIMITS_OF_DERIVATIVES = (0.003, 0.01), (0.02, 0.1)
_SHARE_IF_THINNED = 0.2  # Thinned nodes may use up this share of those limits.
_MOST_VALUES = 150_000  # of one solution


def following_nodes(solved: Solved) -> FollowingNodes | None:
    """The fewest nodes of the mesh that hold these solutions. It is None if the problem's own nodes do as well."""
    problem, mesh, comparison = solved.solver.problem, solved.solver.mesh, Comparison(solved)
    assert mesh is not None
    if (of_default := _loss(comparison, problem.node_grid)) <= 1:
        return None
    chosen = None
    for thinnings in count():
        if (points := (nodes := FollowingNodes(mesh, thinnings)).points) is None:
            break
        if (
            points.size * problem.components.count > _MOST_VALUES
            or max(map(len, points.axes), default=0) > MAX_AXIS_POINTS
        ):
            continue
        if _loss(comparison, points) > (_SHARE_IF_THINNED if chosen else of_default / 2):
            break
        chosen = nodes
        if points.size <= problem.node_grid.size:
            break
    return chosen


def _loss(comparison: Comparison, nodes: PointSet) -> float:
    """The largest ratio of an error to its limit."""
    ratios, problem = [], comparison.problem
    # Most corners have a singular gradient. It is worth more nodes only if stresses or such outputs are of interest.
    has_local_interest = bool(problem.elasticity) or any(each.is_sampled for each in problem.resolved_outputs.values())
    for name, errors in comparison.lost_by(nodes).items():
        in_norm, at_a_point = _LIMITS_OF_U if name == "u" else _LIMITS_OF_DERIVATIVES
        ratios += [errors.typical / in_norm, errors.local.max() / at_a_point * (name == "u" or has_local_interest)]
    return max(ratios)
