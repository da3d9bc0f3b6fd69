"""Products of sparse matrices with tall dense ones, and the array layouts that the kernels take."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._linalg.backend import core
from imor._options import thread_count
from imor._parallel.threads import parallel_map, serial_blas
from imor._types import Array, MatrixLike, Sparse

#: The multiplications from which on a dense product is shared among threads.
_WORTH_THREADS = 1e8


def canonical(M: MatrixLike) -> Sparse:
    """M as real CSR with sorted, distinct entries. It is copied only if it has to change."""
    matrix = M if isinstance(M, sp.csr_array) and M.dtype == np.float64 else sp.csr_array(M, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def columns(X: MatrixLike, dtype: Any = None) -> Array:
    """X as a dense, column-major matrix of doubles, real or complex; a vector becomes one column."""
    X = X.toarray(order="F") if sp.issparse(X) else np.asarray(X)
    X = X[:, None] if X.ndim == 1 else X
    return np.asfortranarray(X, dtype=dtype or (complex if np.iscomplexobj(X) else float))


def real_columns(X: Array) -> Array:
    """[Re X, Im X] for a complex X, and X itself for a real one."""
    if not np.iscomplexobj(X):
        return X
    parts = np.empty((len(X), 2 * X.shape[1]), order="F")
    parts[:, : X.shape[1]], parts[:, X.shape[1] :] = X.real, X.imag
    return parts


def multiply(M: Sparse, X: MatrixLike) -> Array:
    """M X, column-major. SciPy would first copy X into row-major order."""
    return core().multiply(canonical(M), columns(X), thread_count())


def sandwich(W: Array, M: Sparse, V: Array) -> Array:
    """Wᵀ M V for real W and V, without storing M V."""
    with serial_blas():
        return core().sandwich(columns(W), canonical(M), columns(V), thread_count())


def symmetric_product(M: Array, X: Array) -> Array:
    """M X for a real X and a dense, row-major M, of which only the upper triangle is read.

    It is computed in the precision of M, single or double.
    """
    return core().symmetric_product(M, columns(X), thread_count())


def tall_product(V: Array, Y: Array) -> Array:
    """V Y, column-major, with a band of rows for each thread."""
    result = np.empty((len(V), Y.shape[1]), np.result_type(V, Y), order="F")
    count = thread_count() if V.size * Y.shape[1] > _WORTH_THREADS else 1
    bands = [slice(len(V) * k // count, len(V) * (k + 1) // count) for k in range(count)]
    parallel_map(lambda band: np.matmul(Y.T, V[band].T, out=result[band].T), bands)
    return result


def apply(C: Sparse | Array, X: Array) -> Array:
    """C X for a sparse or dense C."""
    return multiply(C, X) if sp.issparse(C) else C @ X


class GrowingProduct:
    """WᵀMV, kept up to date while V and W gain columns. A parity of ±1 says that Mᵀ = ±M and W = V."""

    def __init__(self, M: Sparse, parity: int = 0) -> None:
        self._M = M
        self._parity = parity
        self._value = np.zeros((0, 0))
        self._transposed: Sparse | None = None

    def update(self, W: Array, V: Array) -> Array:
        """The product for bases whose leading columns are those of the previous call."""
        height, width = self._value.shape
        value = np.empty((W.shape[1], V.shape[1]))
        value[:height, :width] = self._value
        value[:, width:] = sandwich(W, self._M, V[:, width:])
        if self._parity:
            value[height:, :width] = self._parity * value[:height, width:].T
            value = (value + self._parity * value.T) / 2
        elif width:
            self._transposed = self._M.T.tocsr() if self._transposed is None else self._transposed
            value[height:, :width] = sandwich(V[:, :width], self._transposed, W[:, height:]).T
        self._value = value
        return value
