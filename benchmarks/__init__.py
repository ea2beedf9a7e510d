"""Speed and memory, each beside its peers in one run: `./run bench`."""
