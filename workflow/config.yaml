# The defaults. A config.yaml in the working folder, --configfile and --config change them, in that order.
seed: 0  # for the random data; each study lists its own seeds for training
device: cpu
train_samples: 4000
test_samples: 2000
test_sets: [test-sines, test-grf-0.1, test-grf-0.05]
shard_size: 4000
checkpoint_seconds: 30
stale_data: auto  # what to do with data after the solver's code changes: ask, keep, remake, or auto (ask above 5 GB)
default_studies: [quick, paper, beyond]

models:
  # On the paper's problems this is the paper's network, with its widths, trained in another way.
  pg-varmion-vp: {model: pg-varmion, optimizer: variable-projection, epochs: 300, learning_rate: 3e-3}

problems:
  diffusion-1d:
    basis: paper
    models:
      bnet: &diffusion
        <<: &paper
          optimizer: adamw
          betas: [0.5, 0.9]
          weight_decay: 0
          learning_rate: 1e-3
          decay: 0.75
          decay_every: 100
          normalise: false
          min_batches: 10  # 4000 samples make 10 batches; smaller training sets then get as many steps
        epochs: 1000
        batch_size: 8000
        batch_unit: points
        nodes_per_sample: 20
      pg-varmion: &diffusion-hat {<<: *diffusion, hidden: [10, 20, 30], cutoff: 100}
      l-deeponet: *diffusion-hat
      fno: &fno
        optimizer: adam
        betas: [0.9, 0.999]
        weight_decay: 1e-7
        learning_rate: 1e-2
        decay: 0.7
        decay_every: 100
        normalise: false
        epochs: 1000
        batch_size: 200
        min_batches: 10
        layers: 3
        width: 3
        modes: 19
        projection_width: 16

  advection-1d:
    basis: paper
    models:
      bnet: &advection {<<: *paper, epochs: 2000, batch_size: 12000, batch_unit: points, nodes_per_sample: 30}
      pg-varmion: &advection-hat {<<: *advection, hidden: [10, 20, 30, 40, 30], cutoff: 400}
      l-deeponet: *advection-hat
      fno: {<<: *fno, epochs: 2000, decay: 0.9, width: 6, modes: 17}

  vortex-2d:
    basis: paper
    models:
      bnet: &vortex {<<: *paper, epochs: 900, batch_size: 200, batch_unit: functions, nodes_per_sample: 60}
      pg-varmion: &vortex-hat {<<: *vortex, hidden: [50, 100], last_bias: false, cutoff: 100}
      l-deeponet: *vortex-hat

  parametric-1d:
    basis: pod-30
    models:
      l-deeponet: &family {epochs: 500, decay_every: 25, batch_size: 50, hidden: [64, 64, 64]}
      pg-varmion: {<<: *family, learning_rate: 1e-2}

  parametric-2d:
    basis: pod-200
    train_samples: 12000
    test_samples: 1000
    models:
      pg-varmion-direct: {dependence: polynomial}  # `kernel` is more accurate, but slower to predict
      # Both train for about the same time. A step of PG-VarMiON is slower, as it evaluates its network at every sensor.
      pg-varmion: {epochs: 16, decay_every: 1, decay: 0.8, batch_size: 4, hidden: [48, 64], nodes_per_sample: 400}
      l-deeponet: {epochs: 64, decay_every: 4, decay: 0.8, batch_size: 16, hidden: [64, 128], nodes_per_sample: 150}

  heat-sink-2d:
    basis: pod-60
    train_samples: 500
    test_samples: 500
    models:
      pg-varmion: &sink {batch_size: 25}
      l-deeponet: *sink
      bnet: *sink

  heat-sink-3d:
    basis: pod-12
    train_samples: 40
    test_samples: 40
    test_sets: [test-sines]  # It has no f, so the test sets would differ only in their random numbers.

  bracket-2d: &with-components
    basis: pod-40
    train_samples: 1000
    test_samples: 200
    test_sets: [test-sines, test-grf-0.1]
    models:
      pg-varmion: {optimizer: adamw}

  helmholtz-2d: {<<: *with-components, basis: pod-120}

  darcy-2d:
    basis: pod-50
    train_samples: 1000
    test_samples: 100
    test_sets: [test-sines, test-grf-0.1, test-rough, test-contrast]
    models:
      fno: &darcy {width: 24, modes: 6, layers: 4, projection_width: 32, learning_rate: 5e-3, batch_size: 10, epochs: 80,
            decay_every: 1, decay: 0.95}

  nonlinear-2d:
    basis: pod-100
    train_samples: 1000
    test_samples: 100
    models:
      fno: {<<: *darcy, epochs: 60, decay: 0.94}

studies:
  quick:
    problems: [diffusion-1d, advection-1d, vortex-2d]
    models: [projection, exact-psi, pg-varmion-direct, bnet-direct]
    also:
      - {problems: [vortex-2d], bases: [pod-100, pod-200]}

  paper:
    report: full
    problems: [diffusion-1d, advection-1d]
    models: &paper-models [projection, exact-psi, pg-varmion, fno, l-deeponet, bnet, pg-varmion-direct, bnet-direct]
    train_samples: [100, 250, 1000, 4000]
    seeds: [0]
    also:
      - {models: [pg-varmion-direct, bnet-direct], train_samples: [10, 25, 50]}
      - &paper-2d
        problems: [vortex-2d]
        models: [projection, exact-psi, pg-varmion, l-deeponet, bnet, pg-varmion-direct, bnet-direct]
        train_samples: [4000]
      - &by-projection {problems: [diffusion-1d, advection-1d, vortex-2d], models: [pg-varmion-vp], train_samples: [4000]}

  paper-seeds:
    problems: [diffusion-1d, advection-1d]
    models: *paper-models
    train_samples: [4000]
    seeds: [0, 1, 2]
    also: [*paper-2d, *by-projection]

  beyond:
    report: full
    problems: [parametric-1d, parametric-2d]
    models: [projection, pg-varmion-direct]
    also:
      - problems: [heat-sink-2d]
        models: [projection, exact-psi, pg-varmion, l-deeponet, bnet, pg-varmion-direct, bnet-direct]
      - {problems: [heat-sink-3d], models: [projection, pg-varmion-reduced]}
      - problems: [bracket-2d, helmholtz-2d]
        models: [projection, exact-psi, pg-varmion, l-deeponet, bnet, pg-varmion-direct, bnet-direct]
      - {problems: [darcy-2d], models: [fno, plain-solve]}
      - {problems: [darcy-2d], models: [learned-form], train_samples: [100]}
      - {problems: [nonlinear-2d], models: [pg-varmion-reduced, pg-varmion-direct, fno]}
      - {problems: [nonlinear-2d], models: [learned-form], bases: [pod-20], train_samples: [20]}

  hat-networks:
    report: full
    problems: [parametric-1d, parametric-2d]
    models: [projection, pg-varmion, l-deeponet, pg-varmion-direct]
