"""Scaling that takes the units out of a matrix."""

import numpy as np
import scipy.sparse as sp

from imor._types import Array, MatrixLike

#: No entry is negligible while all logarithms are within this of zero.
_EVEN = 3.0
_SETTLED = 0.02


def equilibrate(M: MatrixLike, sweeps: int = 12) -> tuple[Array, Array]:
    """Row and column factors r and c after which the largest r_i M_ij c_j of each line is near 1.

    The scaling of Curtis and Reid comes first: it brings the logarithms of the entries near zero, however the
    matrix was scaled before. Negligible entries sway it, so where there are any, Sinkhorn's iteration
    follows, on powers of the entries that rise to the square.
    """
    entries = sp.coo_array(M)
    present = entries.data != 0
    i, j, logarithms = entries.row[present], entries.col[present], np.log(np.abs(entries.data[present]))
    m, n = entries.shape
    heights, widths = np.maximum(np.bincount(i, minlength=m), 1), np.maximum(np.bincount(j, minlength=n), 1)
    rows, columns = np.zeros(m), np.zeros(n)
    for _ in range(sweeps):
        rows = -np.bincount(i, logarithms + columns[j], m) / heights
        columns = -np.bincount(j, logarithms + rows[i], n) / widths
    uneven = np.abs(logarithms + rows[i] + columns[j]).max(initial=0) > _EVEN
    for power in (1 / 8, 1 / 4, 1 / 2, 1, 2) if uneven else ():
        sizes = np.exp(power * np.clip(logarithms + rows[i] + columns[j], -150, 150))
        for factors, lines in [(columns, j), (rows, i)] * 2 * sweeps:
            sums = np.bincount(lines, sizes, len(factors))
            steps = np.log(np.where(sums > 0, sums, 1))
            factors -= steps / power
            sizes /= sums[lines]
            if np.abs(steps).max() < _SETTLED:
                break
    return np.exp(rows), np.exp(columns)
