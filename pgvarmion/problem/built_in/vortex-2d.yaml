name: vortex-2d
domain: {x: [0, 1], y: [0, 1]}
diffusion: 1e-3
velocity:
  - -5*(y - 0.75) * exp((1 - 25*(x - 0.75)^2 - 25*(y - 0.75)^2) / 2)
  - 5*(x - 0.75) * exp((1 - 25*(x - 0.75)^2 - 25*(y - 0.75)^2) / 2)
mesh: {elements: 49}  # 52 x 52 cubic B-splines
sensors: {count: 40, rule: gauss}
nodes: {count: 67, rule: uniform}
