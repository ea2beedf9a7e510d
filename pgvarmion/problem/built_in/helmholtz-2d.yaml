name: helmholtz-2d
description: >-
  A damped wave with the wavenumber 12 in a square. The right and the upper side absorb it, and the others reflect it.
domain: {x: [0, 1], y: [0, 1]}
diffusion: 1
reaction: -12^2 * (1 + 0.05j)  # about two wavelengths across, with some damping
robin:
  right: {transfer: -12j}  # absorbs waves that leave
  top: {transfer: -12j}
  bottom: {transfer: 0}  # a hard wall; on the left, u = 0
outputs:
  microphone: {point: [0.7, 0.6]}
mesh: {elements: 32}
sensors: {count: 32, rule: gauss}
nodes: 48
forcing: {terms: 5}
