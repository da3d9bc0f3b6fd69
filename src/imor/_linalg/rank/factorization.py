"""The rank of a sparse matrix, its null spaces, and solves with its pivot block."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._linalg.backend import kernel
from imor._linalg.rank.cancellation import ErrorBounded
from imor._linalg.rank.pivot_blocks import Diagonal, Eliminated, Grounded, Nonsingular, PivotBlock
from imor._linalg.sparse.pencil import SingularMatrixError
from imor._types import Array, MatrixLike, Sparse

#: A square connected block with this many rows is first offered to the fast factorization.
_LARGE = 200
#: From this size on, a second such attempt, without one row and column, costs less than elimination.
_HUGE = 5000
_SEPARATE_ATTEMPTS = 16


class RankFactor:
    """A rank-revealing factorization of a real m × n matrix, which may be `ErrorBounded`.

    The matrix falls into connected blocks. Lone entries are pivots as they stand, large square blocks go to
    `factorize`, and LUQ takes the rest. Only cancellation lowers the rank: scaling does not.

    Attributes:
        rank: the number of pivots.
        rows, columns: where they are. M[rows, columns] is nonsingular.
        kept, dropped: |value| / magnitude of the weakest pivot, and of the largest entry taken for a zero.

    >>> factor = RankFactor([[1, -1, 0], [-1, 1, 0], [0, 0, 1e-30]])
    >>> factor.rank, factor.kernel.toarray().T
    (2, array([[1., 1., 0.]]))
    """

    def __init__(self, M: MatrixLike, *, fast_only: bool = False) -> None:
        """With `fast_only`, a large block that needs elimination raises SingularMatrixError instead."""
        M = ErrorBounded.of(M)
        self.shape = M.shape
        self._flipped = False
        labels = kernel("_luq").components(M.matrix.indptr, M.matrix.indices, M.shape[1])
        self._labels = labels[: M.shape[0]], labels[M.shape[0] :]
        count = labels.max(initial=0) + 1
        self._sizes = [np.bincount(side, minlength=count).astype(np.int32) for side in self._labels]
        self._blocks = self._factor_blocks(M, fast_only)
        self.rows: Array = np.concatenate([np.empty(0, int), *(block.rows for block in self._blocks)])
        self.columns: Array = np.concatenate([np.empty(0, int), *(block.columns for block in self._blocks)])
        self.rank = len(self.rows)
        self.kept = min((block.kept for block in self._blocks), default=1.0)
        self.dropped = (
            max([M.dropped, *(b.dropped for b in self._blocks)]) if self.rank < min(M.shape) else 0.0
        )

    def _factor_blocks(self, M: ErrorBounded, fast_only: bool) -> list[PivotBlock]:
        heights, widths = self._sizes
        lone = (heights == 1) & (widths == 1)
        blocks: list[PivotBlock] = [Diagonal(M, self._lines(lone)[0])] if lone.any() else []
        left = (heights > 0) & (widths > 0) & ~lone
        large = np.flatnonzero((heights == widths) & (heights >= _LARGE))
        largest = large[np.argsort(-heights[large])[:_SEPARATE_ATTEMPTS]]
        for group in (large, *largest[:, None]) if len(large) > 1 else (large,):
            chosen = np.zeros_like(left)
            chosen[group] = left[group]
            if chosen.any() and (block := Nonsingular.attempt(M, *self._lines(chosen))):
                blocks.append(block)
                left[group] = False
        if fast_only and (left & (heights >= _LARGE)).any():
            raise SingularMatrixError(f"a {M.shape[0]} × {M.shape[1]} matrix is singular or close to it")
        for label in largest[left[largest] & (heights[largest] >= _HUGE)]:
            if grounded := Grounded.attempt(M, *self._lines(np.arange(len(left)) == label)):
                blocks.append(grounded)
                left[label] = False
        if left.any():
            rows, columns = self._lines(left)
            blocks.append(Eliminated(M, rows, columns, heights[self._labels[0][rows]]))
        return blocks

    def release(self) -> None:
        """Free the factors of the large blocks, until a solve needs them again."""
        for block in self._blocks:
            if isinstance(block, Nonsingular):
                block.release()

    def _lines(self, chosen: Array) -> tuple[Array, Array]:
        """The rows and the columns of the chosen connected blocks."""
        return np.flatnonzero(chosen[self._labels[0]]), np.flatnonzero(chosen[self._labels[1]])

    @property
    def T(self) -> "RankFactor":
        """The factorization of Mᵀ, at no cost."""
        other = copy.copy(self)
        other.shape, other.rows, other.columns = self.shape[::-1], self.columns, self.rows
        other._flipped, other._labels, other._sizes = not self._flipped, self._labels[::-1], self._sizes[::-1]
        return other

    @property
    def kernel(self) -> Sparse:
        """A sparse basis of ker M, n × (n - rank)."""
        return self.null_basis().matrix

    @property
    def left_kernel(self) -> Sparse:
        """A sparse basis of ker Mᵀ, m × (m - rank)."""
        return self.T.kernel

    def null_basis(self) -> ErrorBounded:
        """`kernel` with its magnitudes: the empty columns first, then the vectors that elimination finds."""
        empty = np.flatnonzero(self._sizes[0][self._labels[1]] == 0)
        units = ErrorBounded.selection(np.arange(len(empty)), len(empty)).spread(empty, self.shape[1])
        if self.rank + len(empty) == self.shape[1]:
            return units
        found = [b.null_basis(self._flipped) for b in self._blocks if isinstance(b, Grounded | Eliminated)]
        return ErrorBounded.blocks([[units, *found]])

    def solve(self, B: Any, transposed: bool = False) -> Any:
        """M⁺B: X[columns] = M[rows, columns]⁻¹ B[rows], and zero elsewhere.

        M X = B if B is in the range of M. X is of the same type as B. `transposed` solves with Mᵀ.
        """
        if transposed:
            return self.T.solve(B)
        if isinstance(B, ErrorBounded):
            return self._solve_with_bounds(B)
        if sp.issparse(B):
            return self._solve_with_bounds(ErrorBounded.of(B)).matrix
        return on_real_columns(self.solve_dense, B)

    def solve_dense(self, B: ErrorBounded | Array) -> Array:
        """M⁺B as a dense matrix, with no search for cancellation."""
        X = np.zeros((self.shape[1], B.shape[1]))
        for block, rows, columns in self._oriented():
            if not isinstance(B, ErrorBounded):
                X[columns] = block.solve(B[rows], self._flipped)
            elif (part := B.matrix[rows]).nnz:
                active = np.unique(part.indices)
                solved = block.solve(part[:, active].toarray(order="F"), self._flipped)
                X[columns if len(active) == B.shape[1] else np.ix_(columns, active)] = solved
        return X

    def _solve_with_bounds(self, B: ErrorBounded) -> ErrorBounded:
        X = ErrorBounded.zeros(self.shape[1], B.shape[1])
        counts = np.diff(B.matrix.indptr)
        for block, rows, columns in self._oriented():
            if counts[rows].any():
                X += block.solve_with_bounds(B.take(rows), self._flipped).spread(columns, self.shape[1])
        return X

    def _oriented(self) -> list[tuple[PivotBlock, Array, Array]]:
        return [(b, b.columns, b.rows) if self._flipped else (b, b.rows, b.columns) for b in self._blocks]

    def fill(self, B: ErrorBounded) -> int:
        """A bound on the entries of M⁺B: a column fills each connected block that it touches."""
        entries = B.matrix.tocoo()
        touched = np.unique(self._labels[0][entries.row].astype(np.int64) * B.shape[1] + entries.col)
        return int(self._sizes[1][touched // max(B.shape[1], 1)].sum())


def on_real_columns(operator: Any, X: MatrixLike) -> Array:
    """Apply a real linear map of matrices to a vector or a matrix, real or complex."""
    X = X.toarray() if sp.issparse(X) else np.asarray(X)
    columns = X[:, None] if X.ndim == 1 else X
    if np.iscomplexobj(X):
        result = operator(np.ascontiguousarray(columns, complex).view(float))
        result = np.ascontiguousarray(result).view(complex)
    else:
        result = operator(columns.astype(float, copy=False))
    return result[:, 0] if X.ndim == 1 else result
