"""Checked, read-only copies of what a user passes in."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import InputError
from imor._types import Array, MatrixLike, Sparse
from imor.systems.ports import Port

#: Where one entry in so many or fewer is nonzero, it is quicker to list them than to mask the array.
_FEW_ENTRIES = 32


def sparse_matrix(name: str, value: MatrixLike, vector: tuple[int, int] = (-1, 1)) -> Sparse:
    """A real, finite, canonical CSR copy. A one-dimensional value takes the shape `vector`."""
    if sp.issparse(value) and value.ndim == 2:
        _check_real(name, value.dtype)
        matrix = sp.csr_array(_checked_structure(name, value).astype(np.float64, copy=False))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = _compress(_numbers(name, value, vector))
    if not np.isfinite(matrix.data).all():
        at = int(np.flatnonzero(~np.isfinite(matrix.data))[0])
        row = int(np.searchsorted(matrix.indptr, at, side="right")) - 1
        raise _not_finite(name, row, matrix.indices[at], matrix.data[at])
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    return matrix


def dense_matrix(name: str, value: MatrixLike, vector: tuple[int, int] = (-1, 1)) -> Array:
    """A real, finite, two-dimensional copy. A one-dimensional value takes the shape `vector`."""
    matrix = np.array(_numbers(name, value, vector), order="C")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise _not_finite(name, row, column, matrix[row, column])
    matrix.flags.writeable = False
    return matrix


def check_shapes(E: Any, A: Any, B: Any, C: Any) -> None:
    """Check that the four matrices fit one another."""
    n = A.shape[0]
    if A.shape[1] != n:
        raise InputError(f"A must be square, but it is {size(A)}")
    if E.shape != A.shape:
        raise InputError(f"E is {size(E)} but A is {size(A)}: they must have the same size")
    if B.shape[0] != n:
        hint = "; pass its transpose" if B.shape[1] == n else ""
        raise InputError(f"B is {size(B)} but must have {n} rows, one for each state{hint}")
    if C.shape[1] != n:
        hint = "; pass its transpose" if C.shape[0] == n else ""
        raise InputError(f"C is {size(C)} but must have {n} columns, one for each state{hint}")
    if B.shape[1] == 0:
        raise InputError("B is empty: the system needs at least one input")
    if C.shape[0] == 0:
        raise InputError("C is empty: the system needs at least one output")


def port_matrix(name: str, value: MatrixLike, p: int, m: int) -> Array:
    """A dense outputs × inputs matrix. None and the number 0 stand for zeros."""
    if value is None or (np.isscalar(value) and value == 0):
        return np.broadcast_to(0.0, (p, m))  # takes no memory, even for a deck with a million loads
    matrix = dense_matrix(name, value, (1, -1) if p == 1 else (-1, 1))
    if matrix.shape != (p, m):
        raise InputError(f"{name} is {size(matrix)} but must be {p} × {m} (outputs × inputs)")
    return matrix


def names(what: str, given: Sequence[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    """The given names, or numbered ones."""
    if given is None:
        return tuple(f"{prefix}{k + 1}" for k in range(count))
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"{what} must be a list of {count} names")
    return tuple(map(str, given))


def checked_ports(ports: Sequence[Port] | None, p: int, m: int) -> tuple[Port, ...]:
    """No ports, or one for each pair of input and output."""
    result = tuple(ports or ())
    if result and not (len(result) == p == m and all(isinstance(port, Port) for port in result)):
        raise InputError(f"ports must hold one imor.Port for each of the {m} inputs and {p} outputs")
    return result


def complex_points(s: Any, name: str = "s") -> Array:
    """Finite complex numbers, as a scalar or a one-dimensional array."""
    try:
        points = np.asarray(s, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or a list of numbers, in rad/s") from error
    if points.ndim > 1:
        raise InputError(f"{name} must be a number or one-dimensional, but its shape is {points.shape}")
    if not np.isfinite(points).all():
        raise InputError(f"{name} holds NaN or infinity")
    return points


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """The value, if it is a whole number in the range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    """The value, if it is one of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def size(matrix: Any) -> str:
    """A shape as people write it."""
    return " × ".join(map(str, matrix.shape))


def _numbers(name: str, value: MatrixLike, vector: tuple[int, int]) -> Array:
    if value is None:
        raise InputError(f"{name} is missing")
    try:
        array = np.asarray(_checked_structure(name, value).toarray() if sp.issparse(value) else value)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a matrix: its rows differ in length") from error
    _check_real(name, array.dtype)
    if array.ndim > 2:
        raise InputError(f"{name} must be a matrix, but its shape is {array.shape}")
    if array.ndim < 2:
        array = array.reshape(vector if array.size else (0, 0))
    return array.astype(np.float64, copy=False)


def _compress(dense: Array) -> Sparse:
    """CSR from a dense array, several times faster than by SciPy's own conversion."""
    index = np.int32 if dense.size < 2**31 else np.int64
    mask = dense != 0
    if _FEW_ENTRIES * np.count_nonzero(mask) < mask.size:
        rows, columns = np.divmod(np.flatnonzero(mask), dense.shape[1])
        return sp.csr_array((dense[rows, columns], (rows.astype(index), columns.astype(index))), dense.shape)
    indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(mask, axis=1))]).astype(index)
    columns = np.broadcast_to(np.arange(dense.shape[1], dtype=index), dense.shape)
    return sp.csr_array((dense[mask], columns[mask], indptr), shape=dense.shape)


def _checked_structure(name: str, value: Any) -> Any:
    """A copy whose indices are in range: SciPy's conversions trust them."""
    try:
        copy = value.copy()
        if hasattr(copy, "check_format"):
            if (np.diff(copy.indptr) < 0).any():  # SciPy skips this when there are no entries
                raise ValueError("indptr must not decrease")
            copy.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix: {error}") from error
    return copy


def _check_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise InputError(f"{name} is complex, but imor handles real systems only")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {dtype}")


def _not_finite(name: str, row: int, column: int, value: float) -> InputError:
    what = "NaN" if np.isnan(value) else "infinity"
    return InputError(
        f"{name} holds {what} at row {row}, column {column} (counted from 0); it must be finite"
    )
