"""A reader for each format of mesh files. Each gives `MeshFile` objects."""
