"""Poles and their error bounds, for a mass matrix that can be divided by and for one that cannot."""

import numpy as np
import pytest

import imor
from imor._linalg.dense.spectrum import spectrum


@pytest.mark.parametrize("condition", [1, 2, 1e6])
@pytest.mark.parametrize("rightmost", [0, 1e-6])
def test_the_bounds_hold_and_tell_a_pole_on_the_axis_from_an_unstable_one(condition, rightmost):
    random, poles = np.random.default_rng(0), np.append(rightmost, -np.geomspace(0.1, 10, 19))
    Q, Z = (np.linalg.qr(random.normal(size=(20, 20)))[0] for _ in range(2))
    masses = np.geomspace(1, 1 / condition, 20)
    found = spectrum(Q * masses @ Z, Q * (masses * poles) @ Z)
    np.testing.assert_allclose(found.poles, poles, atol=1e-13 * condition)
    assert found.unstable.sum() == (rightmost > 0)
    if rightmost:
        assert (abs(found.poles - poles) <= found.errors).all()


@pytest.mark.parametrize("slow", [1e-4, -1e-4])
def test_a_fast_pole_does_not_excuse_a_slow_one(slow):
    A = np.array([[slow, 1e-6, 0], [-1e-6, -1, 1e3], [0, -1e3, -1e16]])
    found = spectrum(np.eye(3), A)
    assert found.poles[0] == pytest.approx(slow, rel=1e-6) and found.unstable.any() == (slow > 0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("shift", [0, 1e-3])
def test_stability_is_that_of_the_poles_in_any_units(seed, shift):
    random = np.random.default_rng(seed)
    J = random.normal(size=(12, 12))
    rows, columns = 10 ** random.uniform(-12, 12, (2, 12))
    E, A = (rows[:, None] * M * columns for M in (np.eye(12), J - J.T + shift * np.eye(12)))
    model = imor.ReducedModel(E, A, rows, columns)
    assert model.is_stable() == (model.poles().real <= 0).all() == (shift == 0)
    np.testing.assert_allclose(model.poles().real, shift, atol=1e-12)


@pytest.mark.parametrize("pole", [0, 1])
def test_a_double_pole(pole):
    Q = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    A = Q @ [[pole, 1, 0], [0, pole, 0], [0, 0, -1]] @ Q.T
    assert spectrum(np.eye(3), A).unstable.sum() == 2 * pole


def test_entries_that_overflow_the_scaling_give_an_error_of_imor(tmp_path):
    E = [[1e246, 1e160, 1e-319], [1e-309, 1e-317, 1e-318], [1, 1, 2]]
    model = imor.ReducedModel(E, [[-1, 1e64, 0], [0, 0, 0], [-1, -1, -1]], [1, 1, 1], [1, 1, 1])
    with pytest.raises(imor.ConvergenceError, match="more decades"):
        model.poles()
    model.save(tmp_path / "model.imor")
    assert "cannot be computed" in str(imor.load(tmp_path / "model.imor"))
