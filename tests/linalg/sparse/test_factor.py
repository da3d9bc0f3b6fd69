"""Factorizations of sE - A: each route is taken where it should be, and solves as the dense formula does."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import imor
from imor._linalg.sparse import pencil as module
from imor._linalg.sparse.pencil import Pencil, SingularMatrixError, factorize, is_positive_definite


def incidence(pairs, nodes):
    M = np.zeros((nodes + 1, len(pairs)))
    for k, (a, b) in enumerate(pairs):
        M[a, k], M[b, k] = 1, -1
    return M[:nodes]


def network(seed, coupled=False, nodes=30):
    """A random RLC network with trees of voltage sources, some grounded and some floating."""
    random = np.random.default_rng(seed)
    pairs = lambda count: [random.choice(nodes + 1, 2, replace=False) for _ in range(count)]  # noqa: E731
    tree = [(k, random.integers(k + 1, nodes + 1)) for k in range(nodes)]
    kind = random.integers(0, 3, nodes)
    R, L, V = ([edge for edge, k in zip(tree, kind, strict=True) if k == j] for j in range(3))
    R, C, L, V = (incidence(edges, nodes) for edges in (R + pairs(15), pairs(10), L + pairs(4), V))
    values = lambda M: np.diag(random.uniform(0.5, 2, M.shape[1]))  # noqa: E731
    E = sp.block_diag([C @ values(C) @ C.T, values(L) + 0.1 * coupled, sp.csr_array((V.shape[1],) * 2)])
    branches = np.hstack([L, V])
    A = sp.block_array([[sp.csr_array(-R @ values(R) @ R.T), -branches], [branches.T, None]])
    return sp.csr_array(E), sp.csr_array(A)


def unsymmetric(n=120, density=0.03):
    random = np.random.default_rng(1)
    return sp.eye_array(n).tocsr(), sp.csr_array(
        random.normal(size=(n, n)) * (random.random((n, n)) < density)
    )


def check_solves(E, A, s, columns=5):
    factor, K = Pencil(E, A).factor(s), (s * E - A).toarray()
    B = np.random.default_rng(0).normal(size=(len(K), columns))
    for transposed, M in ((False, K), (True, K.T)):
        exact = np.linalg.solve(M, B)
        assert np.abs(factor.solve(B, transposed) - exact).max() <= 1e-9 * np.abs(exact).max()
    return factor.solver


@pytest.mark.parametrize("seed", range(25))
def test_a_network_condenses_to_a_symmetric_matrix(seed):
    E, A = network(seed)
    assert check_solves(E, A, 0.7) in ("CHOLMOD+LDL", "UMFPACK")
    check_solves(E, A, 0.2 + 1.3j)


def test_most_random_networks_take_the_symmetric_route():
    solvers = [Pencil(*network(seed)).factor(0.7).solver for seed in range(40)]
    assert solvers.count("CHOLMOD+LDL") >= 36


@pytest.mark.parametrize("s", [0.7, -0.31, 2j, 0.2 + 1.3j])
@pytest.mark.parametrize(
    "make", [lambda: network(3), lambda: network(4, coupled=True), unsymmetric, lambda: unsymmetric(40, 1)]
)
def test_solves_match_the_dense_formula(make, s, backend):
    check_solves(*make(), s)


@pytest.mark.parametrize("columns", [1, 2, 3, 8, 9, 21])
def test_any_number_of_columns(columns):
    check_solves(*network(0), 1j, columns)
    check_solves(*unsymmetric(), 0.5, columns)


def test_each_kind_of_pencil_gets_its_solver():
    grid = imor.models.power_grid(20)
    order = np.random.default_rng(0).permutation(grid.order)
    flips = sp.diags_array(np.random.default_rng(0).choice([-1.0, 1.0], grid.order))
    for E, A in ((grid.E, grid.A), [(flips @ M)[order][:, order] for M in (grid.E, grid.A)]):
        assert [check_solves(E, A, s) for s in (1e9, 1e9j, 0.0)] == 3 * ["CHOLMOD+LDL"]
    assert check_solves(*unsymmetric(), 1j) == "UMFPACK"
    assert check_solves(*unsymmetric(40, 1), 1j) == "LAPACK"


def test_large_supernodes():
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 400))
    E = sp.block_diag([X @ X.T, sp.eye_array(400)], format="csr")
    A = sp.block_array([[None, sp.eye_array(400)], [-sp.eye_array(400), -sp.eye_array(400)]], format="csr")
    assert check_solves(E, A, 0.1 + 1j) == "CHOLMOD+LDL"


def definite_matrix(kind, random):
    """Patterns whose factors have supernodes of every shape, from lone columns to wide blocks."""
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(11, 11))
    if kind == "cube":
        pattern = sp.kronsum(sp.kronsum(line, line), line).toarray()
    elif kind == "forest":
        pattern = np.zeros((300, 300))
        pattern[np.arange(20, 300), random.integers(np.arange(20, 300))] = 1
    elif kind == "cliques":  # wide enough for the BLAS, with rows that are not adjacent in the parent
        pattern = np.zeros((1300, 1300))
        for k in range(4):
            members = np.append(
                np.arange(230 * k, 230 * k + 230), random.choice(380, 150, replace=False) + 920
            )
            pattern[np.ix_(members, members)] = 1
    else:
        pattern = random.random((500, 500)) < kind
    weights = np.tril((pattern + pattern.T > 0) * random.uniform(-1, 1, pattern.shape), -1)
    weights += weights.T
    return sp.csr_array(weights + np.diag(abs(weights).sum(axis=0) + 1))


@pytest.mark.parametrize("kind", ["cube", "forest", "cliques", 0.002, 0.005, 0.02])
@pytest.mark.parametrize("threads", [1, 3])
def test_supernodes_of_every_shape(kind, threads):
    """A wrong factor would fail its trial, and leave the matrix to another solver."""
    random = np.random.default_rng(threads)
    M = definite_matrix(kind, random)
    E = sp.diags_array(random.uniform(0, 1, M.shape[0])).tocsr()
    with imor.options(threads=threads):
        assert [check_solves(E, -M, s) for s in (0.5, 2j)] == 2 * ["CHOLMOD+LDL"]
    lowest = np.linalg.eigvalsh(M.toarray())[0] * sp.eye_array(M.shape[0])
    assert is_positive_definite(M - 0.999 * lowest) and not is_positive_definite(M - 1.001 * lowest)


@pytest.mark.parametrize("kept", [0.0, 0.3, 0.7, 1.0])
def test_a_large_mesh_with_holes(kept):
    """Its vertices of low degree are ordered apart. They may be all of them."""
    line = sp.diags_array([1.0], offsets=[1], shape=(150, 150))
    edges = sp.csr_array(sp.kronsum(line, line))
    random = np.random.default_rng(0)
    edges.data *= random.random(edges.nnz) < kept
    M = sp.csc_array(4.01 * sp.eye_array(150**2) - edges - edges.T)
    factor, b = factorize(M), random.normal(size=150**2)
    assert factor.solver == "CHOLMOD+LDL"
    np.testing.assert_allclose(M @ factor.solve(b), b, atol=1e-12)
    peer = splu(M, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert factor.raw.multiplications[1] < 1.5 * (peer.L.nnz + peer.U.nnz + len(b))


def test_a_tiny_pivot_sends_a_symmetric_matrix_to_pivoting():
    block = [[1e-18, 1, 1], [1, 1e-18, 1], [1, 1, 1e-18]]
    A = sp.block_diag([sp.csr_array(block)] * 5, format="csr")
    assert check_solves(0 * A, A, 1.0) == "UMFPACK"


@pytest.mark.parametrize("n", [40, 400])
@pytest.mark.parametrize("s", [0.01, 0.2, 0.01j, 0.2j])
@pytest.mark.parametrize("back", [0, 1e-12])
def test_small_pivots_along_a_ring_do_not_swamp_the_factors(backend, n, s, back):
    """The condition number is near 1, but the diagonal as pivots would grow like |s|⁻ⁿ."""
    ring = sp.eye_array(n, k=-1) + sp.eye_array(n, k=n - 1)
    check_solves(sp.eye_array(n, format="csr"), sp.csr_array(ring + back * ring.T), s)


def test_the_symmetric_factor_agrees_with_scikit_sparse():
    cholmod = pytest.importorskip("sksparse.cholmod")
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(40, 40))
    M, B = sp.kronsum(line, line), np.random.default_rng(0).normal(size=(1600, 3))
    factor = factorize(M)
    assert factor.solver == "CHOLMOD+LDL"
    np.testing.assert_allclose(factor.solve(B), cholmod.cholesky(sp.csc_matrix(M))(B), atol=1e-12)


def test_right_hand_sides_of_any_kind(backend):
    E, A = network(1)
    pencil, K = Pencil(E, A), (E - A).toarray()
    b = np.arange(len(K)) * (1 + 2j)
    np.testing.assert_allclose(K @ pencil.factor(1).solve(b), b, atol=1e-10)
    np.testing.assert_allclose(
        K.T @ pencil.T.factor(1).solve(sp.eye_array(len(K))), np.eye(len(K)), atol=1e-12
    )
    assert pencil.factor(1).solve(np.zeros((len(K), 0))).shape == (len(K), 0)
    assert pencil.factorizations == 3


def test_a_shift_on_a_pole_is_refused(backend):
    E, A = unsymmetric()
    poles = np.linalg.eigvals(A.toarray())
    with pytest.raises(imor.SingularShiftError, match="pole"):
        Pencil(E, A).factor(poles[np.abs(poles).argmax()])
    with pytest.raises(imor.SingularShiftError, match="s = -2 rad/s"):
        Pencil(sp.eye_array(3), sp.diags_array([-1.0, -2.0, -3.0])).factor(-2)
    Pencil(E, A).factor(poles[np.abs(poles).argmax()] * (1 + 1e-9))


def test_a_singular_pencil_names_the_state(backend):
    with pytest.raises(imor.SingularPencilError, match="state b is in no equation"):
        Pencil(sp.diags_array([1.0, 0]), sp.csr_array([[1.0, 0], [1, 0]]), ["a", "b"]).factor(3)


def test_a_floating_mesh_is_singular(backend):
    line = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(29, 30))
    edges = sp.vstack([sp.kron(line, sp.eye_array(30)), sp.kron(sp.eye_array(30), line)])
    M = edges.T @ sp.diags_array(np.random.default_rng(0).uniform(1, 2, edges.shape[0])) @ edges
    with pytest.raises(SingularMatrixError):
        factorize(M)
    assert is_positive_definite(M + 1e-8 * sp.eye_array(900))
    assert not is_positive_definite(M - 1e-8 * sp.eye_array(900))


@pytest.mark.parametrize("make", [lambda: network(0), unsymmetric, lambda: unsymmetric(40, 1)])
def test_a_factor_that_cannot_fit_is_refused_with_the_estimate(make, monkeypatch):
    monkeypatch.setattr(module, "available_memory", lambda: 100.0)
    with pytest.raises(imor.TooLargeError, match="needs about .* GB"):
        Pencil(*make()).factor(1.0)
