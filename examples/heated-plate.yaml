# A plate of a graded alloy, in SI units, held at 300 K on three edges. Heat comes in through f (W/m³) and
# through the top edge (W/m²). The H1 norm makes the model accurate in the heat flow too.
name: heated-plate
domain: {x: [0, 0.04], y: [0, 0.02]}
diffusion: 200 - 150 * (x/0.04)^2
dirichlet: {left: 300, right: 300, bottom: 300}
neumann: [top]
norm: H1
forcing: {terms: 6}
basis: pod-60
