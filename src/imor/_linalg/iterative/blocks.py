"""A symmetric block that couples each of its unknowns to all others, and its sparse near field.

The near field keeps the couplings k_ij = M_ij / √(M_ii M_jj) whose size passes a threshold, each made smaller
by that threshold. Such a taper keeps a decaying kernel positive definite more often than a cut does; where
it does not, the diagonal is raised. The near field only ever preconditions, so it costs no accuracy.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from imor._linalg.iterative.cg import Product, shows_definite, solve_definite
from imor._linalg.sparse.pencil import Factor, factorize, is_positive_definite
from imor._linalg.sparse.products import canonical, symmetric_product
from imor._parallel.threads import parallel_map
from imor._types import Array, Sparse

#: The least threshold, and the most couplings that it may leave in the average row.
_WEAK, PER_ROW = 0.02, 12
#: Products of smaller numbers could be subnormal in single precision, and slow.
_UNDERFLOW = 1e-15
_TIE = 1 + 1e-9
#: The least eigenvalue of a near field with a unit diagonal, and the first step by which that is raised.
_LEAST_EIGENVALUE, _FIRST_RISE = 1e-3, 0.05
#: Definite by this share of the diagonal is far from any rank decision.
_MARGIN = 1e-7
#: What rounding may do to the average coupling.
_ROUNDING = 1e-14
#: A Cholesky factorization of size n takes about as long as n / _ROWS_PER_STEP steps of conjugate gradients.
#: Fewer than _FEWEST_STEPS are not worth trying.
_ROWS_PER_STEP, _FEWEST_STEPS = 120, 12
_SAMPLED_ROWS, _BAND_ENTRIES, _PROBES = 64, 2**18, 8


@dataclass(frozen=True)
class Block:
    """M by its products with real columns, its diagonal, and its near field, which is positive definite.

    `roughly` is a product that need only have the digits of single precision.
    """

    multiply: Product
    roughly: Product
    diagonal: Array
    near: Sparse

    @staticmethod
    def of_array(M: Array) -> "Block":
        """For a matrix with a positive diagonal, by its upper triangle. It is not copied."""
        M = np.ascontiguousarray(M.T if M.flags.f_contiguous else M)
        scales = 1 / np.sqrt(M.diagonal())
        sample = np.random.default_rng(0).integers(len(M), size=_SAMPLED_ROWS)
        sizes = np.abs(M[sample] * scales * scales[sample, None]).ravel()
        threshold = _threshold(sizes, (PER_ROW + 1) * _SAMPLED_ROWS, _WEAK)

        def strong(top: int) -> Array:
            band = np.s_[top : top + height, top:]
            np.multiply(M[band] * scales[top:], scales[band[0], None], out=single[band], casting="same_kind")
            found = np.flatnonzero(np.abs(single[band]) > threshold)
            return top + np.array(divmod(found, len(M) - top))

        single = np.zeros(M.shape, np.float32)
        height = max(1, _BAND_ENTRIES // len(M))
        i, j = np.hstack(parallel_map(strong, range(0, len(M), height)))
        near = _tapered(sp.coo_array((M[i, j], (i, j)), shape=M.shape), M.diagonal(), threshold)
        roughly = partial(_rough_product, single, scales[:, None])
        return Block(partial(symmetric_product, M), roughly, M.diagonal().copy(), near)

    @staticmethod
    def of_operator(multiply: Product, near: Sparse) -> "Block":
        """For a near field with a positive diagonal, which may have any number of entries."""
        return Block(multiply, multiply, near.diagonal(), thinned(near, PER_ROW, _WEAK))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def _factor(self) -> Factor:
        return factorize(self.near)

    def solve(self, R: Array, accuracy: float) -> Array:
        """M⁻¹R, to this relative error."""
        return solve_definite(self.multiply, self._factor.solve, R, accuracy=accuracy)

    def asymmetry(self) -> float:
        """An estimate of the Frobenius norm of M - Mᵀ, with M scaled to a unit diagonal."""
        X = np.random.default_rng(0).standard_normal((len(self.diagonal), _PROBES))
        X /= np.sqrt(self.diagonal)[:, None]
        products = X.T @ self.multiply(X)
        return float(la.norm(products - products.T) / _PROBES)

    def shows_definite(self, steps: int, margin: float = 0.0) -> bool | None:
        """Whether M exceeds this share of its diagonal; None if so many products do not tell."""
        root = np.sqrt(self.diagonal)[:, None]
        return shows_definite(
            lambda X: self.multiply(X / root) / root - margin * X,
            lambda R: root * self._factor.solve(root * R),
            len(root),
            steps,
        )


def definite_block(M: Array) -> Block | None:
    """The block of a dense matrix, if that is symmetric and positive definite with a margin.

    Products show that, unless they would take longer than a Cholesky factorization.
    """
    if not (M.diagonal() > 0).all():
        return None
    block, steps = Block.of_array(M), len(M) // _ROWS_PER_STEP
    # The block's own product reads one triangle, and would find any matrix symmetric.
    if not replace(block, multiply=M.dot).asymmetry() <= _ROUNDING * len(M):
        return None
    definite = block.shows_definite(steps, _MARGIN) if steps >= _FEWEST_STEPS else None
    if definite is None:
        lowered = M.copy()
        lowered[np.diag_indices(len(M))] *= 1 - _MARGIN
        definite = la.lapack.dpotrf(lowered.T, lower=True, clean=False, overwrite_a=True)[1] == 0
    return block if definite else None


def _rough_product(single: Array, scales: Array, X: Array) -> Array:
    """M X from the couplings in single precision, which are read and multiplied twice as fast."""
    X = X / scales
    sizes = np.maximum(np.abs(X).max(axis=0), np.finfo(float).tiny)
    X /= sizes
    X[np.abs(X) < _UNDERFLOW] = 0
    return symmetric_product(single, X) * sizes / scales


def thinned(near: Sparse, per_row: int, least: float = 0.0) -> Sparse:
    """A near field with at most so many couplings in the average row, and with none up to `least`."""
    entries, diagonal = sp.coo_array(near), near.diagonal()
    sizes = np.abs(entries.data) / np.sqrt(diagonal[entries.row] * diagonal[entries.col])
    return _tapered(entries, diagonal, _threshold(sizes, (per_row + 1) * len(diagonal), least))


def _threshold(sizes: Array, kept: int, least: float) -> float:
    """The size that at most `kept` of the couplings pass. Those that differ by rounding go together."""
    return max(least, _TIE * float(np.partition(sizes, -kept - 1)[-kept - 1])) if len(sizes) > kept else least


def _tapered(entries: sp.coo_array, diagonal: Array, threshold: float) -> Sparse:
    """The near field, from entries of which those above the diagonal are read."""
    root = np.sqrt(diagonal)
    k = entries.data / (root[entries.row] * root[entries.col])
    kept = (entries.row < entries.col) & (np.abs(k) > threshold)
    k = k[kept] - threshold * np.sign(k[kept])
    upper = sp.csr_array((k, (entries.row[kept], entries.col[kept])), shape=entries.shape)
    couplings, identity, rise = upper + upper.T, sp.eye_array(len(root)), 0.0
    while not is_positive_definite(couplings + (1 + rise / 2 - _LEAST_EIGENVALUE) * identity):
        rise = max(2 * rise, _FIRST_RISE)
    near = sp.diags_array(root) @ (couplings + (1 + rise) * identity) @ sp.diags_array(root)
    return canonical((near + near.T) / 2)
