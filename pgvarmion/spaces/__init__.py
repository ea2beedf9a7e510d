"""Functions that can be evaluated anywhere, their norms, and trial bases."""
