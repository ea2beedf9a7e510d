"""Figures. Each function takes paths of HDF5 files and returns a matplotlib figure."""
