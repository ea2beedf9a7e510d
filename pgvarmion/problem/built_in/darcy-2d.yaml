name: darcy-2d
description: Flow through a porous square whose permeability k takes two values, in a random pattern.
domain: {x: [0, 1], y: [0, 1]}
diffusion: k
fields:
  k: {range: [3, 12], scale: log, length: 0.15, levels: 2}
mesh: {elements: 192, degree: 1}  # across curved jumps, a higher degree gains nothing
nodes: 49
forcing: {terms: 3}
