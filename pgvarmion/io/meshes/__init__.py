"""gmsh, VTK, VTU and XDMF files, through meshio."""
