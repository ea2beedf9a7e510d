name: heat-sink-2d
description: >-
  A section of a heat sink of copper and aluminium. A chip heats it from below, and its fins are cooled. Lengths are
  in metres.
solution: {label: temperature, unit: K}
mesh: {file: heat-sink-2d.msh}
diffusion: {copper: 400, aluminium: 200}  # W/(m K)
neumann: [chip]
robin:
  fins: {transfer: 1000, ambient: 293}  # W/(m² K) and K
  underside: {transfer: 0}
forcing: {amplitude: 1e7}  # W/m³
