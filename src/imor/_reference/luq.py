"""The twin of the LUQ kernel: sparse elimination, products and substitution that recognise cancellation.

Every entry has a value and a magnitude, at least |value|. Its rounding error is a few eps times the
magnitude, so an entry with |value| ≤ tol · magnitude is what cancellation left of a zero, and is dropped.
"""

import heapq
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from imor._types import Array, Sparse

#: A matrix by rows: starts, column indices, values, magnitudes, and the number of columns.
Rows: TypeAlias = tuple[Array, Array, Array, Array, int]
_Line: TypeAlias = dict[int, tuple[float, float]]

_THRESHOLD = 0.2
_SAME_SIGN = 0.99


def components(starts: Array, indices: Array, width: int) -> Array:
    """For each row and then each column, the number of its connected block."""
    height = len(starts) - 1
    pointers = np.concatenate([starts, np.full(width, starts[-1])])
    graph = sp.csr_array((np.ones(len(indices)), indices + height, pointers), shape=(height + width,) * 2)
    return connected_components(graph, directed=False)[1]


def factor(M: Rows, tol: float) -> tuple[Array, Array, Array, Array, Rows, Rows, float]:
    """M = L diag(pivots) U by Markowitz elimination with threshold rook pivoting.

    Returns the pivot rows, the pivot columns, the pivots, their magnitudes, Lᵀ and U without their unit
    entries, and the largest |value| / magnitude whose dropping lowered the rank.
    """
    active = _Active(M, tol)
    steps = []
    while pivot := active.choose():
        steps.append((*pivot, *active.eliminate(*pivot)))
    rows, columns, pivots, lower, upper = zip(*steps, strict=True) if steps else ((),) * 5
    values, magnitudes = np.array(pivots, float).reshape(-1, 2).T.copy()
    dropped = min(
        np.delete(active.dropped_in_row, np.array(rows, int)).max(initial=0),
        np.delete(active.dropped_in_column, np.array(columns, int)).max(initial=0),
    )
    L, U = _pack(list(lower), len(M[0]) - 1), _pack(list(upper), M[4])
    return np.array(rows, np.int64), np.array(columns, np.int64), values, magnitudes, L, U, float(dropped)


class _Active:
    """The part of the matrix that is still to be eliminated."""

    def __init__(self, M: Rows, tol: float) -> None:
        self.tol = tol
        self.rows = [{j: e for j, e in row.items() if abs(e[0]) > tol * e[1]} for row in _unpack(M)]
        self.columns: list[set[int]] = [set() for _ in range(M[4])]
        for i, row in enumerate(self.rows):
            for j in row:
                self.columns[j].add(i)
        self.keys = [len(column) for column in self.columns]
        self.queue = sorted((key, j) for j, key in enumerate(self.keys))
        self.dropped_in_row, self.dropped_in_column = [0.0] * len(self.rows), [0.0] * M[4]

    def choose(self) -> tuple[int, int] | None:
        """In the shortest column, the entry of the shortest row that is large in its row and its column.

        A column without one goes back into the queue at twice its key.
        """
        while self.queue:
            key, j = heapq.heappop(self.queue)
            if key != self.keys[j] or not self.columns[j]:
                continue
            candidates = sorted((len(self.rows[i]), -abs(self.rows[i][j][0]), i) for i in self.columns[j])
            least = _THRESHOLD * max(-size for _, size, _ in candidates)
            for _, size, i in candidates:
                if -size >= least and -size >= _THRESHOLD * max(abs(v) for v, _ in self.rows[i].values()):
                    return i, j
            self._enqueue(j, 2 * key)
        return None

    def _enqueue(self, j: int, key: int) -> None:
        self.keys[j] = key
        heapq.heappush(self.queue, (key, j))

    def eliminate(self, p: int, q: int) -> tuple[tuple[float, float], _Line, _Line]:
        """Remove row p and column q. Returns the pivot, the column of L and the row of U."""
        row, self.rows[p] = self.rows[p], {}
        pivot = row.pop(q)
        column = {i: self.rows[i].pop(q) for i in self.columns[q] - {p}}
        self.columns[q] = set()
        lower, upper = _divided(column, pivot), _divided(row, pivot)
        terms = [(j, a, m, min(abs(upper[j][0]), 1)) for j, (a, m) in row.items()]
        for i, (l, _) in lower.items():
            reach = min(abs(l), 1)
            self._update(i, l, reach, max(column[i][1], reach * pivot[1]), terms)
        for j in row:
            self.columns[j].discard(p)
            self._enqueue(j, len(self.columns[j]))
        return pivot, lower, upper

    def _update(
        self, i: int, l: float, reach: float, inherited: float, terms: list[tuple[int, float, float, float]]
    ) -> None:
        """Row i -= l · pivot row. Magnitudes pass through multipliers cut off at 1, lest they pile up."""
        row, tol = self.rows[i], self.tol
        for j, a, m, column_reach in terms:
            value, magnitude = row.get(j, (0.0, 0.0))
            value -= l * a
            magnitude = max(magnitude, abs(value), reach * m, column_reach * inherited)
            if abs(value) > tol * magnitude:
                row[j] = value, magnitude
                self.columns[j].add(i)
            elif row.pop(j, None):
                self.columns[j].remove(i)
                self.dropped_in_row[i] = max(self.dropped_in_row[i], abs(value) / magnitude)
                self.dropped_in_column[j] = max(self.dropped_in_column[j], abs(value) / magnitude)


def _divided(line: _Line, pivot: tuple[float, float]) -> _Line:
    p, doubt = pivot[0], pivot[1] / abs(pivot[0])
    return {k: (a / p, max(m, abs(a) * doubt) / abs(p)) for k, (a, m) in line.items()}


def multiply_add(C: Rows, X: Rows, Y: Rows, tol: float) -> tuple[Rows, float]:
    """C + X Y, and the largest |value| / magnitude dropped. The terms' magnitudes add in squares."""
    (c, c_size), (x, x_size), (y, y_size) = _matrices(C), _matrices(X), _matrices(Y)
    values = sp.coo_array(c + x @ y)
    if not np.isfinite(values.data).all():
        raise OverflowError("an entry overflows")
    if not values.nnz:
        return _pack([{}] * c.shape[0], C[4]), 0.0
    x_unit, y_unit = X[3].max(initial=0) or 1.0, Y[3].max(initial=0) or 1.0
    x, x_size, y, y_size = x / x_unit, x_size / x_unit, y / y_unit, y_size / y_unit
    squares = x_size.power(2) @ y.power(2) + x.power(2) @ (y_size.power(2) - y.power(2))
    i, j, size = values.row, values.col, abs(values.data)
    spread = np.sqrt(abs(_entries(squares, i, j))) * x_unit * y_unit
    magnitudes = np.maximum(size, np.hypot(spread, _entries(c_size, i, j)))
    kept = size > tol * magnitudes
    starts = np.searchsorted(i[kept], np.arange(c.shape[0] + 1))
    dropped = (size / magnitudes)[~kept].max(initial=0)
    return (starts, j[kept], values.data[kept], magnitudes[kept], C[4]), float(dropped)


def _entries(M: Sparse, i: Array, j: Array) -> Array:
    return np.ravel(M.sorted_indices()[i, j])


def substitute(G: Rows, B: Rows, backward: bool, tol: float) -> Rows:
    """X = B - G X for a strictly lower triangular G, or a strictly upper one if `backward`.

    Terms of one sign add their magnitudes. Otherwise the largest passes on, as in the elimination.
    """
    X = _unpack(B)
    weights = _unpack(G)
    for i in reversed(range(len(X))) if backward else range(len(X)):
        sums = {j: (b, abs(b), m, m) for j, (b, m) in X[i].items()}
        for k, (g, g_size) in weights[i].items():
            for j, (x, x_size) in X[k].items():
                value, total, added, largest = sums.get(j, (0.0, 0.0, 0.0, 0.0))
                added += max(g_size * abs(x), abs(g) * x_size)
                largest = max(largest, g_size * abs(x), min(abs(g), 1) * x_size)
                sums[j] = value - g * x, total + abs(g * x), added, largest
        X[i] = {}
        for j, (value, total, added, largest) in sums.items():
            magnitude = max(abs(value), added if abs(value) >= _SAME_SIGN * total else largest)
            if abs(value) > tol * magnitude:
                X[i][j] = value, magnitude
    return _pack(X, B[4])


def substitute_dense(G: Rows, B: Array, backward: bool) -> Array:
    """The same for a dense B, without magnitudes."""
    if not B.size:
        return B.copy()
    triangle = sp.csr_array(_matrices(G)[0] + sp.eye_array(G[4]))
    triangle.indices, triangle.indptr = triangle.indices.astype(np.intc), triangle.indptr.astype(np.intc)
    return spsolve_triangular(triangle, B, lower=not backward, unit_diagonal=True)


def _matrices(M: Rows) -> tuple[Sparse, Sparse]:
    starts, indices, values, magnitudes, width = M
    shape = len(starts) - 1, width
    values, magnitudes = (sp.csr_array((v, indices, starts), shape, copy=True) for v in (values, magnitudes))
    return values, magnitudes


def _unpack(M: Rows) -> list[_Line]:
    starts = M[0].tolist()
    entries = list(zip(M[1].tolist(), zip(M[2].tolist(), M[3].tolist(), strict=True), strict=True))
    return [dict(entries[a:b]) for a, b in zip(starts, starts[1:], strict=False)]


def _pack(lines: list[_Line], width: int) -> Rows:
    starts = np.cumsum([0] + [len(line) for line in lines])
    indices = np.array([j for line in lines for j in line], np.int64)
    values, magnitudes = np.array([e for line in lines for e in line.values()], float).reshape(-1, 2).T.copy()
    return starts, indices, values, magnitudes, width
