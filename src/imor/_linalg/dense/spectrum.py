"""The poles of a small dense pencil, and the library's one test of stability.

A model is stable exactly when no pole that `spectrum` returns has a positive real part. A pole on the axis is
computed a little to either side of it, so each pole p, with eigenvectors x and y, gets the bound

    |y|ᵀ (|Ax - pEx| + c ε (|A| + |p||E|) |x|) / |yᴴEx|

on what the computation and the last digits of the entries can have moved it. A pole that is right of the
axis by less than that is put on the axis. The bound goes entry by entry, so the units of the states do not
change it, and a fast pole cannot excuse a slow one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from imor._errors import ConvergenceError
from imor._linalg.dense.realization import EPS
from imor._linalg.equilibration import pencil_scales
from imor._types import Array

#: The relative error that is allowed for in each entry.
_ENTRY_ERROR = 32 * EPS
#: One decomposition resolves the poles down to this part of the fastest, and at most so many follow it.
_RESOLVED, _MOST_REFINEMENTS = 1e-8, 3
#: No bound excuses more than this part of the pencil's fastest rate (rounding splits a double pole so).
_LARGEST_EXCUSE = 1e-6
#: E counts as clearly definite if it stays so when its diagonal shrinks by this part.
_CLEARLY = 1e-6


@dataclass(frozen=True)
class Spectrum:
    """Poles, slowest first, with a bound on the rounding error of each."""

    poles: Array
    errors: Array

    @property
    def unstable(self) -> Array:
        """Which poles are in the right half-plane."""
        return self.poles.real > 0


def spectrum(E: Array, A: Array) -> Spectrum:
    """The eigenvalues of the pencil, one diagonal block at a time."""
    poles, errors = np.zeros(len(A), dtype=complex), np.zeros(len(A))
    count, labels = sp.csgraph.connected_components((E != 0) | (A != 0), directed=False)
    for label in range(count):
        block = np.flatnonzero(labels == label)
        pencil = E[np.ix_(block, block)], A[np.ix_(block, block)]
        try:
            with np.errstate(all="ignore"):
                rows, columns = pencil_scales(*pencil)
                poles[block], errors[block] = _block_poles(*(rows[:, None] * M * columns for M in pencil))
        except ValueError as error:  # SciPy's word for a matrix that has overflowed
            raise ConvergenceError(
                "the poles cannot be computed: the entries of E and A span more decades than a double holds"
            ) from error
    if (poles.real > errors).any() and is_dissipative(E, A):
        errors = np.maximum(errors, poles.real)
    poles.real[(poles.real > 0) & (poles.real <= errors)] = 0
    order = np.lexsort((poles.imag, np.abs(poles)))
    return Spectrum(poles[order], errors[order])


def is_dissipative(
    E: Array, A: Array, slack: float = _ENTRY_ERROR, asymmetry: float = _ENTRY_ERROR, margin: float = _CLEARLY
) -> bool:
    """Whether E = Eᵀ ≻ 0 and A + Aᵀ ⪯ 0. With the default allowances, that proves that no pole is unstable.

    With a unit diagonal, E may be off its transpose by `asymmetry`, and must stay definite less `margin`.
    `slack` is that of `is_semidefinite`.
    """
    if not len(A) or (E.diagonal() <= 0).any():
        return not len(A)
    root = np.sqrt(E.diagonal())
    E, A = (M / np.outer(root, root) for M in (E, A))
    if np.abs(E - E.T).max() > asymmetry or la.lapack.dpotrf(E - margin * np.eye(len(E)))[1]:
        return False
    return is_semidefinite(-A - A.T, np.maximum(np.abs(A).max(axis=0), np.abs(A).max(axis=1)), slack)


def is_semidefinite(M: Array, sizes: Array, slack: float = _ENTRY_ERROR) -> bool:
    """Whether the symmetric M + slack · diag(sizes) ⪰ 0. A negative slack asks for M ≻ 0 by that margin."""
    live = (sizes > 0) | (slack < 0)
    if M[~live].any():
        return False
    return not live.any() or la.lapack.dpotrf(M[np.ix_(live, live)] + np.diag(slack * sizes[live]))[1] == 0


def _block_poles(E: Array, A: Array) -> tuple[Array, Array]:
    """Poles and their errors: by QZ, or by the faster QR if dividing by E loses nothing."""
    sizes = la.svdvals(E)
    divided = bool(sizes[0] < 8 * sizes[-1])
    problem = (la.solve(E, A),) if divided else (A, E)
    poles = la.eigvals(*problem)
    if (poles.real <= 0).all() and np.abs(poles).min() >= _RESOLVED * np.abs(poles).max():
        return poles, EPS * np.abs(poles)
    poles, Y, X = la.eig(*problem, left=True)
    Y = la.solve(E.T, Y) if divided else Y
    poles, Y, X = _with_slow_poles_refined(E, A, poles, Y, X)
    finite = np.isfinite(poles)
    p = np.where(finite, poles, 0)
    entries = np.abs(A) @ np.abs(X) + np.abs(p) * (np.abs(E) @ np.abs(X))
    moves = np.sum(np.abs(Y) * (np.abs(A @ X - E @ X * p) + _ENTRY_ERROR * entries), axis=0)
    overlap = np.maximum(np.abs(np.sum(Y.conj() * (E @ X), axis=0)), EPS**2)
    errors = np.minimum(moves / overlap, _LARGEST_EXCUSE * np.maximum(np.abs(p), np.abs(A).max() / sizes[0]))
    return np.where(finite, poles, -np.inf), errors


def _with_slow_poles_refined(
    E: Array, A: Array, poles: Array, Y: Array, X: Array
) -> tuple[Array, Array, Array]:
    """Take the poles that drown in the rounding of the fast ones from (σE - A)⁻¹E, for ever smaller σ."""
    Y, X = Y.astype(complex), X.astype(complex)
    level = np.abs(poles[np.isfinite(poles)]).max(initial=0)
    for _ in range(_MOST_REFINEMENTS):
        level *= _RESOLVED
        slow = np.flatnonzero(np.abs(poles) < level)
        if not len(slow):
            break
        sigma = level * np.sqrt(_RESOLVED)
        try:
            mu, left, right = la.eig(np.linalg.solve(sigma * E - A, E), left=True)
            left = np.linalg.solve((sigma * E - A).T, left)
        except (np.linalg.LinAlgError, ValueError):  # σ is a pole, to working precision
            break
        found = sigma - 1 / np.where(np.abs(mu) * sigma < EPS**2, EPS**2 / sigma, mu)
        best = np.argsort(np.abs(found))[: len(slow)]
        poles[slow], Y[:, slow], X[:, slow] = (
            found[best],
            left[:, best] / la.norm(left[:, best], axis=0),
            right[:, best],
        )
    return poles, Y, X
