# `pgvarmion run` reads this file, and writes data/ and results/ beside it.
problems:
  mine:
    file: problem.yaml  # or, for your own arrays, data: dataset.h5
    train_samples: 1000
    test_samples: 200
    test_sets: [test-sines, test-grf-0.1]
    # models: {pg-varmion: {epochs: 500}}

studies:
  mine:
    problems: [mine]
    # By default: projection, exact-psi, pg-varmion-direct and bnet-direct, where they apply to the problem.
    # models: [projection, pg-varmion-direct, pg-varmion, l-deeponet, bnet, fno]
    # bases: [pod-50, pod-200]
    # train_samples: [100, 1000]
    # seeds: [0, 1, 2]
    # noise: [0, 0.01]
    # sweep: {sensors: [20, 40]}
    # report: full  # adds sample plots, loss curves and the error analysis
