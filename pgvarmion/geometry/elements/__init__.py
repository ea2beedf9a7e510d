"""Lagrange elements on simplices: the reference cell, integrals over cells, and checks of a mesh."""
