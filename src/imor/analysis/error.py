"""The errors that `tol` bounds: of the transfer function and, for a network, of its scattering matrix."""

import numpy as np

from imor._linalg.dense.realization import inverses
from imor._types import Array

#: The error is relative down to this part of the peak, 60 dB, and absolute below.
FLOOR = 1e-3
#: The reference resistances for which the scattering matrix of a network is judged: 1 mΩ to 1 MΩ.
REFERENCE_OHMS = np.geomspace(1e-3, 1e6, 28)
#: The inputs and the outputs of a network at some frequencies, with a column for each drive.
Signals = tuple[Array, Array]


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


def scattering_error(H: Array, H_r: Array, admittance: Array) -> Array:
    """The largest ‖S_R - S_R,r‖₂ over the reference resistances, at each frequency.

    `admittance` tells which ports have that form. With P = diag(R for an impedance, 1/R for an admittance),
    S_R - S_R,r = ±2 √P (H_r + P)⁻¹ (H - H_r) (H + P)⁻¹ √P, which subtracts no two numbers near 1.
    """
    return loaded_gains(H, H - H_r, admittance)


def signal_scattering_error(first: Signals, second: Signals, admittance: Array) -> Array:
    """`scattering_error`, from the inputs U and outputs Y of two networks under m independent drives.

    Up to the sign of each row, S_R = I - 2 √P U (Y / √P + √P U)⁻¹. Drives behind a load keep the digits that
    H has lost where 10¹² Ω stand beside 1 Ω.
    """
    worst = np.zeros(len(first[0]))
    for ohms in REFERENCE_OHMS:
        root = np.where(admittance, ohms**-0.5, ohms**0.5)[:, None]
        with np.errstate(all="ignore"):
            ours, theirs = (root * U @ inverses(Y / root + root * U) for U, Y in (first, second))
            worst = np.maximum(worst, 2 * gains(ours - theirs))
    return worst


def loaded_gains(H: Array, gap: Array, admittance: Array) -> Array:
    """`scattering_error`, given the difference H - H_r. It is infinite where a loaded network has a pole."""
    worst = np.zeros(len(H))
    for ohms in REFERENCE_OHMS:
        root = np.where(admittance, ohms**-0.5, ohms**0.5)
        loaded, change = H / np.outer(root, root) + np.eye(len(root)), gap / np.outer(root, root)
        with np.errstate(all="ignore"):
            worst = np.maximum(worst, 2 * gains(inverses(loaded - change) @ change @ inverses(loaded)))
    return worst
