# In this folder: pgvarmion run
train_samples: 1000
test_samples: 200
test_sets: [test-sines, test-grf-0.3]
problems:
  heated-plate: {file: heated-plate.yaml}
  stirred-tank: {file: stirred-tank.yaml}
studies:
  examples: {problems: [heated-plate, stirred-tank], report: full}
