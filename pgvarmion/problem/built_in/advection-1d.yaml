name: advection-1d
domain: {x: [0, 1]}
diffusion: 1e-4
velocity: [0.1]
mesh: {elements: 1499}  # 1502 cubic B-splines
sensors: {count: 40, rule: gauss}
nodes: 200
