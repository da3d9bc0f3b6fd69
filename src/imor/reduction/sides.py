"""Krylov spaces of the inputs and of the outputs that grow together, on one factorization for each shift."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from imor._linalg.basis import Basis
from imor._linalg.dense import Realization
from imor._linalg.pencil import Pencil
from imor._linalg.products import multiply, sandwich
from imor._linalg.shifts import map_shifts
from imor._types import Array
from imor.reduction.problem import Problem

#: The moments at a shift, and the combinations of inputs and of outputs to match; None for all of them.
Demand = tuple[int, Array | None, Array | None]
#: Directions whose singular value in WᵀEV is relatively below this are reached or seen, but not both.
_UNPAIRED = 1e-14


class Sides:
    """Real bases V and W. The projection on them matches the moments that either of them holds."""

    def __init__(self, problem: Problem) -> None:
        self._problems = problem, problem.dual
        self.V, self.W = problem.basis(), problem.dual.basis()

    def add(self, demands: Mapping[complex, Demand]) -> None:
        """Expand both bases at each shift."""
        problem = self._problems[0]

        def chains(pencil: Pencil, s: complex) -> list[Array]:
            factor, (moments, *directions), found = pencil.factor(s), demands[s], []
            factors = factor, replace(factor, flipped=not factor.flipped)
            for side, like, K, d in zip(self._problems, (self.V, self.W), factors, directions, strict=True):
                B = side.B if d is None else side.B @ (d if s.imag else d.real)
                chain = Basis(like.n, weights=like.weights, purge=like.purge, limit=like.limit, dtype=K.dtype)
                chain.arnoldi(K, side.E, B, moments)
                found.append(chain.vectors)
            return found

        with problem.phase("Krylov"):
            for right, left in map_shifts(chains, problem.pencil, list(demands), "Krylov spaces"):
                self.V.extend(right)
                self.W.extend(left)

    def project(self, most: int | None = None) -> tuple[Realization, Array, Array]:
        """The model, and the bases of equal size that it is made on."""
        problem, dual = self._problems
        _fill(self.W, problem, self.V.vectors[:, :most])
        _fill(self.V, dual, self.W.vectors[:, :most])
        order = min(self.V.size, self.W.size, most or self.V.size)
        V, W = self.V.vectors[:, :order], self.W.vectors[:, :order]
        model = problem.project(V, W)
        U, cosines, Yt = la.svd(model.E, lapack_driver="gesvd")
        if (paired := cosines > _UNPAIRED * cosines.max(initial=0)).all():
            return model, V, W
        Y, U = Yt[paired].T, U[:, paired]
        return model.project(Y, U), V @ Y, W @ U


def _fill(W: Basis, problem: Problem, V: Array) -> None:
    """Give W as many vectors as V, by adding test vectors for the part of E V that it does not see."""
    if W.size >= V.shape[1]:
        return
    assert W.weights is not None
    unseen = la.qr(sandwich(W.vectors, problem.E, V).T)[0][:, W.size :] if W.size else np.eye(V.shape[1])
    W.extend(multiply(problem.E, V @ unseen) / np.where(W.weights > 0, W.weights, 1)[:, None] ** 2)
