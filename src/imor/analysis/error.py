"""The error that `tol` bounds."""

import numpy as np

from imor._types import Array

#: The error is relative down to this part of the peak, 60 dB, and absolute below.
FLOOR = 1e-3


def gains(H: Array) -> Array:
    """The spectral norm of each matrix in a stack; infinite where one is not finite."""
    finite = np.isfinite(H).all(axis=(1, 2))
    result = np.full(len(H), np.inf)
    if min(H.shape[1:]) == 1:
        result[finite] = np.linalg.norm(H[finite], axis=(1, 2))
    elif finite.any():
        result[finite] = np.linalg.norm(H[finite], 2, axis=(1, 2))
    return result


def error_scale(H: Array) -> Array:
    """max(‖H‖₂, 10⁻³ · peak) at each frequency."""
    size = gains(H)
    peak = size[np.isfinite(size)].max(initial=0)
    return np.maximum(size, max(FLOOR * peak, np.finfo(float).tiny))


def relative_error(H: Array, H_r: Array) -> Array:
    """‖H - H_r‖₂ / max(‖H‖₂, 10⁻³ · peak) at each frequency, for responses of shape (points, p, m)."""
    with np.errstate(over="ignore"):
        return gains(H - H_r) / error_scale(H)
