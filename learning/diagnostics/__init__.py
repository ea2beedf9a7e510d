"""The checks of a prediction, and the range of the training data with which they compare it."""
