"""The time loop of a block-diagonal linear system."""

import numpy as np

from imor._types import Array


def advance(table: Array, kinds: Array, forcing: Array, start: Array) -> Array:
    """The states after each step, for blocks of one size, which run along the last axis of every array.

    With T = table[kinds[n]], step n takes the states z of a block to T[0] z + Σ T[j + 1] forcing[n, j].
    """
    if table.shape[2:] != (len(start), *start.shape):
        raise ValueError("the table does not fit the states")
    if forcing.shape != (len(kinds), table.shape[1] - 1, *start.shape):
        raise ValueError("the forcing does not fit the table")
    if ((kinds < 0) | (kinds >= len(table))).any():
        raise ValueError("a step names a row outside the table")
    states, z = np.empty((len(kinds), *start.shape)), start
    for n, kind in enumerate(kinds):
        z = states[n] = np.einsum("tijb,tjb->ib", table[kind], np.concatenate([z[None], forcing[n]]))
    return states
