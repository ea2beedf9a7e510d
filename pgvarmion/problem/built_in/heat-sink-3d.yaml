name: heat-sink-3d
description: >-
  A processor and a memory chip under a finned heat sink, which is cooled by air at 293 K. All is in SI units.
solution: {label: temperature, unit: K}
mesh: {file: heat-sink-3d.msh}  # in metres
diffusion: {processor: 130, memory: 130, sink: conductivity}  # W/(m K)
robin:
  air: {transfer: transfer, ambient: 293}  # W/(m² K) and K
  board: {transfer: 0}
parameters:
  conductivity: {range: [100, 400], scale: log, label: conductivity of the sink, unit: W/(m K)}
  transfer: {range: [30, 300], scale: log, label: heat transfer to the air, unit: W/(m² K)}
forcing: none  # All heat comes from the sources.
sources:
  processor: {region: processor, range: [0, 60], label: processor power, unit: W}
  memory: {region: memory, range: [0, 20], label: memory power, unit: W}
outputs:
  junction: {max: processor, label: junction temperature, unit: K}
  memory: {mean: memory, label: memory temperature, unit: K}
  tip: {point: [0.041, 0.02, 0.025], label: temperature at a fin's tip, unit: K}
  loss: {flux: air, label: heat loss, unit: W}
