"""Reduced models against the full ones that they came from."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import imor
from imor._linalg.sparse.arnoldi import expand
from imor._linalg.sparse.basis import Basis
from imor._linalg.sparse.pencil import Pencil
from imor.decoupling.api import split_system
from imor.models import power_grid, rlc_ladder

T = np.linspace(0, 3e-9, 61)
U = [imor.Pulse(0, 1e-2, 1e-10, 2e-10, 2e-10, 3e-10), imor.Sine(0, 1e-2, 1e9)]


@pytest.fixture(scope="module")
def grid():
    return power_grid(14, ports=2)


def drawn_by_the_ladder(q, t):
    """Kirchhoff's laws for u = 10 cos t from rest, written without the matrices."""
    ohms = np.arange(1.0, q)

    def slopes(time, x):
        v, i = np.append(10 * np.cos(time), x[: q - 1]), x[q - 1 :]
        return np.append((i - np.append(i[1:], 0)) / 0.1, (v[:-1] - v[1:] - ohms * i) / 0.5)

    x = solve_ivp(slopes, t[[0, -1]], np.zeros(2 * q - 2), t_eval=t, rtol=1e-10, atol=1e-12).y
    return x[q - 1] - 0.1 * 10 * np.sin(t)


def test_the_ladder_is_right_from_the_first_instant_where_prima_is_not():
    """Example 9.0.1 of Banagaaya's thesis."""
    ladder, t = rlc_ladder(500), np.linspace(0, np.pi, 315)
    expected = drawn_by_the_ladder(500, t)

    def u(time):
        return 10 * np.cos(time)

    rom = imor.reduce(ladder, band_hz=(0, 10), tol=1e-6)
    assert np.abs(rom.simulate(u, t).y[:, 0] - expected).max() < 1e-6 * np.abs(expected).max()

    basis = Basis(ladder.order)
    expand(basis, Pencil(ladder.E, ladder.A), ladder.B, [1.0], rom.order)
    V = basis.vectors
    prima = imor.ReducedModel(V.T @ ladder.E @ V, V.T @ ladder.A @ V, V.T @ ladder.B, ladder.C @ V)
    assert_allclose(prima.transfer(1j), ladder.transfer(1j), rtol=1e-6)
    early = np.append(0, np.geomspace(1e-6, 0.1, 50))
    expected = drawn_by_the_ladder(500, early)
    assert np.abs(rom.simulate(u, early).y[:, 0] - expected).max() < 1e-5
    try:
        error = np.abs(prima.simulate(u, early).y[:, 0] - expected).max()
    except imor.StructureError:  # rounding decides on which side of the axis its spurious fast poles fall
        error = np.inf
    assert error > 1


def test_every_state_is_recovered_from_a_reduced_run(grid):
    rom = imor.reduce(grid, method="krylov", shifts=[3e9, 1e11], moments=10)
    assert rom.order < rom.report.n_differential
    expected = grid.simulate(U, T).states()
    assert_allclose(rom.simulate(U, T).states(), expected, atol=1e-4 * np.abs(expected).max())
    with pytest.raises(imor.InputError, match="no basis of the states"):
        pickle.loads(pickle.dumps(rom)).simulate(U, T).states()


def test_an_initial_state_is_carried_into_the_reduction(grid):
    x0 = split_system(grid).split.right(np.random.default_rng(0).random(grid.order))
    expected, options = (
        grid.simulate(0, T, x0=x0).y,
        {"method": "krylov", "shifts": [1e10, 1e12], "moments": 7},
    )
    rom = imor.reduce(grid, x0=x0, **options)
    assert rom.order < rom.report.n_differential
    assert_allclose(rom.simulate(0, T, x0=x0).y, expected, atol=1e-3 * np.abs(expected).max())
    with pytest.warns(imor.AccuracyWarning, match="pass x0 to imor.reduce"):
        imor.reduce(grid, **options).simulate(0, T, x0=x0)


def test_a_full_state_in_the_span_of_the_basis_needs_no_new_reduction(grid):
    rom = imor.reduce(grid, method="krylov", shifts=[3e9], moments=6)
    whole = rom.simulate(U, T)
    assert_allclose(rom.simulate(U, T[25:], x0=whole.states()[25]).y, whole.y[25:], atol=1e-9)
