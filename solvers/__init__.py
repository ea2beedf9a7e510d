"""Nutils: assembly, forward and adjoint solves. Internal; never imports torch."""
