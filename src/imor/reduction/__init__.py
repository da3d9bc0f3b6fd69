"""Reduction methods."""
