"""One file for each architecture, and their base classes."""
