# -div(diffusion grad u) + velocity . grad u + reaction u = f
# Only domain and diffusion are required. Any consistent units will do.
name: plate
description: A heated plate, whose left and right sides are held at 300 K
solution: {label: temperature, unit: K}  # words for figures and reports; nothing is converted
domain: {x: [0, 0.04], y: [0, 0.02]}  # x alone for 1D; add z for 3D
# For another shape, in place of the domain: mesh: {file: part.msh}. `pgvarmion init --mesh FILE` starts from one.

# Numbers, or expressions in x, y, z and the parameters, such as: 200 if x < 0.01 else 50
diffusion: 200 * (1 + 5*x)
velocity: [0, 0]
reaction: 0

# The faces are left and right (x), bottom and top (y), front and back (z). By default u = 0 on each.
dirichlet: {left: 300, right: 300}
neumann: [top]  # the flux on these faces is an input of the model, like f
# robin: {bottom: {transfer: 25, ambient: 293}}  # convection; with transfer 0 the face is insulated

# Totals such as watts, and the numbers that you want to know:
# sources: {chip: {region: "x < 0.01"}, heater: {face: bottom}}
# outputs: {peak: {max: domain}, probe: {point: [0.02, 0.01]}, loss: {flux: left}}

norm: L2  # or H1, if gradients matter

# To train one model for a family of coefficients, declare parameters and use them above:
# parameters: {kappa: {range: [50, 400], scale: log}}

# These have defaults:
# mesh: {elements: 49}  # fixes the mesh, which the solver otherwise finds itself
# sensors: 40                                  # the number of points along each axis at which f is sampled
# nodes: 64                                    # the number of points along each axis at which u is stored
# basis: pod                                   # or pod-100, pod-1e-3, sines-10, splines-12
# forcing: {kind: sines, terms: 10}            # or {kind: grf, length: 0.1}
