"""A linear parametric system after projection: small, affine in μ, and still a descriptor system.

With the unknowns x and the inputs u as columns, and the equations and the outputs y as rows,

    [y]                [u]
    [0] = (S - s M)(μ) [x].

The unknowns are the states, then the *tied* ones, on which S vanishes, and then the *static* ones, on which M
does. At one μ, Schur complements remove the last two kinds. The shift of the states by E⁻¹ M_xu u then
removes u' from the equations, and leaves the polynomial part. All three steps are congruences, and keep a
passive form. The results are rational in μ, which is why the model is not stored as its states alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imor._errors import StructureError
from imor._linalg.dense.realization import Realization
from imor._types import Array
from imor.parametric.systems import coefficients
from imor.parametric.systems.coefficients import Coefficient
from imor.parametric.systems.parameters import Parameters
from imor.systems.reduced import ReducedModel


@dataclass(frozen=True)
class Projected:
    """The terms of S and of M, each under its coefficient. The first columns are u, and the first rows y."""

    parameters: Parameters
    S_coefficients: tuple[Coefficient, ...]
    S: Array
    #: M lacks the rows and the columns of the static unknowns.
    M_coefficients: tuple[Coefficient, ...]
    M: Array
    n_inputs: int
    order: int
    #: The last so many states are poles at 0.
    n_at_zero: int = 0
    #: Whether M is symmetric and S dissipative on the unknowns, and C = Bᵀ if `passive`.
    dissipative: bool = False
    passive: bool = False

    @property
    def n_outputs(self) -> int:
        return self.S.shape[1] - self.S.shape[2] + self.n_inputs

    def within(self, parameters: Parameters) -> "Projected":
        """The same with other ranges."""
        return replace(self, parameters=parameters)

    def linear_model(self, sample: Array, **details: Any) -> ReducedModel:
        """The model at a sample. `details` are its names and its report."""
        realization, polynomial = self.at(sample)
        return ReducedModel(*realization, polynomial, **details)

    def without_static(self, sample: Array) -> tuple[Array, Array]:
        """S and M at a sample, on the inputs, the states and the tied unknowns."""
        S, M = (
            np.tensordot(coefficients.evaluate(keys, self.parameters.names, sample[None])[0], terms, 1)
            for keys, terms in ((self.S_coefficients, self.S), (self.M_coefficients, self.M))
        )
        return self._schur(S, len(M), M.shape[1], sample), M

    def at(self, sample: Array) -> tuple[Realization, list[Array]]:
        """The differential part and the polynomial part at a sample."""
        m, p, r = self.n_inputs, self.n_outputs, self.order
        S, M = self.without_static(sample)
        S, M = S[: p + r, : m + r], self._schur(M, p + r, m + r, sample)
        E, A = M[p:, m:], S[p:, m:]
        live = r - self.n_at_zero
        A[live:] = A[:, live:] = 0
        if self.passive:  # these states lose nothing, so any difference of their C from Bᵀ would be a gain
            S[:p, m + live :] = S[p + live :, :m].T
        if self.dissipative:
            E = (E + E.T) / 2
        if not (M[p:, :m].any() or M[:p].any()):
            return self._zeros_apart(E, A, S[p:, :m], S[:p, m:], sample), [S[:p, :m]]
        F = self._solved(E, M[p:, :m], sample)
        G = -F.T if self.passive else self._solved(E.T, M[:p, m:].T, sample).T
        B = S[p:, :m] - A @ F
        slope = M[:p, m:] @ F - M[:p, :m]
        polynomial = [S[:p, :m] - S[:p, m:] @ F - G @ B, (slope + slope.T) / 2 if self.passive else slope]
        return self._zeros_apart(E, A, B, S[:p, m:] - G @ A, sample), polynomial

    def _zeros_apart(self, E: Array, A: Array, B: Array, C: Array, sample: Array) -> Realization:
        """Make the other states orthogonal to the poles at 0, which then form a block of their own."""
        zero = ~(A.any(axis=0) | A.any(axis=1))
        if zero.any():
            rest, block = ~zero, E[zero][:, zero]
            X = self._solved(block, E[zero][:, rest], sample)
            Y = X.T if self.dissipative else self._solved(block.T, E[rest][:, zero].T, sample).T
            inner = E[rest][:, rest] - E[rest][:, zero] @ X
            E, B, C = E * np.outer(zero, zero), B.copy(), C.copy()
            E[np.ix_(rest, rest)] = (inner + inner.T) / 2 if self.dissipative else inner
            B[rest] -= Y @ B[zero]
            C[:, rest] -= C[:, zero] @ X
        return Realization(E, A, B, C)

    def _schur(self, K: Array, rows: int, columns: int, sample: Array) -> Array:
        if rows == len(K):
            return K
        return K[:rows, :columns] - K[:rows, columns:] @ self._solved(
            K[rows:, columns:], K[rows:, :columns], sample
        )

    def _solved(self, K: Array, R: Array, sample: Array) -> Array:
        try:
            return np.linalg.solve(K, R)
        except np.linalg.LinAlgError:
            raise StructureError(
                f"the reduced equations are singular{self.parameters.describe(sample)}"
            ) from None
