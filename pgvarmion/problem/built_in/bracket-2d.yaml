name: bracket-2d
description: >-
  A steel bracket that is fixed to a wall, and carries a weight at its tip. All is in SI units: the weight is per
  metre of thickness, E and tractions are in Pa, and f is in N/m³.
solution: {label: displacement, unit: m}
mesh: {file: bracket-2d.msh}  # in metres
elasticity: {young: 210e9, poisson: 0.3, plane: stress}  # Pa
dirichlet: {wall: 0}
neumann: [top]
sources:
  weight: {face: tip, direction: [0, -1], range: [0, 1e5], unit: N/m}
outputs:
  deflection: {mean: tip, component: y, unit: m}
  peak: {max: fillet, quantity: von-mises, label: peak stress, unit: Pa}
  support: {flux: wall, component: y, label: force on the wall, unit: N/m}
forcing: {terms: 5, amplitude: 1e8}  # N/m³
