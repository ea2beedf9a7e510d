"""The tables and the HTML report of a study, and the copies of its results in the docs."""
