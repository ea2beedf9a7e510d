"""Random samples of a problem: solving for them, and checking the discretisation on them."""
