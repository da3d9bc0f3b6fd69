"""Scaling that takes the units out of a matrix."""

import numpy as np
import scipy.sparse as sp

from imor._types import Array, MatrixLike


def equilibrate(M: MatrixLike, sweeps: int = 12) -> tuple[Array, Array]:
    """Row and column factors r and c that bring the logarithms of the entries r_i M_ij c_j near zero.

    This is the scaling of Curtis and Reid. Unlike scaling by the largest entry, its limit does not depend on
    how the rows and the columns were scaled before. Entries that are rounding beside the rest sway it, so it
    suits a matrix that was given or tracked, and not one that a dense product made.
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
    return np.exp(rows), np.exp(columns)
