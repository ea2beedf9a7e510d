"""Reading and writing files: our own HDF5 formats, and the formats in which users bring their data."""
