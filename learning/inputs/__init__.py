"""The inputs of a prediction: converting them to tensors, and checking them against the training data."""
