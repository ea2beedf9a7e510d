"""The parts of pg-varmion-newton: coefficients as functions of tensors, and batched root finding."""
