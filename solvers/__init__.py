"""The finite element solver: assembly, forward and adjoint solves. It is internal, and never imports torch."""
