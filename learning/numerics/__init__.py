"""Numerical methods that several models and trainers share."""
