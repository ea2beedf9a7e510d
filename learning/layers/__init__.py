"""The layers of the neural networks."""
