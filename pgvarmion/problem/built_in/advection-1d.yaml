name: advection-1d
description: >-
  Strong advection on an interval, which makes a thin layer at the right end. This is the second problem of the paper.
domain: {x: [0, 1]}
diffusion: 1e-4
velocity: [0.1]
mesh: {elements: 1499}  # 1502 cubic B-splines
sensors: {count: 40, rule: gauss}
nodes: 200
