"""Tables of results, and their copies in the docs."""
