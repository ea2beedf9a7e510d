"""Starting Snakemake, and what its jobs need while they run."""
