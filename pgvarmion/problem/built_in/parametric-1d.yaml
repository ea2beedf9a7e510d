name: parametric-1d
domain: {x: [0, 1]}
diffusion: kappa
velocity: [c]
parameters:
  kappa: {range: [0.01, 0.1], scale: log}
  c: {range: [-1, 1]}
mesh: {elements: 1499}
sensors: {count: 40, rule: gauss}
nodes: 200
