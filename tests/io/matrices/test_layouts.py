"""Second-order models and blocks in files, and the matrices that are left over."""

import numpy as np
import pytest
import scipy.io

import imor

S = 0.3 + 0.6j
RANDOM = np.random.default_rng(0)
K = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
M = np.diag([1.0, 2, 0, 4])
DAMPING = 0.1 * K + 0.2 * M
B = RANDOM.normal(size=(4, 2))
CP, CV = RANDOM.normal(size=(2, 3, 4))
FEEDTHROUGH = RANDOM.normal(size=(3, 2))
X = np.linalg.solve(S * S * M + S * DAMPING + K, B)


@pytest.fixture(params=["mat", "mtx"])
def load(request, tmp_path):
    def save_and_load(matrices, **chosen):
        if request.param == "mat":
            scipy.io.savemat(tmp_path / "model.mat", matrices)
            return imor.load(tmp_path / "model.mat", variables=chosen)
        for old in tmp_path.iterdir():
            old.unlink()
        for name, matrix in matrices.items():
            scipy.io.mmwrite(tmp_path / f"{name}.mtx", np.atleast_2d(matrix))
        return imor.load(tmp_path, variables=chosen)

    return save_and_load


@pytest.mark.parametrize(
    ("matrices", "H"),
    [
        ({"D": DAMPING}, B.T @ X),
        ({"D": DAMPING, "C": CP}, CP @ X),
        ({"E": DAMPING, "C": CP.T, "D": FEEDTHROUGH}, CP @ X + FEEDTHROUGH),
        ({"E": DAMPING, "Cp": CP, "Cv": CV}, (CP + S * CV) @ X),
        ({"D": DAMPING, "Cv": CV}, S * CV @ X),
        ({"D": DAMPING, "C": np.hstack([CP, CV])}, (CP + S * CV) @ X),
        ({"C": DAMPING, "F": CP, "G": CV, "D": FEEDTHROUGH}, (CP + S * CV) @ X + FEEDTHROUGH),
        ({"C": CP}, CP @ np.linalg.solve(S * S * M + K, B)),
    ],
)
def test_second_order_by_name(load, matrices, H):
    assert load({"M": M, "K": K, "B": B} | matrices).transfer(S) == pytest.approx(H)


def test_second_order_under_other_names(load):
    system = load({"mass": M, "damp": DAMPING, "A": K, "B": B, "out": CV}, M="mass", D="damp", Cv="out")
    assert system.transfer(S) == pytest.approx(S * CV @ X)


def test_a_square_c_needs_a_choice(load):
    matrices = {"M": M, "C": DAMPING, "K": K, "B": B}
    with pytest.raises(imor.FileFormatError, match="C could be the damping or the outputs.*--variables D=C"):
        load(matrices)
    assert load(matrices, D="C").transfer(S) == pytest.approx(B.T @ X)
    assert load(matrices, Cp="C").transfer(S) == pytest.approx(DAMPING @ np.linalg.solve(S * S * M + K, B))


@pytest.mark.parametrize("damped", [True, False])
def test_the_collection_stores_k_as_a(tmp_path, damped):
    aux = {"M": M, "B": B, "C": CP} | ({"E": DAMPING} if damped else {})
    H = CP @ np.linalg.solve(S * S * M + S * damped * DAMPING + K, B)
    scipy.io.savemat(tmp_path / "beam.mat", {"Problem": {"A": K, "id": 1438, "aux": aux}})
    assert imor.load(tmp_path / "beam.mat").transfer(S) == pytest.approx(H)
    for name, matrix in {"beam": K, **{f"beam_{name}": matrix for name, matrix in aux.items()}}.items():
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", matrix)
    assert imor.load(tmp_path / "beam.mtx").transfer(S) == pytest.approx(H)


def test_a_heat_equation_in_the_collection_is_no_beam(tmp_path):
    scipy.io.savemat(tmp_path / "heat.mat", {"Problem": {"A": -K, "aux": {"M": M, "B": B}}})
    with pytest.raises(imor.FileFormatError, match="--variables E=Problem.aux.M"):
        imor.load(tmp_path / "heat.mat")


G = RANDOM.normal(size=(4, 2))
A21, A22 = RANDOM.normal(size=(2, 4)), RANDOM.normal(size=(2, 2))
B2, C2 = RANDOM.normal(size=(2, 2)), RANDOM.normal(size=(3, 2))


def in_blocks(E11=M, A21=G.T, A22=0 * A22, B2=0 * B2, C2=0 * C2):
    return np.hstack([CP, C2]) @ np.linalg.solve(
        np.block([[S * E11 + K, -G], [-A21, -A22]]), np.vstack([B, B2])
    )


@pytest.mark.parametrize(
    ("matrices", "H"),
    [
        ({"M": M, "A": -K, "G": G, "B": B, "C": CP}, in_blocks()),
        ({"M": M, "A": -K, "G": G.T, "B": B.T, "C": CP.T}, in_blocks()),
        ({"E11": M, "A11": -K, "A12": G, "B1": B, "C1": CP, "C2": C2}, in_blocks(C2=C2)),
        ({"A11": -K, "A21": G.T, "B1": B, "C1": CP, "D": FEEDTHROUGH}, in_blocks(np.eye(4)) + FEEDTHROUGH),
        (
            {"E11": M, "A11": -K, "A12": G, "A21": A21, "A22": A22, "B1": B, "B2": B2, "C1": CP, "C2": C2},
            in_blocks(M, A21, A22, B2, C2),
        ),
        (
            {"E11": M, "A11": -K, "A12": G, "A21": A21, "A22": 0, "B": np.vstack([B, B2]), "C": CP},
            in_blocks(A21=A21, B2=B2),
        ),
    ],
)
def test_blocks_are_assembled(load, matrices, H):
    assert load(matrices).transfer(S) == pytest.approx(H)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"A12": G, "A22": A22}, "there is no A21"),
        ({"A12": G, "A21": G}, "A21 is 4 × 2 but must be 2 × 4"),
        ({"A12": G, "B2": np.ones((3, 3))}, "B2 is 3 × 3 but must be 2 × 2"),
        ({"A12": G, "B": B}, "both B and B1"),
    ],
)
def test_blocks_that_do_not_fit_are_named(load, matrices, message):
    with pytest.raises(imor.ImorError, match=message):
        load({"E11": M, "A11": -K, "B1": B} | matrices)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"E": DAMPING, "A": K, "M": M}, "M is set aside.*--variables K=A"),
        ({"E": M, "A": -K, "N": K, "B2": B}, r"N \(4 × 4\).* not used"),
        ({"E": M, "A": -K, "H": np.ones((4, 16))}, r"H \(4 × 16\) is not used"),
        ({"M": M, "K": K, "G": G.T}, r"M x'' \+ K x = B u; G \(2 × 4\) is not used"),
        ({"M": M, "K": K, "alpha": 0.1}, r"alpha \(1 × 1\) is not used"),
        ({"J": 0 * K, "R": K, "C": CP}, r"port-Hamiltonian system; C \(3 × 4\) is not used"),
        ({"M": M, "A": -K, "G": G, "K": K}, r"in blocks; K \(4 × 4\) is not used"),
    ],
)
def test_no_matrix_is_left_out_in_silence(load, matrices, message):
    with pytest.warns(imor.ImorWarning, match=message):
        load(matrices | {"B": B})


def test_the_files_of_blocks_may_have_an_underscore_before_their_digits(tmp_path):
    for name, value in {"E_11": 1, "A_11": -1, "A_12": 1, "A_21": 1, "A_22": -2, "B_1": 1, "C_1": 1}.items():
        scipy.io.mmwrite(tmp_path / f"my_model_{name}.mtx", np.array([[float(value)]]))
    assert imor.load(tmp_path).transfer(0) == pytest.approx(2)
