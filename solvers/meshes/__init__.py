"""The meshes that the solver works on, and what it can tell of a good one before it solves."""
