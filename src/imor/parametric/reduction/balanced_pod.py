"""Balanced POD: of the directions that the runs reach, keep those that the outputs see.

Plain POD ranks a state by its energy, although a weak one upstream of a probe may matter more than a strong
one that has passed it. Here the snapshots P are ranked in the inner product

    G = Q(outputs) + 0.1 Q(states) + 0.01 E,

where Q is the observability Gramian of the linear part, and each term is scaled to give P unit size. The
quadratic term reads every state, which is why the states count as outputs too. The projection is orthogonal
in G. Since AᵀE⁻ᵀQ + QE⁻¹A ⪯ 0, that tends to keep the linear part stable. The Gramians are those of the
projection on the leading snapshots, so nothing of the full size is solved.

Lall, Marsden and Glavaški, "A subspace approach to balanced truncation for model reduction of nonlinear
control systems", balance with Gramians from runs.
"""

import numpy as np
import scipy.linalg as la

from imor._linalg.sparse.products import multiply
from imor._types import Array
from imor.parametric.reduction.part import Part
from imor.parametric.simulation.stack import PartBases

#: The weights of the second and the third term of G.
_STATES, _ENERGY = 0.1, 0.01
#: The Lyapunov equation needs every pole to decay by this part of the fastest one's speed.
_LEAST_DECAY = 1e-12
#: The Gram matrix resolves its eigenvalues down to this part of the largest.
_RESOLVED = 1e-15


def balanced(part: Part, bases: PartBases, snapshots: Array, weights: Array) -> PartBases | None:
    """Combinations of `bases`, the most important first; None unless the linear part is stable on them.

    `weights` are those of the states in the energy norm.
    """
    V, W = bases.V, bases.W
    E, A, C = (multiply(M.at(part.centre), V) for M in (part.E, part.A, part.C))
    E, A = W.T @ E, W.T @ A
    F = np.linalg.solve(E, A)
    poles = np.linalg.eigvals(F)
    if not poles.real.max() < -_LEAST_DECAY * abs(poles).max():
        return None
    weighted = weights[:, None] * V
    energy = weighted.T @ weighted
    P = np.linalg.solve(energy, weighted.T @ (weights[:, None] * snapshots))

    def of_unit_size(G: Array) -> Array:
        return G / (np.sum(P * (G @ P)) or 1)

    sizes = la.norm(C @ P, axis=1)
    C = C[sizes > 0] / sizes[sizes > 0, None]
    outputs, states = (of_unit_size(la.solve_continuous_lyapunov(F.T, -G)) for G in (C.T @ C, energy))
    G = outputs + _STATES * states + _ENERGY * of_unit_size(energy)
    squares, mixtures = np.linalg.eigh(P.T @ G @ P)
    kept = np.flatnonzero(squares > _RESOLVED * squares[-1])[::-1]
    T = P @ (mixtures[:, kept] / np.sqrt(squares[kept]))
    return PartBases(part.rows, True, V @ T, W @ np.linalg.solve(E.T, G @ T))
