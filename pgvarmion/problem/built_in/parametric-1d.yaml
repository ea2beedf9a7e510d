name: parametric-1d
description: Advection and diffusion on an interval, for any diffusion and speed within their ranges.
domain: {x: [0, 1]}
diffusion: kappa
velocity: [c]
parameters:
  kappa: {range: [0.01, 0.1], scale: log}
  c: {range: [-1, 1]}
mesh: {elements: 1499}
sensors: {count: 40, rule: gauss}
nodes: 200
