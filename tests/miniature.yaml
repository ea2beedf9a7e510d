# Every kind of figure and table, at a size that runs in about a minute.
train_samples: 24
test_samples: 6
test_sets: [test-sines]
shard_size: 16
default_studies: [miniature]

problems:
  advection-1d:
    test_sets: [test-sines, test-grf-0.1]
    models: {pg-varmion: {epochs: 3}, fno: {epochs: 2}}
  vortex-2d:
    definition: {diffusion: 0.05, mesh: {elements: 10}, sensors: {count: 12}, nodes: {count: 15}}
    basis: pod-6
  parametric-1d:
    definition: {mesh: {elements: 200}}
    basis: sines-4
    models: {pg-varmion-direct: {dependence: kernel}}
  heat-sink-2d: {basis: pod-6, train_samples: 24, test_samples: 6}
  heat-sink-3d: {definition: {mesh: {degree: 1}}, basis: pod-6}
  bracket-2d: {definition: {mesh: {degree: 1}, forcing: {terms: 1}}, basis: pod-6, train_samples: 24, test_samples: 6}
  helmholtz-2d:
    definition: {mesh: {elements: 16}, sensors: 8, nodes: 20, forcing: {terms: 1}}
    basis: pod-6
    train_samples: 24
    test_samples: 6
  darcy-2d:
    definition: {mesh: {elements: 28}, nodes: 9, forcing: {terms: 1}}
    basis: pod-6
    train_samples: 16
    test_samples: 4
    test_sets: [test-rough]
  nonlinear-2d:
    definition: {mesh: {elements: 10}, sensors: {count: 9}, nodes: {count: 9}, forcing: {terms: 1}}
    basis: pod-6
    train_samples: 16
    test_samples: 4

studies:
  miniature:
    report: full
    problems: [advection-1d]
    models: [exact-psi, pg-varmion, fno, pg-varmion-direct]
    also:
      - {models: [pg-varmion], seeds: [1]}
      - {models: [pg-varmion-direct], train_samples: [12]}
      - {problems: [vortex-2d, parametric-1d], models: [pg-varmion-direct]}
      - {problems: [heat-sink-2d], models: [exact-psi, pg-varmion-direct]}
      - {problems: [heat-sink-3d], models: [pg-varmion-reduced]}
      - {problems: [bracket-2d, helmholtz-2d], models: [pg-varmion-direct]}
      - {problems: [darcy-2d], models: [learned-form, plain-solve]}
      - {problems: [nonlinear-2d], models: [pg-varmion-reduced]}
