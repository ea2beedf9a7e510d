"""The finite element spaces: B-splines on a box, and Lagrange elements on a mesh."""
