name: vortex-2d
description: >-
  Weak diffusion in a square, with a vortex in its upper right part. This is the third problem of the paper.
domain: {x: [0, 1], y: [0, 1]}
diffusion: 1e-3
velocity:
  - -5*(y - 0.75) * exp((1 - 25*(x - 0.75)^2 - 25*(y - 0.75)^2) / 2)
  - 5*(x - 0.75) * exp((1 - 25*(x - 0.75)^2 - 25*(y - 0.75)^2) / 2)
mesh: {elements: 49}  # 52 x 52 cubic B-splines
sensors: {count: 40, rule: gauss}
nodes: {count: 67, rule: uniform}
