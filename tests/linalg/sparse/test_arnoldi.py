"""Gram-Schmidt, block Arnoldi and the sparse products, against their twins and their formulas."""

import os
import signal
import threading

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

import imor
from imor._kernels import _core
from imor._linalg.sparse.arnoldi import distinct, expand
from imor._linalg.sparse.basis import Basis
from imor._linalg.sparse.pencil import Pencil
from imor._linalg.sparse.products import multiply, sandwich, symmetric_product
from imor._parallel.threads import checkpoint, parallel_map


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def outside(X, V):
    """How much of the columns of X the span of V misses."""
    Q = la.orth(V)
    return (la.norm(X - Q @ (Q.conj().T @ X), axis=0) / la.norm(X, axis=0)).max()


@pytest.mark.parametrize("n", [200, 9000])
def test_a_graded_block_becomes_orthonormal_and_keeps_its_span(n, backend):
    X = normal(n, 12) * 10.0 ** -np.arange(12) @ la.qr(normal(12, 12))[0]
    basis = Basis(n)
    basis.extend(normal(n, 3, seed=1))
    assert basis.extend(X, tol=1e-14) == 12
    np.testing.assert_allclose(basis.vectors.T @ basis.vectors, np.eye(15), atol=1e-14)
    assert outside(X, basis.vectors) < 1e-13


def test_dependent_and_zero_columns_are_deflated(backend):
    X = normal(50, 4)
    basis = Basis(50)
    assert basis.extend(np.hstack([1e-200 * X[:, :1], X @ normal(4, 7), np.zeros((50, 2))])) == 4
    assert basis.extend(X + 1j * X[:, ::-1]) == 0
    assert basis.extend(normal(50, 200, seed=2)) == 46


def test_rows_without_weight_follow_the_others(backend):
    weights = np.where(np.arange(300) % 3, 0, np.geomspace(1e-6, 1, 300))
    X, basis = normal(300, 9), Basis(300, weights=weights)
    basis.extend(X[:, :4])
    basis.extend(X[:, 4:])
    head = weights[:, None] * basis.vectors
    np.testing.assert_allclose(head.T @ head, np.eye(9), atol=1e-14)
    np.testing.assert_allclose(basis.vectors @ basis.coordinates(X), X, atol=1e-12)


def test_vectors_that_overflowed_are_an_error(backend):
    with pytest.raises(imor.ConvergenceError, match="overflow"):
        Basis(3).extend([1.0, np.inf, 0.0])


@pytest.mark.parametrize("shifts", [[0.5], [1j], [0.5, 2 + 3j, 7.0]])
def test_arnoldi_spans_the_moments_with_one_factorization_for_each_shift(shifts, backend):
    E, A, B = (
        sp.diags_array(np.linspace(1, 2, 60)),
        sp.csr_array(normal(60, 60) - 9 * np.eye(60)),
        normal(60, 2),
    )
    pencil, basis = Pencil(E, A), Basis(60)
    expand(basis, pencil, B, shifts, 3)
    assert basis.vectors.dtype == float
    assert basis.size == 6 * sum(1 if np.isreal(s) else 2 for s in shifts)
    assert pencil.factorizations == len(shifts)
    for s in shifts:
        X = B
        for _ in range(3):
            X = la.solve((s * E - A).toarray(), X)
            assert outside(X, basis.vectors) < 1e-11
            X = E @ X


def test_arnoldi_stops_at_an_invariant_subspace(backend):
    basis = Basis(40)
    expand(
        basis, Pencil(sp.eye_array(40), sp.diags_array(-1.0 - np.arange(40) % 3)), np.ones((40, 1)), [1.0], 10
    )
    assert basis.size == 3


def test_repeated_shifts_add_up_and_conjugates_do_not():
    assert distinct([1, 2j, 1, -2j], 2) == {1: 4, 2j: 2}


@pytest.mark.parametrize("density", [0.002, 0.5])
def test_products(density, backend):
    M = sp.random_array((1100, 700), density=density, random_state=0, format="csr")
    W, V = normal(1100, 5), normal(700, 11)
    np.testing.assert_allclose(sandwich(W, M, V), W.T @ (M @ V), atol=1e-9)
    np.testing.assert_allclose(multiply(M, V * (1 + 2j)), M @ V * (1 + 2j), atol=1e-12)


@pytest.mark.parametrize(("n", "count"), [(1, 1), (7, 3), (8, 0), (61, 16), (530, 70), (1021, 17)])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_symmetric_product_reads_the_upper_triangle(n, count, precision, backend):
    upper, X = np.triu(normal(n, n)).astype(precision), normal(n, count)
    stored = np.ascontiguousarray(np.where(np.tri(n, k=-1), np.nan, upper), precision)
    with imor.options(threads=3):
        Y = symmetric_product(stored, X)
    exact = (upper + np.triu(upper, 1).T).astype(np.longdouble) @ X
    rounding = np.sqrt(n + 3) * np.finfo(precision).eps  # of a sum of n terms, relative to its size
    np.testing.assert_allclose(Y, exact, rtol=0, atol=rounding * np.abs(exact).max(initial=0))


def damaged(**parts):
    M = sp.csr_array(np.ones((2, 2)))
    for name, value in parts.items():
        setattr(M, name, np.array(value))
    return M


@pytest.mark.parametrize(
    "M",
    [
        damaged(indices=[0, 2, 0, 1]),
        damaged(indices=[-1, 0, 0, 1]),
        damaged(indices=[0, 2**32 + 1, 0, 1]),
        damaged(indices=[1, 0, 0, 1]),
        damaged(indices=[0, 0, 0, 1]),
        damaged(indptr=[0, 9, 4]),
        damaged(indptr=[0, 4]),
        damaged(data=[1.0]),
        damaged(data=[1j] * 4),
        sp.csc_array(np.ones((2, 2))),
        np.ones((2, 2)),
    ],
)
def test_kernels_refuse_a_damaged_matrix(M):
    X = np.ones((2, 2), order="F")
    for call in (_core.Pencil, lambda M, _: _core.multiply(M, X, 1), lambda M, _: _core.sandwich(X, M, X, 1)):
        with pytest.raises(ValueError):
            call(M, M)


def test_kernels_refuse_wrong_shapes_types_and_strides():
    I, X = sp.eye_array(4, format="csr"), np.ones((4, 2), order="F")
    factor = _core.Pencil(I, -I).factor(1, 1, 1e9)
    for bad in (X[:3], np.ones((4, 2)), X[::-1], X.astype("f4"), X * 1j, X[:, 0]):
        with pytest.raises(ValueError):
            factor.solve(bad, False, 1)
    for bad in (np.eye(3), np.eye(4)[:3], np.ones((4, 8))[:, ::2], np.eye(4, dtype="i4"), np.eye(4) * 1j):
        with pytest.raises(ValueError):
            _core.symmetric_product(bad, X, 1)
    V = np.zeros((4, 3), order="F")
    for rows, size in (([0, 1, 2, 4], 0), ([0, 1, 2], 0), ([0, 1, 2, 3], 4), ([0, 1, 2, 3], -1)):
        with pytest.raises(ValueError):
            _core.orthonormalize((V, V, np.array(rows), np.ones(4)), size, X, 1e-12, 1)
    with pytest.raises(ValueError, match="visitor"):
        _core.arnoldi(
            (V, V, np.arange(4), np.ones(4)), factor, False, I, X, 2, 1e-12, 1, lambda a, b: 99, None, 0, +X
        )
    with pytest.raises(ValueError, match="room"):
        _core.arnoldi((V, V, np.arange(4), np.ones(4)), factor, False, I, X, 2, 1e-12, 1, max, None, 0, V)
    for size in (-1, 4):
        with pytest.raises(ValueError, match="size"):
            _core.arnoldi(
                (V, V, np.arange(4), np.ones(4)), factor, False, I, X, 2, 1e-12, 1, max, None, size, +X
            )
    for window in ((np.arange(1, 5), I), (np.arange(3), I), (np.arange(4), I[:3]), (np.arange(4), I[:, :3])):
        with pytest.raises(ValueError):
            _core.arnoldi(
                (V, V, np.arange(4), np.ones(4)), factor, False, I, X, 2, 1e-12, 1, max, window, 0, +X
            )


def test_ctrl_c_stops_arnoldi_between_blocks():
    system, blocks = imor.models.power_grid(12), []

    def interrupt(X):
        blocks.append(X)
        if len(blocks) == 2:
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            expand(
                Basis(system.order, purge=interrupt), Pencil(system.E, system.A), system.B[:, :1], [1e10], 30
            )
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(blocks) == 2


def test_a_failure_in_one_thread_ends_the_others():
    def work(k):
        if k == 1:
            raise KeyError(k)
        for _ in range(3000):
            checkpoint()
            threading.Event().wait(0.01)
        pytest.fail("the worker ran on")

    with pytest.raises(KeyError):
        parallel_map(work, [0, 1] if imor._options.thread_count() > 1 else [1])


def test_the_callers_thread_settings_are_left_as_found():
    with threadpool_limits(2):
        before = threadpool_info()
        imor.reduce(imor.models.power_grid(10), shifts=[1e9, 1e10j], moments=2)
        assert threadpool_info() == before
    assert np.float64(1e-310) * 2 > 0  # subnormal numbers are back


@pytest.mark.parametrize(
    ("n", "old", "new"), [(513, 1, 1), (1031, 19, 7), (5003, 37, 15), (4200, 8, 32), (700, 9, 33)]
)
def test_tall_products_of_every_width_are_those_of_numpy(n, old, new):
    """The sizes leave every kind of remainder in the kernels' tiles."""
    W, V = normal(n, old), normal(n, new, seed=1)
    np.testing.assert_allclose(sandwich(W, sp.eye_array(n, format="csr"), V), W.T @ V, atol=1e-11)
    basis = Basis(n + 600, weights=1.0 * (np.arange(n + 600) < n))
    X = normal(n + 600, old + new)
    basis.extend(X[:, :old])
    basis.extend(X[:, old:])
    np.testing.assert_allclose(basis.vectors @ basis.coordinates(X), X, atol=1e-11)


def test_a_resumed_chain_spans_the_moments_at_both_shifts(backend):
    n = 60
    E, A, B = sp.eye_array(n, format="csr"), sp.csr_array(normal(n, n) - 10 * np.eye(n)), normal(n, 2, seed=1)
    pencil, basis, solved = Pencil(E, A), Basis(n), np.empty((n, 2), order="F")
    basis.arnoldi(pencil.factor(1), E, B, 2)
    basis.resume(pencil.factor(1), E, 1)
    last = basis.vectors[:, -2:]
    assert basis.resume(pencil.factor(30), E, 1, solved) == [8]
    first, second = (la.inv((s * E - A).toarray()) for s in (1, 30))
    np.testing.assert_allclose(solved, second @ last, atol=1e-14)
    assert outside(np.hstack([first @ B, first @ first @ first @ B, second @ B]), basis.vectors) < 1e-10
