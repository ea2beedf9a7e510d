"""The HDF5 file of a model: what all models store, and the arrays of each predictor."""
