name: bracket-2d
mesh: {file: bracket-2d.msh}  # in metres
elasticity: {young: 210e9, poisson: 0.3, plane: stress}  # Pa
dirichlet: {wall: 0}
neumann: [top]
sources:
  weight: {face: tip, direction: [0, -1], range: [0, 1e5]}  # N for each metre of thickness
outputs:
  deflection: {mean: tip, component: y}
  peak: {max: fillet, quantity: von-mises}
  support: {flux: wall, component: y}
forcing: {terms: 5, amplitude: 1e8}  # N/m³
