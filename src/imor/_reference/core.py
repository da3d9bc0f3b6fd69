"""The twin of the compiled module `_kernels._core`, under the same names."""

from imor._reference.arnoldi import arnoldi, multiply, orthonormalize, sandwich, symmetric_product
from imor._reference.factor import Pencil, is_positive_definite
from imor._reference.stepper import PackedFactor, Stepper

__all__ = [
    "PackedFactor",
    "Pencil",
    "Stepper",
    "arnoldi",
    "is_positive_definite",
    "multiply",
    "orthonormalize",
    "sandwich",
    "symmetric_product",
]
