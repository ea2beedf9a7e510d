name: parametric-2d
description: Diffusion in a square with a vortex, for any diffusion and strength of the vortex within their ranges.
domain: {x: [0, 1], y: [0, 1]}
diffusion: kappa
velocity:
  - -5*strength*(y - 0.75) * exp((1 - 25*(x - 0.75)^2 - 25*(y - 0.75)^2) / 2)
  - 5*strength*(x - 0.75) * exp((1 - 25*(x - 0.75)^2 - 25*(y - 0.75)^2) / 2)
parameters:
  kappa: {range: [0.001, 0.01], scale: log}
  strength: {range: [0.5, 1.5]}
mesh: {elements: 49}
sensors: {count: 40, rule: gauss}
nodes: {count: 67, rule: uniform}
