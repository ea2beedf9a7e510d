"""Domains, and points with quadrature weights on them."""
