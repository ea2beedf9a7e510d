"""One file for each architecture, and the networks that they are built of."""
