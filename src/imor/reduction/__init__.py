"""Reduction methods."""

from imor.reduction.api import reduce

__all__ = ["reduce"]
