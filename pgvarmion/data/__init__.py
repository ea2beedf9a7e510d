"""Samples of a solution operator: their layout, their files, and importing them."""
