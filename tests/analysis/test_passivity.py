import numpy as np
import pytest
import scipy.linalg as la

import imor
from imor import ReducedModel, check_passivity

TWO_PI = 2 * np.pi


def static(*polynomial):
    m = len(np.atleast_2d(polynomial[0]))
    return ReducedModel(A=np.zeros((0, 0)), B=np.zeros((0, m)), C=np.zeros((m, 0)), polynomial=polynomial)


def resonators(omega, damping, residues, D=0.0):
    """D + Σ r s / (s² + 2ζωs + ω²)."""
    A = la.block_diag(*([[-2 * z * w, -w], [w, 0]] for w, z in np.broadcast(omega, damping)))
    B = np.kron(np.ones(len(omega)), [1, 0])
    return ReducedModel(A=A, B=B, C=np.kron(residues, [1, 0]), polynomial=[D])


def disguised(model, rng, time=1.0, gain=1.0):
    """The same model in other coordinates and units."""
    W, V = (np.linalg.qr(rng.normal(size=model.A.shape))[0] for _ in range(2))
    W, V = W * 10 ** rng.uniform(-3, 3, len(W)), V * 10 ** rng.uniform(-3, 3, len(V))
    polynomial = [gain * M * time**k for k, M in enumerate(model.polynomial)]
    return ReducedModel(
        time * W.T @ model.E @ V, W.T @ model.A @ V, W.T @ model.B, gain * model.C @ V, polynomial
    )


def network(rng, order, ports, loss):
    J, R, E = rng.normal(size=(3, order, order))
    B = rng.normal(size=(order, ports))
    return ReducedModel(E @ E.T + np.eye(order), J - J.T - loss * R[:, :3] @ R[:, :3].T, B, B.T)


@pytest.mark.parametrize("loss", [0, 1e-13, 1e-10, 1e-7, 1e-3, 1])
@pytest.mark.parametrize("order, ports", [(1, 1), (7, 1), (12, 2), (31, 4), (3, 5)])
def test_a_dissipative_network_is_passive_in_any_units_and_its_negative_is_not(order, ports, loss):
    rng = np.random.default_rng(order)
    model = network(rng, order, ports, loss)
    for time, gain in [(1, 1), (1e-12, 1e9), (1e5, 1e-12)]:
        assert check_passivity(disguised(model, rng, time, gain)).reasons == ()
        assert not check_passivity(disguised(model, rng, time, -gain))


def test_the_band_of_a_first_order_model():
    # Re H = 2 / (1 + ω²) - 1
    (band,) = check_passivity(ReducedModel(A=[[-1]], B=[1], C=[2], polynomial=[-1])).violations
    assert (band.low_hz, band.high_hz, band.worst) == pytest.approx((1 / TWO_PI, np.inf, -1))
    (band,) = check_passivity(ReducedModel(A=[[-1]], B=[1], C=[-2], polynomial=[1])).violations
    assert (band.low_hz, band.high_hz, band.worst) == pytest.approx((0, 1 / TWO_PI, -1))


def test_relative_degree_two_fails_above_the_resonance():
    model = ReducedModel(A=[[0, 1], [-9, -1]], B=[0, 1], C=[1, 0])
    (band,) = check_passivity(model).violations
    assert (band.low_hz, band.high_hz) == pytest.approx((3 / TWO_PI, np.inf))


@pytest.mark.parametrize("damping", [1e-1, 1e-3, 1e-5])
def test_narrow_bands_fifteen_decades_apart(damping):
    # Near each resonance Re H = 1 - 2 / (1 + x²) with x = (ω² - ω₀²) / (2ζωω₀).
    omega = np.array([1e-3, 1e4, 1e12])
    result = check_passivity(resonators(omega, damping, -4 * damping * omega, D=1))
    for band, centre in zip(result.violations, omega / TWO_PI, strict=True):
        assert band.high_hz - band.low_hz == pytest.approx(2 * damping * centre, rel=1e-3)
        assert (band.worst_hz, band.worst) == pytest.approx((centre, -1), rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_flips_at_the_minimum_that_dense_sampling_finds(seed):
    rng = np.random.default_rng(seed)
    n, m = 10, 1 + seed % 3
    A = rng.normal(size=(n, n))
    A -= (la.eigvals(A).real.max() + 0.3) * np.eye(n)
    B, C = rng.normal(size=(n, m)), rng.normal(size=(m, n))
    omega = np.linspace(0, 40, 40001)
    H = ReducedModel(A=A, B=B, C=C).transfer(1j * omega)
    lowest = np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2))[:, 0] / 2
    for factor in (0.3, 0.9999, 1.0001):
        lift = -factor * lowest.min()
        result = check_passivity(disguised(ReducedModel(A=A, B=B, C=C, polynomial=[lift * np.eye(m)]), rng))
        inside = np.zeros(len(omega), dtype=bool)
        for band in result.violations:
            inside |= (omega >= TWO_PI * band.low_hz) & (omega <= TWO_PI * band.high_hz)
        assert result.passive == (factor > 1)
        assert np.array_equal(inside, lowest + lift < 0)


def test_a_small_port_is_not_hidden_by_a_large_one():
    assert not check_passivity(static(np.diag([1e9, -1e-3])))
    assert check_passivity(static(np.diag([1e9, 0])))


def test_a_tiny_negative_loss_in_a_reactive_model():
    omega = np.array([1e9, 7e9, 4e10])
    assert check_passivity(resonators(omega, 1e-10, omega, D=1e-8))
    assert not check_passivity(resonators(omega, 1e-10, omega, D=-1e-7))


@pytest.mark.parametrize(
    "model, reason",
    [
        (static(1, -1e-9), "M_1, the coefficient of s, has a negative"),
        (static(np.eye(2), [[1, 0.5], [0, 1]]), "not symmetric"),
        (static(1, 1, -1), "grows like s^2"),
        (ReducedModel(A=[[1]], B=[1], C=[-1]), "unstable, with a pole at 1"),
        (ReducedModel(A=[[0]], B=[1], C=[-1], polynomial=[1]), "undamped pole at 0 Hz"),
        (ReducedModel(A=np.eye(3, k=1), B=[0, 0, 1], C=[1, 0, 0]), "undamped pole at 0 Hz"),
        (resonators([1, TWO_PI], 0, [1, -1e-3]), "undamped pole at 1 Hz"),
        (ReducedModel(A=[[-1]], B=[[1, 1]], C=[1]), "do not form ports"),
    ],
)
def test_each_condition_gives_its_reason(model, reason):
    assert reason in str(check_passivity(model))


def test_lossless_elements_are_passive():
    assert check_passivity(static([[0, 1], [-1, 0]], [[1, 1], [1, 1]]))  # a gyrator and coupled coils
    assert check_passivity(ReducedModel(A=[[0]], B=[1], C=[1], polynomial=[0, 1]))  # L and C in series
    assert check_passivity(static(0))


def test_tol_is_checked_and_lets_a_small_violation_pass():
    model = resonators([1.0], 0.1, [-0.2 * (1 + 1e-5)], D=1)
    assert not check_passivity(model)
    assert check_passivity(model, tol=1e-4)
    with pytest.raises(imor.InputError, match="tol"):
        check_passivity(model, tol=-1)


def test_the_rounding_of_a_stiff_projection_is_no_violation(data):
    rom = imor.reduce(imor.load(data / "matrices" / "MNA_1.mat"), band_hz=(1e3, 1e10), tol=1e-4)
    assert rom.report.passive and rom.is_passive()
