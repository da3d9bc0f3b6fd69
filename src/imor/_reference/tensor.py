"""Twin of the sparse tensor kernels.

A tensor is `Entries`: those of row i are indptr[i]:indptr[i + 1], sorted by (j, k), with no repeats.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from imor._types import Array

Entries: TypeAlias = tuple[Array, Array, Array, Array]


def _rows(indptr: Array) -> Array:
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))


def compress(i: Array, j: Array, k: Array, values: Array, n_rows: int, threads: int) -> Entries:
    """Sort coordinates into rows, add up repeats and drop zeros."""
    order = np.lexsort((k, j, i))
    index = np.stack([i, j, k])[:, order]
    starts = np.flatnonzero(np.diff(index, prepend=-1).any(axis=0))
    sums = np.add.reduceat(values[order], starts)
    i, j, k = index[:, starts[sums != 0]]
    return np.searchsorted(i, np.arange(n_rows + 1)), j.copy(), k.copy(), sums[sums != 0]


def is_symmetric(entries: Entries) -> bool:
    """Whether F[i, j, k] = F[i, k, j] throughout."""
    indptr, j, k, values = entries
    mirrored = compress(_rows(indptr), k, j, values, len(indptr) - 1, 1)
    return all(map(np.array_equal, entries, mirrored))


def evaluate(entries: Entries, x: Array, y: Array, threads: int) -> Array:
    """F(x, y)."""
    indptr, j, k, values = entries
    return np.bincount(_rows(indptr), values * x[j] * y[k], len(indptr) - 1).astype(np.float64)


def project(entries: Entries, W: Array, V: Array, packed: bool, threads: int) -> Array:
    """T[c, a, b] = W[:, c]ᵀ F(V[:, a], V[:, b]), as a matrix with one row for each c.

    `packed` gives only the columns a ≤ b of T[c, a, b] + T[c, b, a].
    """
    indptr, j, k, values = entries
    result = np.empty((W.shape[1], V.shape[1], V.shape[1]))
    for a in range(V.shape[1]):
        result[:, a] = W.T @ (sp.csr_array((values * V[j, a], k, indptr), shape=(len(W), len(V))) @ V)
    if not packed:
        return result.reshape(W.shape[1], V.shape[1] * V.shape[1])
    first, second = np.triu_indices(V.shape[1])
    return result[:, first, second] + result[:, second, first]


class Linearization:
    """F(x, x) and its Jacobian, whose pattern is found once."""

    def __init__(self, entries: Entries, n: int) -> None:
        indptr, j, k, values = entries
        keys = np.tile(_rows(indptr), 2) * n + np.concatenate([j, k])
        unique, slots = np.unique(keys, return_inverse=True)
        self._entries = entries
        self._pattern = np.searchsorted(unique, np.arange(len(indptr)) * n), unique % max(n, 1)
        self._map = sp.csr_array((np.tile(values, 2), (slots, np.concatenate([k, j]))), (len(unique), n))

    def pattern(self) -> tuple[Array, Array]:
        """The Jacobian's row pointers and sorted column indices."""
        return self._pattern

    def evaluate(self, x: Array, data: Array, threads: int) -> Array:
        """Write the Jacobian's entries into `data` and return F(x, x)."""
        data[:] = self._map @ x
        return evaluate(self._entries, x, x, threads)
