"""The predictors, one file for each. A predictor is a torch module from a `Batch` to coefficients in a trial space."""
