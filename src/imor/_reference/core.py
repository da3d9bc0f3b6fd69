"""The twin of the compiled module `_kernels._core`, under the same names."""

from imor._reference.arnoldi import arnoldi, multiply, orthonormalize, sandwich
from imor._reference.factor import Pencil, is_positive_definite

__all__ = ["Pencil", "arnoldi", "is_positive_definite", "multiply", "orthonormalize", "sandwich"]
