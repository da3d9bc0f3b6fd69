"""How a one-sided method holds its Krylov vectors: whole, or by the little that the projection needs of them.

Let h be the rows that E ⪰ 0 touches, and w = √E_ii on them. A state x in the range of P_r has

    x = P_r [x_h; 0],    (A x)_i = 0 for i outside h,

the first because P_r annihilates ker E, and the second because A P_r = P_l A maps into the range of E (März,
"Canonical projectors for linear differential algebraic equations", 1996). So Galerkin's model needs nothing
else of its basis:

    VᵀEV = V_hᵀ E_hh V_h,    VᵀAV = V_hᵀ (AV)_h,    VᵀB_p = V_hᵀ (B_p)_h.

A *short vector* is [w x_h; (A x)_h / w; C x; G x], where G x is a sketch of the constraints. The invariant is
that all four parts are linear images of one state. The solver forms them as it leaves its panel, and
Gram-Schmidt takes its coefficients from the first part and applies them to all. Rounding breaks the invariant
when a vector is mostly old; G x shows that, and the vector is then rebuilt from x_h.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from imor._linalg.dense.realization import Realization
from imor._linalg.dense.spectrum import is_semidefinite
from imor._linalg.sparse.basis import Basis, Window
from imor._linalg.sparse.products import GrowingProduct, apply, canonical, columns, multiply, tall_product
from imor._linalg.sparse.scaling import scale_rows
from imor._memory import require_memory, return_freed_memory
from imor._types import Array, Sparse
from imor.decoupling.split import Split
from imor.reduction.differential import DifferentialPart
from imor.reduction.krylov.projection import Projection

#: Short vectors are used from this many states on, if E touches at most this share of them.
_LARGE, _SHARE = 50_000, 0.25
#: With more inputs than this, a smaller system counts as large.
_USUAL_INPUTS = 16
#: From this many states on, the split gives up its factors, which short vectors need only if they drift.
_HUGE = 200_000
#: B_p is kept sparse on the rows of E if less than this share of it is filled.
_SPARSE_B = 0.25
_COLUMNS_AT_ONCE = 8


class VectorLayout:
    """Vectors of the full length."""

    def __init__(self, part: DifferentialPart) -> None:
        self._part = part
        self._projection: Projection | None = None

    def basis(self) -> Basis:
        """An empty basis of such vectors."""
        return self._part.basis()

    def held(self, X: Array) -> Array:
        """The vectors for these states."""
        return X

    def project(self, V: Array) -> Realization:
        """Galerkin's model on V, whose leading columns are those of the previous call."""
        self._projection = self._projection or Projection(self._part)
        return self._projection.onto(V)

    def states(self, V: Array, Y: Array | None = None) -> Callable[[], Array]:
        """A function that gives the states for the columns of V, or of V Y. It keeps no pencil alive."""
        return lambda: V if Y is None else tall_product(V, Y)


class ShortLayout(VectorLayout):
    """Short vectors."""

    def __init__(self, part: DifferentialPart) -> None:
        super().__init__(part)
        rows = np.flatnonzero(part.weights)
        self._h = h = len(rows)
        self._weights = w = part.weights[rows]
        self._lift = partial(lifted, part.parts.split, rows, w)
        n, scales = part.system.order, part.structure.signs[rows] / w
        own = sp.csr_array((w, rows.astype(np.int32), np.arange(h + 1, dtype=np.int32)), shape=(h, n))
        images = [own, scale_rows(scales, part.A[rows]), part.C, _full_rows(part.parts.split.sketch)]
        image = canonical(sp.vstack(images, format="csr"))
        size = image.shape[0]
        mass = part.E[rows][:, rows] @ sp.diags_array(1 / w)
        self._window = Window(rows, image, _padded(mass, h, size))
        self._E = GrowingProduct(_padded(scale_rows(scales, mass), size, size), 1)
        self._A = GrowingProduct(_shift(size, h))
        B: Sparse = part.B[rows]
        if sp.issparse(B) and B.nnz < _SPARSE_B * B.shape[0] * B.shape[1]:
            self._Bt = _padded(scale_rows(scales, B).T, B.shape[1], size)
        else:
            self._Bt = (scales[:, None] * columns(B)).T
        # With a diagonal E, Gram-Schmidt has made VᵀEV = I, unless `Basis.settle` has changed V since.
        self._orthonormal = mass.nnz == h
        self._whole = np.empty((n, 0), order="F")
        if n >= _HUGE:
            part.parts.split.release_factors()
            return_freed_memory()

    def basis(self) -> Basis:
        size = self._window.image.shape[0]
        weights, limit = 1.0 * (np.arange(size) < self._h), self._part.parts.n_differential
        return Basis(size, weights=weights, purge=self._purge, limit=limit, window=self._window)

    def held(self, X: Array) -> Array:
        return multiply(self._window.image, X)

    def _purge(self, X: Array, always: bool = False) -> Array | None:
        part, h = self._part, self._h
        x = part.mixture(X)
        length = la.norm(x[:h] / self._weights) * np.sqrt(part.system.order / h)
        if not always and la.norm(x[2 * h + part.C.shape[0] :]) <= part.most_drift * length:
            return None
        self._orthonormal &= not always
        return self._lift(X, self._window.image)

    def project(self, V: Array) -> Realization:
        """Short vectors keep the losses' sign only up to their drift. If that shows, whole ones take over."""
        part = self._part
        if self._projection is None:
            E = np.eye(V.shape[1]) if self._orthonormal else self._E.update(V, V)
            C = V[2 * self._h :][: part.C.shape[0]].copy()
            B = apply(self._Bt, V[: self._Bt.shape[1]]).T
            model = Realization(E, self._A.update(V, V), B, C)
            if not part.structure.dissipative:
                return model
            if part.passive:  # a port without resistance has C x = Bᵀx in the range of P_r
                lossless = part.parts.polynomial[0].diagonal() == 0
                model.C[lossless] = model.B.T[lossless]
            if _loses_energy(model, part.parts.polynomial[0] if part.passive else None):
                return model
        fresh = self._lift(V[:, self._whole.shape[1] :])
        self._whole = columns(np.hstack([self._whole, fresh])) if self._whole.size else fresh
        return super().project(self._whole)

    def states(self, V: Array, Y: Array | None = None) -> Callable[[], Array]:
        h = self._h
        return cache(partial(self._lift, V[:h] if Y is None else tall_product(V[:h], Y)))


def layout_for(part: DifferentialPart) -> VectorLayout:
    """Short vectors where they save most of the memory and of the work, else whole ones."""
    n = part.system.order
    large = n * max(1, part.system.n_inputs / _USUAL_INPUTS) >= _LARGE
    few = large and part.structure.semidefinite and np.count_nonzero(part.weights) <= _SHARE * n
    short = few and not part.removed and part.C.shape[0] <= _SHARE * n
    return ShortLayout(part) if short else VectorLayout(part)


def _full_rows(X: Array) -> Sparse:
    """A dense matrix in sparse form, without a search for zeros."""
    count, n = X.shape
    indices, starts = np.tile(np.arange(n, dtype=np.int32), count), n * np.arange(count + 1, dtype=np.int32)
    return sp.csr_array((X.ravel(), indices, starts), shape=X.shape)


def _padded(M: Sparse, height: int, width: int) -> Sparse:
    """M in the top left corner of zeros."""
    M = sp.csr_array(M, copy=True)
    M.resize((height, width))
    return canonical(M)


def _shift(size: int, h: int) -> Sparse:
    """The matrix that brings the second h rows to the top and drops the rest."""
    return canonical(sp.csr_array((np.ones(h), (np.arange(h), h + np.arange(h))), shape=(size, size)))


def lifted(split: Split, rows: Array, weights: Array, V: Array, image: Sparse | None = None) -> Array:
    """The states P_r [x_h; 0] of short vectors, or their images."""
    n = split.A.shape[0]
    height = n if image is None else image.shape[0]
    require_memory(V.itemsize * height * V.shape[1], f"a basis of {V.shape[1]} vectors", "lower the order")
    X = np.empty((height, V.shape[1]), V.dtype, order="F")
    for j in range(0, V.shape[1], _COLUMNS_AT_ONCE):
        leading = V[: len(rows), j : j + _COLUMNS_AT_ONCE] / weights[:, None]
        states = np.zeros((n, leading.shape[1]), V.dtype)
        states[rows] = leading
        states = split.right(states)
        X[:, j : j + _COLUMNS_AT_ONCE] = states if image is None else image @ states
    return X


def _loses_energy(model: Realization, M0: Array | None) -> bool:
    """Whether A + Aᵀ ⪯ 0 to rounding; given M₀, whether that holds for [A, B; -C, -M₀]."""
    M = -model.A if M0 is None else np.block([[-model.A, -model.B], [model.C, M0]])
    return is_semidefinite(M + M.T, M.diagonal())
