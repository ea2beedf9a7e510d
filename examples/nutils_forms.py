"""Four equations that no problem file can state, each as a Nutils form. Running this file fits a model to each."""

import numpy as np
from nutils import function, mesh
from nutils.expression_v2 import Namespace
from nutils.function import Array
from nutils.solver import System

import pgvarmion as pg


def timoshenko_beam(elements: int = 32) -> pg.Problem:
    """A cantilever of length 1 with the bending stiffness 1. Its shear stiffness S is a parameter."""
    line, x = mesh.rectilinear([np.linspace(0, 1, elements + 1)])
    basis = line.basis("spline", degree=2)

    def form(u: Array, w: Array, S: Array) -> Array:
        ns = Namespace()
        ns.x, ns.S = x, S
        ns.define_for("x", gradient="∇", jacobians=("dV",))
        ns.y, ns.θ = u  # the deflection and the rotation
        ns.v, ns.φ = w
        return line.integral("(∇_0(θ) ∇_0(φ) + S (∇_0(y) - θ) (∇_0(v) - φ)) dV" @ ns, degree=4)

    constraints = np.full((len(basis), 2), np.nan)
    constraints[0] = 0
    keys = {"parameters": {"S": {"range": [10, 100]}}, "neumann": ["right"], "components": ["deflection", "rotation"]}
    return pg.Problem.from_nutils(line, x, basis, form, constraints, name="beam", **keys)


def kirchhoff_plate(elements: int = 16, poisson: float = 0.3) -> pg.Problem:
    """A clamped square plate with the bending stiffness 1. The equation is of the fourth order."""
    square, x = mesh.rectilinear([np.linspace(0, 1, elements + 1)] * 2)
    basis = square.basis("spline", degree=3)

    def form(u: Array, w: Array) -> Array:
        ns = Namespace()
        ns.x, ns.u, ns.w, ns.ν = x, u, w, poisson
        ns.define_for("x", gradient="∇", jacobians=("dV",))
        bending = "(1 - ν) ∇_i(∇_j(u)) ∇_i(∇_j(w)) + ν ∇_i(∇_i(u)) ∇_j(∇_j(w))"
        return square.integral(f"({bending}) dV" @ ns, degree=6)

    constraints = np.zeros((elements + 3, elements + 3))
    constraints[2:-2, 2:-2] = np.nan  # Two rows of splines at each edge carry its values and its slopes.
    return pg.Problem.from_nutils(square, x, basis, form, constraints.ravel(), name="plate")


def plate_with_hole(elements: int = 8, radius: float = 0.25, poisson: float = 0.3) -> pg.Problem:
    """A quarter of a plate with a round hole, as one NURBS patch. It is in plane stress, with Young's modulus 1."""
    patch, _ = mesh.rectilinear([1, 2])  # from the hole outward, and around it; `elements` must be a power of 2
    splines, slope = patch.basis("spline", degree=2), np.sqrt(2) - 1
    inner = radius * np.array([[1, 0], [1, slope], [slope, 1], [0, 1]])
    outer = np.array([[1, 0], [1, 1], [1, 1], [0, 1]])
    weights = np.ones((3, 4))
    weights[0, 1:3] = (2 + np.sqrt(2)) / 4
    denominator = splines @ weights.ravel()
    x = (splines * weights.ravel() / denominator) @ np.vstack([inner, (inner + outer) / 2, outer])
    topology = patch.refine(int(np.log2(elements))).withboundary(outer="right")
    basis = topology.basis("spline", degree=2) / denominator

    def form(u: Array, w: Array) -> Array:
        ns = Namespace()
        ns.x, ns.u, ns.w, ns.δ = x, u, w, function.eye(2)
        ns.λ, ns.μ = poisson / (1 - poisson**2), 1 / (2 + 2 * poisson)
        ns.define_for("x", gradient="∇", jacobians=("dV",))
        ns.σ_ij = "λ ∇_k(u_k) δ_ij + μ (∇_i(u_j) + ∇_j(u_i))"
        return topology.integral("σ_ij ∇_j(w_i) dV" @ ns, degree=7)

    constraints = np.full((elements + 2, 2 * elements + 2, 2), np.nan)
    constraints[:, 0, 1] = constraints[:, -1, 0] = 0  # The two axes are lines of symmetry.
    return pg.Problem.from_nutils(topology, x, basis, form, constraints.reshape(-1, 2), name="hole", neumann=["outer"])


def l_shape(elements: int = 4) -> pg.Problem:
    """Poisson's equation on an L, with hierarchical splines that are refined toward the inner corner."""
    square, x = mesh.rectilinear([np.linspace(-1, 1, 2 * elements + 1)] * 2)
    topology = square - square[elements:, :elements]
    size = 1 / elements
    while size > elements**-4.0:  # Elements at the distance r from the corner get a size of about r^(3/4) / elements.
        centres, sizes = topology.sample("gauss", 1).eval([x, function.J(x) ** 0.5])
        topology = topology.refined_by(np.flatnonzero(sizes > 2 * np.linalg.norm(centres, axis=1) ** 0.75 / elements))
        size /= 2
    repeats = [3] + [1] * (elements - 1) + [2] + [1] * (elements - 1) + [3]  # The inner edges need knots of their own.
    basis = topology.basis("th-spline", degree=2, knotmultiplicities=[repeats, repeats])

    def form(u: Array, w: Array) -> Array:
        return topology.integral(function.grad(u, x) @ function.grad(w, x) * function.J(x), degree=4)

    # On the boundary, u is r^(2/3) sin(2θ/3), which is also the solution for f = 0.
    angle = np.arctan2(-x[0] - x[1], x[1] - x[0]) + 3 * np.pi / 4
    misfit = function.field("u", basis) - np.linalg.norm(x) ** (2 / 3) * np.sin(2 * angle / 3)
    squared = topology.boundary.integral(misfit**2 * function.J(x), degree=8)
    constraints = System(squared, trial="u").solve_constraints(droptol=1e-15)["u"]
    return pg.Problem.from_nutils(topology, x, basis, form, constraints, name="L-shape")


if __name__ == "__main__":
    for problem in (timoshenko_beam(), kirchhoff_plate(), plate_with_hole(), l_shape()):
        print(problem, pg.fit(pg.generate(problem), "pod-20"), sep="\n")
