"""The outputs of finite element solutions, and their weighting functions."""
