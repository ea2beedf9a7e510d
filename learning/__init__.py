"""torch: models, trainers and evaluation. Internal; never imports nutils."""
