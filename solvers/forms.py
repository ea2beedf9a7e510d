"""The weak forms of a problem file, in Nutils' notation: find u with a(u, w) = (f, w) + (η, w)_Γ for all w.

Each function returns the integrand of one part of a(u, w). It takes a namespace with u, w and the coefficients. A
repeated index is summed over, ∇_i is the derivative along x_i, and dV and dS measure the domain and a face.
"""

from nutils.expression_v2 import Namespace
from nutils.function import Array


def diffusion(ns: Namespace) -> Array:
    """−∇·(κ ∇u) + c·∇u + r u = f. Without the reaction r, this is the form of the paper's section 2.1."""
    return "(κ_ij ∇_j(u) ∇_i(w) + c_i ∇_i(u) w + r u w) dV" @ ns


def robin(ns: Namespace) -> Array:
    """κ ∇u·n = h (ambient − u) on a face."""
    return "h u w dS" @ ns


def ambient(ns: Namespace) -> Array:
    """The load q = h ambient of that condition, which belongs on the right-hand side."""
    return "q w dS" @ ns


def elasticity(ns: Namespace) -> Array:
    """−∇·σ + r u = f, with Lamé's parameters λ and μ."""
    ns.ε_ij = "(∇_i(u_j) + ∇_j(u_i)) / 2"
    ns.σ_ij = "λ ε_kk δ_ij + 2 μ ε_ij"
    return "(σ_ij ∇_j(w_i) + r u_i w_i) dV" @ ns


def axisymmetric_elasticity(ns: Namespace) -> Array:
    """The same for a body of revolution. x_0 is the radius, and a displacement along it stretches a ring."""
    ns.ε_ij = "(∇_i(u_j) + ∇_j(u_i)) / 2"
    ns.εhoop = "u_0 / x_0"
    ns.σ_ij = "λ (ε_kk + εhoop) δ_ij + 2 μ ε_ij"
    ns.σhoop = "λ (ε_kk + εhoop) + 2 μ εhoop"
    return "(σ_ij ∇_j(w_i) + σhoop w_0 / x_0 + r u_i w_i) dV" @ ns


def elastic_support(ns: Namespace) -> Array:
    """σ n = −h u on a face."""
    return "h u_i w_i dS" @ ns
