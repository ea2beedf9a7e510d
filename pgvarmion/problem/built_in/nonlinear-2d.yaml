name: nonlinear-2d
description: Diffusion and reaction in a square. Both grow with the solution.
domain: {x: [0, 1], y: [0, 1]}
diffusion: 1 + u^2
reaction: 20 * u^2
sensors: {count: 41, rule: uniform}
nodes: {count: 41, rule: uniform}
forcing: {terms: 4, amplitude: 300}
