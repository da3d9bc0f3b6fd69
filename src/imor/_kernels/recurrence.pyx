# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The time loop of a block-diagonal linear system."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t


def advance(
    const double[:, :, :, :, ::1] table not None,
    const int64_t[::1] kinds not None,
    const double[:, :, :, ::1] forcing not None,
    const double[:, ::1] start not None,
):
    """The states after each step; see `imor._reference.recurrence.advance`."""
    cdef Py_ssize_t steps = kinds.shape[0], terms = table.shape[1], size = start.shape[0], count = start.shape[1]
    cdef Py_ssize_t n, term, i, j, block
    cdef int64_t kind
    cdef bint in_range = True
    cdef const double* weight
    cdef const double* source
    cdef double* target
    if (table.shape[2], table.shape[3], table.shape[4]) != (size, size, count):
        raise ValueError("the table does not fit the states")
    if (forcing.shape[0], forcing.shape[1], forcing.shape[2], forcing.shape[3]) != (steps, terms - 1, size, count):
        raise ValueError("the forcing does not fit the table")
    result = np.zeros((steps, size, count))
    cdef double[:, :, ::1] states = result
    with nogil:
        for n in range(steps):
            kind = kinds[n]
            if not 0 <= kind < table.shape[0]:
                in_range = False
                break
            for i in range(size if count else 0):
                target = &states[n, i, 0]
                for term in range(terms):
                    for j in range(size):
                        weight = &table[kind, term, i, j, 0]
                        if term:
                            source = &forcing[n, term - 1, j, 0]
                        elif n:
                            source = &states[n - 1, j, 0]
                        else:
                            source = &start[j, 0]
                        for block in range(count):
                            target[block] += weight[block] * source[block]
                # Modes that have died away would linger as subnormal numbers, which are slow.
                for block in range(count):
                    if fabs(target[block]) < 1e-290:
                        target[block] = 0
    if not in_range:
        raise ValueError("a step names a row outside the table")
    return result
