"""Parametric and quadratic systems."""
