"""Write the mesh of bracket-2d with gmsh: python make_bracket_mesh.py FILE.msh

An upright of 20 × 80 mm is fixed to a wall. It carries an arm of 100 × 20 mm, with a fillet between them.
"""

import sys

import gmsh

# The corners in millimetres, each with the size of the elements there, and the name of the edge that starts at it.
OUTLINE = [
    (0, 0, 8, "free"),
    (20, 0, 8, "free"),
    (20, 45, 0.5, "fillet"),
    (35, 60, 0.5, "free"),
    (100, 60, 6, "tip"),
    (100, 80, 6, "top"),
    (0, 80, 3, "wall"),
]
CENTRE_OF_FILLET = 35, 45

gmsh.initialize()
geometry = gmsh.model.geo
corners = [geometry.addPoint(x / 1000, y / 1000, 0, size / 1000) for x, y, size, _ in OUTLINE]
centre = geometry.addPoint(CENTRE_OF_FILLET[0] / 1000, CENTRE_OF_FILLET[1] / 1000, 0)
edges, by_name = [], {}
for start, end, (*_, name) in zip(corners, corners[1:] + corners[:1], OUTLINE, strict=True):
    edges.append(geometry.addCircleArc(start, centre, end) if name == "fillet" else geometry.addLine(start, end))
    by_name.setdefault(name, []).append(edges[-1])
surface = geometry.addPlaneSurface([geometry.addCurveLoop(edges)])
geometry.synchronize()
for name, members in by_name.items():
    gmsh.model.addPhysicalGroup(1, members, name=name)
gmsh.model.addPhysicalGroup(2, [surface], name="steel")
gmsh.model.mesh.generate(2)
gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
gmsh.write(sys.argv[1])
