"""Parametric and quadratic systems."""

from imor.parametric.reduced import ReducedParametricModel
from imor.parametric.system import ParametricSystem, QuadraticSystem
from imor.parametric.tensor import SparseTensor

__all__ = ["ParametricSystem", "QuadraticSystem", "ReducedParametricModel", "SparseTensor"]
