"""Parametric and quadratic systems."""

from imor.parametric.tensor import SparseTensor

__all__ = ["SparseTensor"]
