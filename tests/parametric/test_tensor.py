import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import imor
from imor import SparseTensor
from imor._kernels import _tensor
from imor._reference import tensor as twin


def random_tensor(shape, count, symmetric=False):
    """Unsorted coordinates with repeats, and the same tensor as a dense array."""
    rng = np.random.default_rng(count)
    i, j, k = (rng.integers(size, size=count) for size in shape)
    values = rng.integers(-8, 9, count) / 4
    if symmetric:
        i, j, k, values = np.tile(i, 2), np.append(j, k), np.append(k, j), np.tile(values, 2)
    dense = np.zeros(shape)
    np.add.at(dense, (i, j, k), values)
    return SparseTensor(i, j, k, values, shape), dense


def assert_close(actual, expected):
    assert actual.shape == expected.shape
    assert_allclose(actual, expected, rtol=0, atol=1e-13 * abs(expected).max(initial=0))


# In turn: no entries, empty rows, many repeats, rows longer than a byte can index, many panels and threads.
CASES = [((3, 4, 4), 0), ((30, 7, 7), 20), ((4, 3, 3), 200), ((2, 300, 300), 3000), ((400, 40, 40), 150_000)]


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("shape", "count"), CASES)
def test_kernels_agree_with_the_dense_tensor(backend, shape, count, symmetric):
    F, dense = random_tensor(shape, count, symmetric)
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((shape[1], 4))[::-1, ::2].T
    W, V = rng.standard_normal((3, shape[0])).T, rng.standard_normal((shape[1], 10))[:, ::2]
    assert F.nnz == np.count_nonzero(dense)
    assert_close(F.evaluate(x, y), dense @ y @ x)
    value, J = F.linearize(x)
    assert_close(value, dense @ x @ x)
    assert_close(J.toarray(), dense @ x + x @ dense)
    assert_close(F.project(W, V), np.einsum("ic,ijk,ja,kb->cab", W, dense, V, V, optimize=True))
    z = rng.standard_normal(5)
    assert_close(F._project_form(W, V) @ np.outer(z, z)[np.triu_indices(5)], W.T @ F(V @ z))


@pytest.mark.parametrize("copies", [2, 5, 19])
def test_rows_of_one_pattern_agree_with_the_dense_tensor(backend, copies):
    """As in a mesh: three kinds of rows, each repeated on shifted columns with other values."""
    rng, n = np.random.default_rng(copies), 20 + copies
    j, k = rng.integers(20, size=(2, 1, 3, 40)) + np.arange(copies)[:, None, None]
    i = np.arange(3 * copies).repeat(40)
    F = SparseTensor(i, j.ravel(), k.ravel(), rng.standard_normal(len(i)), (3 * copies, n, n))
    dense, x = F.to_matrix().toarray().reshape(F.shape), rng.standard_normal(n)
    value, J = F.linearize(x)
    assert_close(value, dense @ x @ x)
    assert_close(J.toarray(), dense @ x + x @ dense)


def local_tensor(columns, kept, rng):
    """Row i has entries among `columns[i]`, at the pairs of places where `kept[i]` holds."""
    i, a, b = np.nonzero(kept)
    n = columns.max() + 1
    return SparseTensor(i, columns[i, a], columns[i, b], rng.standard_normal(len(i)), (len(columns), n, n))


def assert_linearizes(F, rng):
    """Against the definition, into storage that holds NaN, and alike on any number of threads."""
    (i, j, k, values), x = F.coordinates(), rng.standard_normal(F.shape[1])
    expected = sp.csr_array(
        (np.append(values * x[k], values * x[j]), (np.tile(i, 2), np.append(j, k))), F.shape[:2]
    )
    expected.sum_duplicates()  # SciPy 1.13 leaves them
    J = F.jacobian(x)
    J.data[:] = np.nan
    value = F.linearize(x, out=J)[0]
    assert_close(value, np.bincount(i, values * x[j] * x[k], F.shape[0]))
    assert_close(J.data, expected.data)
    with imor.options(threads=1):
        alone = F.linearize(x)
    assert_array_equal(alone[0], value)
    assert_array_equal(alone[1].data, J.data)


@pytest.mark.parametrize("consecutive", [False, True])
@pytest.mark.parametrize(
    ("rows", "width"), [(1, 1), (3, 1), (8, 2), (9, 7), (15, 12), (43, 13), (5, 256), (5, 257), (20_001, 7)]
)
def test_rows_of_nearly_one_pattern(rows, width, consecutive):
    """Each row lacks a few entries of its own, and some lack all. The columns are a grid's, or anywhere."""
    rng = np.random.default_rng(rows)
    steps = rng.integers(1, 5, (1 if consecutive else rows, width))
    kept = rng.random((rows, width, width)) < 0.8
    kept[11::29] = False
    assert_linearizes(local_tensor(np.arange(rows)[:, None] + steps.cumsum(axis=1), kept, rng), rng)


def test_rows_of_too_many_patterns_for_bundles():
    """Rows of one width: a third share a pattern, and the others have nothing in common."""
    rng = np.random.default_rng(0)
    kept = (rng.random((300, 20, 20)) < 0.1) | np.eye(20, dtype=bool)
    kept[::3] = kept[0]
    assert_linearizes(local_tensor(rng.integers(1, 9, (300, 20)).cumsum(axis=1), kept, rng), rng)


@pytest.mark.parametrize(("n", "count"), [(30, 40), (3000, 400_000), (30_000, 300_000)])
def test_scattered_rows(n, count):
    """Rows of any length, in which some state occurs twice or none does."""
    rng = np.random.default_rng(0)
    assert_linearizes(SparseTensor(*rng.integers(n, size=(3, count)), rng.standard_normal(count), n), rng)


@pytest.mark.parametrize(("rows", "r"), [(1, 1), (9, 8), (5, 17), (50, 56), (3, 73)])
@pytest.mark.parametrize(("n", "count"), [(2, 300), (60, 9000), (200, 500)])
def test_projection_of_any_size_fills_its_tiles(rows, r, n, count):
    (F, dense), rng = random_tensor((90, n, n), count), np.random.default_rng(r)
    W, V = rng.standard_normal((90, rows)), rng.standard_normal((n, r))
    T, (a, b) = V.T @ np.tensordot(W.T, dense, 1) @ V, np.triu_indices(r)
    assert_close(F.project(W, V), T)
    assert_close(F._project_form(W, V), T[:, a, b] + (a != b) * T[:, b, a])


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_projection_in_many_pieces_is_reproducible(threads):
    """The last pieces have no entries, and the twin is the judge."""
    rng, n = np.random.default_rng(0), 6000
    F = SparseTensor(*rng.integers(n - 1000, size=(3, 20_000)), rng.standard_normal(20_000), n)._entries
    W, V = rng.standard_normal((2, n, 9))
    for packed in (False, True):
        first, second = (_tensor.project(F, W, V, packed, threads) for _ in range(2))
        assert_array_equal(first, second)
        assert_close(first, twin.project(F, W, V, packed, threads))


def test_driven_cavity_agrees_with_the_kronecker_formula(backend, data):
    H = sp.csr_array(scipy.io.loadmat(next(data.rglob("drivencavity__mats_NV722_Re1.mat")))["H"])
    F, n = SparseTensor.from_matrix(H), H.shape[0]
    rng = np.random.default_rng(0)
    (x, y), W, V = rng.standard_normal((2, n)), rng.standard_normal((n, 7)), rng.standard_normal((n, 5))
    assert F.shape == (722, 722, 722)
    assert_close(F(x, y), H @ np.kron(x, y))
    column, I = sp.csr_array(x[:, None]), sp.eye_array(n)
    assert_close(F.jacobian(x).toarray(), (H @ (sp.kron(column, I) + sp.kron(I, column))).toarray())
    assert_close(F.project(W, V).reshape(7, 25), W.T @ (H @ np.kron(V, V)))


def test_matrix_form_follows_the_kronecker_order(backend):
    F, dense = random_tensor((5, 3, 4), 30)
    assert_array_equal(F.to_matrix().toarray(), dense.reshape(5, 12))
    again = SparseTensor.from_matrix(dense.reshape(5, 12), (5, 3, 4))
    assert_close(again([1, 2, 3], [4, 5, 6, 7]), dense.reshape(5, 12) @ np.kron([1, 2, 3], [4, 5, 6, 7]))


def test_columns_beyond_32_bits(backend):
    n = 200_000
    F = SparseTensor.from_matrix(SparseTensor([n - 1], [n - 2], [n - 3], [2.0], n).to_matrix())
    assert [int(part[0]) for part in F.coordinates()] == [n - 1, n - 2, n - 3, 2]


def test_jacobian_keeps_its_pattern_and_storage(backend):
    F, dense = random_tensor((6, 6, 6), 25)
    J, x = F.jacobian(np.zeros(6)), np.arange(6.0)
    storage = J.data
    assert F.jacobian(x, out=J) is J
    assert J.data is storage
    assert_close(J.toarray(), dense @ x + x @ dense)
    J = F.jacobian(np.zeros(6)).copy()
    J.eliminate_zeros()
    with pytest.raises(imor.InputError, match="pattern"):
        F.jacobian(x, out=J)
    assert_close(F.jacobian(x).toarray(), dense @ x + x @ dense)


def test_jacobian_refuses_other_columns_and_accepts_its_own_storage_as_x(backend):
    F, G = SparseTensor([0, 1], [0, 1], [0, 1], [1, 1], 2), SparseTensor([0, 1], [1, 0], [1, 0], [1, 1], 2)
    with pytest.raises(imor.InputError, match="pattern"):
        F.jacobian([1, 1], out=G.jacobian([1, 1]))
    J = G.jacobian([1, 2])
    assert_array_equal(G.linearize(J.data, out=J)[0], [4, 16])


def test_arithmetic_and_pickling(backend):
    (F, dense), (G, other) = random_tensor((4, 4, 4), 20), random_tensor((4, 4, 4), 21)
    F.jacobian(np.ones(4))
    combined = pickle.loads(pickle.dumps(np.float64(2) * F - G))
    assert_array_equal(combined.to_matrix().toarray(), (2 * dense - other).reshape(4, 16))
    assert (F - F).nnz == (0 * F).nnz == 0


def test_empty_bases(backend):
    F, _ = random_tensor((4, 4, 4), 20)
    assert F.project(np.ones((4, 0)), np.ones((4, 2))).shape == (0, 2, 2)
    assert F.project(np.ones((4, 2)), np.ones((4, 0))).shape == (2, 0, 0)


F2 = SparseTensor([0], [1], [1], [1.0], 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SparseTensor([2], [0], [0], [1], 2), r"i\[0\] = 2 is out of range"),
        (lambda: SparseTensor([0], [-1], [0], [1], 2), r"j\[0\] = -1 is out of range"),
        (lambda: SparseTensor([0], [0], [2**32], [1], 2), "out of range"),
        (lambda: SparseTensor([0.5], [0], [0], [1], 2), "whole numbers"),
        (lambda: SparseTensor([np.nan], [0], [0], [1], 2), "whole numbers"),
        (lambda: SparseTensor([0, 1], [0], [0], [1], 2), "one index for each"),
        (lambda: SparseTensor([0], [0], [0], [np.nan], 2), "finite"),
        (lambda: SparseTensor([0, 0], [0, 0], [0, 0], [1e308, 1e308], 2), "finite"),
        (lambda: SparseTensor([0], [0], [0], [1j], 2), "real"),
        (lambda: SparseTensor([0], [0], [0], [1], (2, 2)), "three whole numbers"),
        (lambda: SparseTensor.from_matrix(np.ones((2, 5))), "n² columns"),
        (lambda: F2.evaluate([1, 2, 3]), "vector of 2"),
        (lambda: F2.project(np.ones((3, 1)), np.ones((2, 1))), "2 rows"),
        (lambda: F2.project(np.ones((2, 1)), [[np.inf], [0]]), "infinity"),
        (lambda: F2.project(np.ones((2, 1000)), np.ones((2, 100_000))), "smaller bases"),
        (lambda: SparseTensor([], [], [], [], (2, 2, 3)).jacobian([1, 1]), "one length"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(imor.ImorError, match=message):
        call()


def entries(indptr=(0, 1, 2), j=(0, 1), k=(1, 0), values=(1.0, 2.0)):
    return np.array(indptr, np.int64), np.array(j, np.int32), np.array(k, np.int32), np.array(values)


@pytest.mark.parametrize(
    "damage",
    [
        {"indptr": ()},
        {"indptr": (0, 3, 2)},
        {"indptr": (-1, 1, 2)},
        {"indptr": (0, 1, 3)},
        {"j": (0, 2)},
        {"k": (-1, 0)},
        {"k": (0,)},
        {"values": [[1.0, 2.0]]},
    ],
)
def test_compiled_kernels_refuse_damaged_entries(damage):
    F, x, V = entries(**damage), np.ones(2), np.ones((2, 2))
    for call in (
        lambda: _tensor.evaluate(F, x, x, 2),
        lambda: _tensor.project(F, V, V, False, 2),
        lambda: _tensor.Linearization(F, 2),
    ):
        with pytest.raises(ValueError, match=r"shape|range|row pointers"):
            call()


def test_compiled_kernels_on_unsorted_repeated_and_strided_entries():
    indptr, *rest = entries((0, 3, 3), (1, 0, 1), (0, 1, 0), (1.0, 2.0, 4.0))
    F, x, data = (indptr, *(np.repeat(part, 2)[::2] for part in rest)), np.array([2.0, 3.0]), np.empty(2)
    assert_array_equal(_tensor.evaluate(F, x, x, 0), [42, 0])
    assert_array_equal(_tensor.project(F, np.eye(2), np.eye(2), False, 0)[0], [0, 2, 5, 0])
    kernel = _tensor.Linearization(F, 2)
    assert_array_equal(kernel.evaluate(x, data, 1), [42, 0])
    assert_array_equal(data, [21, 14])
    with pytest.raises(ValueError, match="sorted"):
        _tensor.is_symmetric(F)
    for wrong in (np.empty(3), np.empty(4)[::2], np.empty(2, np.float32), np.frombuffer(bytes(16))):
        with pytest.raises((TypeError, ValueError)):
            kernel.evaluate(x, wrong, 1)
    with pytest.raises(ValueError, match="range"):
        _tensor.compress(rest[0], *rest, 1, 1)
