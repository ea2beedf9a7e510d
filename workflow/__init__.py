"""The Snakemake workflow, its tables and figures, and the command line. Internal."""
