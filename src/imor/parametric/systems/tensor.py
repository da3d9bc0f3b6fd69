"""Sparse tensors of order three, which hold the quadratic terms."""

from collections.abc import Sequence
from functools import cached_property
from math import isqrt
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import InputError
from imor._linalg.backend import kernel
from imor._memory import require_memory
from imor._options import thread_count, wants_compiled
from imor._reference import tensor as twin
from imor._types import Array, MatrixLike, Sparse
from imor.systems import validation

_LARGEST_INDEX = 2**31 - 1


class SparseTensor:
    """The bilinear map F(x, y)[i] = Σ F[i, j, k] x[j] y[k], from the coordinates of its entries.

    The tensor is immutable; `F + G` and `2 * F` give new ones.

    Args:
        i, j, k: the indices of each entry, counted from 0. Repeated coordinates add up.
        values: the entries.
        shape: (rows, len(x), len(y)), or one number for all three.

    Raises:
        InputError: an index lies outside the shape, or a value is not finite.

    >>> F = SparseTensor([0, 1], [0, 0], [1, 0], [2.0, 3.0], (2, 2, 2))
    >>> F.evaluate([1.0, 10.0])
    array([20.,  3.])
    """

    __array_ufunc__ = None

    def __init__(self, i: Any, j: Any, k: Any, values: Any, shape: int | Sequence[int]) -> None:
        self._shape = _checked_shape(shape)
        values = _real("values", values)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError("the values of a tensor must be a list of finite numbers")
        indices = [
            _indices(name, index, size, len(values))
            for name, index, size in zip("ijk", (i, j, k), self._shape, strict=True)
        ]
        self._entries = kernel("_tensor").compress(*indices, values, self._shape[0], thread_count())
        if not np.isfinite(self._entries[3]).all():
            raise InputError("repeated entries of the tensor overflow: their sum must be finite")
        self._linearizations: dict[bool, tuple[Any, Array, Array]] = {}

    @classmethod
    def from_matrix(cls, H: MatrixLike, shape: Sequence[int] | None = None) -> "SparseTensor":
        """The tensor with F(x, y) = H (x ⊗ y).

        Args:
            H: a matrix, dense or sparse, with len(x) · len(y) columns.
            shape: (rows, len(x), len(y)); needed only if x and y differ in length.

        Returns:
            A `SparseTensor`.
        """
        matrix = validation.sparse_matrix("H", H).tocoo()
        rows, columns = matrix.shape
        size = _checked_shape((rows, isqrt(columns), isqrt(columns)) if shape is None else shape)
        if (size[0], size[1] * size[2]) != matrix.shape:
            wanted = "n² columns" if shape is None else f"size {size[0]} × {size[1] * size[2]}"
            raise InputError(f"H is {validation.size(matrix)} but must have {wanted}")
        j, k = np.divmod(matrix.col, max(size[2], 1))
        return cls(matrix.row, j, k, matrix.data, size)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(rows, len(x), len(y))."""
        return self._shape

    @property
    def nnz(self) -> int:
        """The number of entries."""
        return len(self._entries[3])

    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        """The entries, sorted, without repeats or zeros.

        Returns:
            Copies of (i, j, k, values).
        """
        indptr, j, k, values = self._entries
        i = np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(indptr))
        return i, j.copy(), k.copy(), values.copy()

    def to_matrix(self) -> Sparse:
        """The tensor as a matrix.

        Returns:
            The sparse H with F(x, y) = H (x ⊗ y).
        """
        indptr, j, k, values = self._entries
        rows, left, right = self.shape
        return sp.csr_array((values, j.astype(np.int64) * right + k, indptr), (rows, left * right), copy=True)

    def evaluate(self, x: Any, y: Any = None) -> Array:
        """F(x, y). Calling the tensor does the same.

        Args:
            x, y: real vectors; y is x by default.

        Returns:
            A vector with an entry for each row.
        """
        x, y = _vector("x", x, self.shape[1]), _vector("y", x if y is None else y, self.shape[2])
        return kernel("_tensor").evaluate(self._entries, x, y, thread_count())

    __call__ = evaluate

    def jacobian(self, x: Any, *, out: Sparse | None = None) -> Sparse:
        """The derivative of F(x, x).

        Args:
            x: a real vector.
            out: an earlier Jacobian of F, to be overwritten.

        Returns:
            A CSR array, whose pattern is read-only and the same for every x.
        """
        return self.linearize(x, out=out)[1]

    def linearize(self, x: Any, *, out: Sparse | None = None) -> tuple[Array, Sparse]:
        """F(x, x) and its Jacobian, in one pass.

        Args:
            x: a real vector.
            out: an earlier Jacobian of F, to be overwritten.

        Returns:
            A vector and a CSR array. All Jacobians share one read-only pattern: copy one before you change
            its pattern in place.
        """
        linearization, indptr, indices = self._linearization()
        x = _vector("x", x, self.shape[1])
        if out is None:
            out = sp.csr_array((np.empty(len(indices)), indices, indptr), shape=self.shape[:2])
            out.has_canonical_format = True
            out.indices, out.indptr = indices, indptr
        elif not _has_pattern(out, self.shape[:2], indptr, indices):
            raise InputError("out must be a Jacobian that this tensor returned, with its pattern unchanged")
        x = x.copy() if np.may_share_memory(x, out.data) else x
        return linearization.evaluate(x, out.data, thread_count()), out

    def project(self, W: MatrixLike, V: MatrixLike) -> Array:
        """Wᵀ F (V ⊗ V), without a Kronecker product. A tensor that is symmetric in j and k costs less.

        Args:
            W, V: the left and the right basis, with r_w and r columns.

        Returns:
            A dense array T of shape (r_w, r, r), with T[:, a, b] = Wᵀ F(V[:, a], V[:, b]).
        """
        W, V = self._bases(W, V)
        r = V.shape[1]
        if not self._is_symmetric:
            return _project(self._entries, W, V, packed=False).reshape(W.shape[1], r, r)
        half = _project(self._folded, W, V, packed=True) / 2
        a, b = np.triu_indices(r)
        result = np.empty((W.shape[1], r, r))
        result[:, a, b] = result[:, b, a] = half
        return result

    def _project_form(self, W: Array, V: Array) -> Array:
        """The matrix Q with Wᵀ F(V z, V z) = Q φ(z), where φ(z) lists z_a z_b for a ≤ b."""
        Q = _project(self._folded, *self._bases(W, V), packed=True)
        a, b = np.triu_indices(V.shape[1])
        Q[:, a == b] /= 2
        return Q

    def _form(self) -> "SparseTensor":
        """The one tensor with the same F(x, x) whose entries all have j ≤ k."""
        return self._with_entries(self._folded)

    def _magnitudes(self) -> "SparseTensor":
        """`_form` with the absolute values of its entries."""
        return self._form()._with_values(abs(self._folded[3]))

    def _transformed(self, left: Sparse, right: Sparse) -> "SparseTensor":
        """The tensor of leftᵀ F(right x, right y), for matrices in compressed rows."""
        *index, values = self.coordinates()
        shape = list(self.shape)
        for axis, factor in enumerate((left, right, right)):
            first, second = (other for other in range(3) if other != axis)
            keys = index[first].astype(np.int64) * shape[second] + index[second]
            fibres, rows = np.unique(keys, return_inverse=True)
            unfolded = sp.csr_array((values, (rows, index[axis])), shape=(len(fibres), shape[axis]))
            most = min(int(np.diff(factor.indptr)[index[axis]].sum()), len(fibres) * factor.shape[1])
            require_memory(100 * most, "the quadratic term in decoupled coordinates")
            product = (unfolded @ factor).tocoo()
            index[first], index[second] = np.divmod(fibres[product.row], max(shape[second], 1))
            index[axis], values, shape[axis] = product.col, product.data, factor.shape[1]
        return SparseTensor(index[0], index[1], index[2], values, shape)

    def _with_values(self, values: Array) -> "SparseTensor":
        if not np.isfinite(values).all():
            raise InputError("the values of a tensor must be finite")
        if not values.all():
            i, j, k, _ = self.coordinates()
            return SparseTensor(i, j, k, values, self.shape)
        indptr, j, k, _ = self._entries
        return self._with_entries((indptr, j, k, values))

    def _with_entries(self, entries: twin.Entries) -> "SparseTensor":
        result = object.__new__(SparseTensor)
        result.__dict__.update(self.__getstate__(), _entries=entries)
        return result

    def _bases(self, W: MatrixLike, V: MatrixLike) -> tuple[Array, Array]:
        self._require_square("a projection")
        W, V = _basis("W", W, self.shape[0]), _basis("V", V, self.shape[1])
        rows, r = W.shape[1], V.shape[1]
        require_memory(32 * rows * r * r, f"a projected tensor of {rows} × {r} × {r}", "use smaller bases")
        return W, V

    def _require_square(self, purpose: str) -> None:
        if self.shape[1] != self.shape[2]:
            raise InputError(
                f"{purpose} needs x and y of one length, but the tensor is {validation.size(self)}"
            )

    @cached_property
    def _is_symmetric(self) -> bool:
        return bool(kernel("_tensor").is_symmetric(self._entries))

    @cached_property
    def _folded(self) -> twin.Entries:
        """The entries, all with j ≤ k, of a tensor with the same F(x, x)."""
        i, j, k, values = self.coordinates()
        if (j <= k).all():
            return self._entries
        return kernel("_tensor").compress(
            i, np.minimum(j, k), np.maximum(j, k), values, self.shape[0], thread_count()
        )

    def _linearization(self) -> tuple[Any, Array, Array]:
        self._require_square("a Jacobian")
        backend = wants_compiled()
        if backend not in self._linearizations:
            linearization = kernel("_tensor").Linearization(self._folded, self.shape[1])
            indptr, indices = linearization.pattern()
            index = np.int32 if len(indices) <= _LARGEST_INDEX else np.int64
            indptr, indices = indptr.astype(index), indices.astype(index, copy=False)
            indptr.flags.writeable = indices.flags.writeable = False
            self._linearizations[backend] = linearization, indptr, indices
        return self._linearizations[backend]

    def __add__(self, other: "SparseTensor") -> "SparseTensor":
        if not isinstance(other, SparseTensor):
            return NotImplemented
        if other.shape != self.shape:
            raise InputError(
                f"cannot add tensors of size {validation.size(self)} and {validation.size(other)}"
            )
        i, j, k, values = map(np.concatenate, zip(self.coordinates(), other.coordinates(), strict=True))
        return SparseTensor(i, j, k, values, self.shape)

    def __mul__(self, factor: float) -> "SparseTensor":
        return self._with_values(self._entries[3] * factor) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__

    def __neg__(self) -> "SparseTensor":
        return self * -1.0

    def __sub__(self, other: "SparseTensor") -> "SparseTensor":
        return self + -other

    def __getstate__(self) -> dict[str, Any]:
        return {"_shape": self._shape, "_entries": self._entries, "_linearizations": {}}

    def __repr__(self) -> str:
        return f"<SparseTensor: {validation.size(self)}, {self.nnz} entries>"


def _project(entries: twin.Entries, W: Array, V: Array, packed: bool) -> Array:
    return kernel("_tensor").project(entries, W, V, packed, thread_count())


def _has_pattern(out: Any, shape: tuple[int, ...], indptr: Array, indices: Array) -> bool:
    if not (sp.issparse(out) and out.format == "csr" and out.shape == shape):
        return False
    data = out.data
    usable = data.dtype == np.float64 and data.flags.writeable and data.flags.c_contiguous
    pairs = (out.indptr, indptr), (out.indices, indices)
    return usable and len(data) == len(indices) and all(a is b or np.array_equal(a, b) for a, b in pairs)


def _checked_shape(shape: Any) -> tuple[int, int, int]:
    sizes = [shape] * 3 if isinstance(shape, Integral) else list(shape) if np.iterable(shape) else []
    if len(sizes) != 3 or not all(isinstance(n, Integral) and 0 <= int(n) <= _LARGEST_INDEX for n in sizes):
        raise InputError(f"the shape of a tensor must be three whole numbers below 2³¹, not {shape!r}")
    return int(sizes[0]), int(sizes[1]), int(sizes[2])


def _array(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def _real(name: str, value: Any) -> Array:
    return np.ascontiguousarray(_array(name, value), dtype=np.float64)


def _indices(name: str, given: Any, size: int, count: int) -> Array:
    index = _array(name, given)
    if index.shape != (count,):
        raise InputError(
            f"{name} must list one index for each of the {count} values, not shape {index.shape}"
        )
    if index.dtype.kind == "f" and (index != np.rint(index)).any():
        raise InputError(f"the tensor indices {name} must be whole numbers")
    if count and (index.min() < 0 or index.max() >= size):
        at = int(np.flatnonzero((index < 0) | (index >= size))[0])
        raise InputError(
            f"tensor index {name}[{at}] = {index[at]} is out of range: it must lie from 0 to {size - 1}"
        )
    return np.ascontiguousarray(index, dtype=np.int32)


def _vector(name: str, value: Any, size: int) -> Array:
    vector = _real(name, value)
    if vector.shape != (size,):
        raise InputError(f"{name} must be a vector of {size} numbers, but its shape is {vector.shape}")
    return vector


def _basis(name: str, value: MatrixLike, rows: int) -> Array:
    basis = _real(name, value)
    basis = basis[:, None] if basis.ndim == 1 else basis
    if basis.ndim != 2 or len(basis) != rows:
        raise InputError(f"{name} must be a matrix with {rows} rows, but its shape is {basis.shape}")
    if not np.isfinite(basis).all():
        raise InputError(f"{name} holds NaN or infinity")
    return basis
