"""Gram-Schmidt, block Arnoldi and projection, one vector at a time."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from imor._reference.factor import Factor
from imor._types import Array, Sparse

#: The vectors V; their weighted rows, weights · V[rows], which are orthonormal; the rows; the weights.
#: If the second is V itself, its leading rows are meant.
Space = tuple[Array, Array, Array, Array]


def multiply(M: Sparse, X: Array, threads: int) -> Array:
    """M X."""
    return np.asfortranarray(M @ X)


def symmetric_product(M: Array, X: Array, threads: int) -> Array:
    """M X in the precision of M, which is row-major and of which only the upper triangle is read."""
    multiply_by = la.get_blas_funcs("symm", (M,))
    return np.asfortranarray(multiply_by(1.0, M.T, X, lower=True) if X.size else X, dtype=float)


def sandwich(W: Array, M: Sparse, V: Array, threads: int) -> Array:
    """Wᵀ M V."""
    return W.T @ (M @ V)


def orthonormalize(space: Space, size: int, X: Array, tol: float, threads: int) -> int:
    """Append what is new in the columns of X to the first `size` vectors, and return their new number.

    A column is dropped when less than `tol` of its length is new, or when the space is full.
    """
    V, head, rows, weights = space
    head = head[: len(rows)]
    for x in np.array(X.T):
        y = weights * x[rows]
        if not np.isfinite(y).all():
            raise OverflowError("a vector is not finite")
        length = la.norm(y)
        for _ in range(2):
            h = head[:, :size].conj().T @ y
            x, y = x - V[:, :size] @ h, y - head[:, :size] @ h
        if size < V.shape[1] and (left := la.norm(y)) > tol * length:
            x[rows] = y / weights
            V[:, size], head[:, size] = x / left, y / left
            size += 1
    return size


def arnoldi(
    space: Space,
    factor: Factor,
    transposed: bool,
    E: Sparse,
    B: Array,
    moments: int,
    tol: float,
    threads: int,
    visit: Callable[[int, int], int],
    window: tuple[Array, Sparse] | None,
    size: int,
    solved: Array,
) -> int:
    """Append K⁻¹B to the first `size` vectors, then K⁻¹E times what was new, and so on; return their number.

    `visit(start, end)` is called for each new block; it may replace the block, and returns its new end.
    Given a window (rows, image), the space holds image · x for each vector x, and E and B have those rows.
    Each block is solved into `solved`, which has the columns of B.
    """

    def solve(R: Array) -> Array:
        if window is None:
            return factor.solve(R, transposed, threads)
        rows, image = window
        whole = np.zeros((image.shape[1], R.shape[1]), R.dtype, order="F")
        whole[rows] = R
        return image @ factor.solve(whole, transposed, threads)

    for _ in range(moments):
        start = size
        X = solved[:, : B.shape[1]]
        X[:] = solve(B)
        size = visit(start, orthonormalize(space, size, X, tol, threads))
        if size in (start, space[0].shape[1]):
            break
        B = E @ space[0][:, start:size]
    return size
