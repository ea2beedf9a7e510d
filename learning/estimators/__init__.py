"""Estimates of the error of a prediction, and how they are calibrated."""
