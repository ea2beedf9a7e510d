# A substance is released in a stirred tank, decays, and is absorbed at the walls. The flux through the
# free surface (the face `back`, z = 1) is an input too.
name: stirred-tank
domain: {x: [-1, 1], y: [-1, 1], z: [0, 1]}
diffusion: 0.2
velocity: [-y * (1 - x^2), x * (1 - y^2), 0]
reaction: 0.5
neumann: [back]
basis: pod-60
