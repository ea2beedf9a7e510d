"""Drawing domains and functions with matplotlib."""
