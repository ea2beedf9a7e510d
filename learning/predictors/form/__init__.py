"""The parts of the learned form: its terms, its finite volume scheme, the solver of that, and its least squares."""
