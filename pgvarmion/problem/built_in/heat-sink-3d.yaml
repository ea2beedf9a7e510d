name: heat-sink-3d
mesh: {file: heat-sink-3d.msh}  # in metres
diffusion: {processor: 130, memory: 130, sink: conductivity}  # W/(m K)
robin:
  air: {transfer: transfer, ambient: 293}  # W/(m² K) and K
  board: {transfer: 0}
parameters:
  conductivity: {range: [100, 400], scale: log}
  transfer: {range: [30, 300], scale: log}
forcing: none  # All heat comes from the sources.
sources:  # W
  processor: {region: processor, range: [0, 60]}
  memory: {region: memory, range: [0, 20]}
outputs:
  junction: {max: processor}
  memory: {mean: memory}
  tip: {point: [0.041, 0.02, 0.025]}
  loss: {flux: air}
