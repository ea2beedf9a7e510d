name: diffusion-1d
description: Diffusion on an interval. This is the first problem of the paper.
domain: {x: [0, 1]}
diffusion: 0.01
mesh: {elements: 1499}  # 1502 cubic B-splines
sensors: {count: 40, rule: gauss}
nodes: 200
