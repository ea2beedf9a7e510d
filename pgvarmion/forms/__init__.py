"""Weak forms as sums of terms, and the expressions in their coefficients. All work on NumPy arrays and on tensors."""
