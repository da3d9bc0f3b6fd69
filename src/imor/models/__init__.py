"""Example systems of any size."""
