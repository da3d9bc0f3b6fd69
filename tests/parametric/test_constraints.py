"""Quadratic systems of index 2, against SciPy on the null space of the constraints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from parametric.examples import gap
from parametric.flows import cavity, integrate_on_the_null_space, small_flow, waves
from scipy.integrate import solve_ivp

import imor
from imor.parametric.reduction.parts import OrderedParts
from imor.parametric.reduction.pod import _bases

T = np.linspace(0, 2, 21)


def u(time):
    return np.array([np.sin(2 * time), 0.3 * (1 - np.cos(3 * time))])


def slope(time):
    return np.array([2 * np.cos(2 * time), 0.9 * np.sin(3 * time)])


@pytest.mark.parametrize("inflow", [False, True])
def test_a_model_of_full_order_has_the_exact_pressure(inflow, tmp_path):
    system = small_flow(10, 3, inflow=inflow).at()
    parts = imor.decouple(system)
    assert (parts.index, parts.n_differential, parts.levels) == (2, 7, (3, 3))
    expected = integrate_on_the_null_space(system, u, T, slope)
    rom = imor.reduce(system, band_hz=(0.01, 10), tol=1e-9)
    assert (rom.n_differential, rom.n_algebraic) == (7, 1 + inflow)
    rom.save(tmp_path / "flow.imor")
    for model in (system, rom, imor.load(tmp_path / "flow.imor")):
        assert gap(imor.simulate(model, u, T).y, expected) < 1e-5


def test_the_basis_satisfies_the_constraint_whatever_it_is_made_from():
    system = small_flow().at()
    part = next(part for part in OrderedParts.of(system).parts if part.differential)
    V = _bases(part, np.random.default_rng(0).standard_normal((part.size, 6))).V
    assert V.shape[1] == 6
    assert_allclose(system.A[24:] @ V, 0, atol=1e-13)


def test_the_basis_keeps_the_ranking_of_the_snapshots():
    """Every lower order is a leading part of one projection."""
    part = next(part for part in OrderedParts.of(small_flow().at()).parts if part.differential)
    X = part.inside(np.random.default_rng(0).standard_normal((part.size, 12)))
    R = np.linalg.lstsq(_bases(part, X).V, X, rcond=None)[0]
    assert_allclose(np.tril(R, -1), 0, atol=1e-10)


def test_a_weak_state_that_the_output_sees_outranks_strong_ones_that_it_does_not():
    n = 12
    gains = np.append(np.full(n - 1, 100.0), 1)
    F = imor.SparseTensor([n - 1], [n - 1], [n - 1], [-0.5], n)
    system = imor.QuadraticSystem(A=-np.diag(np.geomspace(0.3, 30, n)[::-1]), B=gains, C=np.eye(n)[-1], F=F)
    runs = [(np.sin(w * T), T) for w in (1, 5)]
    rom, plain = (imor.reduce(system, order=4, training=runs, method=name) for name in (None, "direct"))
    assert (rom.report.details["balanced"], plain.report.details["balanced"]) == (True, False)
    exact = solve_ivp(lambda t, x: np.sin(3 * t) - 0.3 * x - 0.5 * x**2, T[[0, -1]], [0], t_eval=T, rtol=1e-8)
    ours, theirs = (gap(model.simulate(lambda t: np.sin(3 * t), T).y, exact.y.T) for model in (rom, plain))
    assert ours < theirs / 5


def test_runs_train_a_model_over_a_parameter():
    system = small_flow(parameters={"nu": (0.5, 2)})
    rom = imor.reduce(system, tol=1e-2, training=[(waves(seed), T) for seed in range(2)], samples=2)
    assert rom.report.method == "pod"
    assert rom.report.converged
    expected = integrate_on_the_null_space(system.at(0.9), waves(9), T, rtol=1e-6)
    assert gap(rom.simulate(waves(9), T, 0.9).y, expected) < 1e-2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"training": []}, "list of runs"),
        ({"training": [(u, [1, 0])]}, "training run 0"),
        ({"method": "pod"}, "needs it"),
        ({"training": [(u, T)], "order": 1}, "order must be above 1"),
    ],
)
def test_bad_training_is_named(options, message):
    with pytest.raises(imor.InputError, match=message):
        imor.reduce(small_flow(10, 3), **options)


def test_driven_cavity_at_order_60(data):
    system, t = cavity(data), np.linspace(0, 20, 201)
    rom = imor.reduce(system, order=60, training=[(waves(seed), t) for seed in range(8)])
    assert rom.order <= 60
    expected = integrate_on_the_null_space(system, waves(101), t, rtol=1e-5)
    assert gap(imor.simulate(rom, waves(101), t).y, expected) < 4e-4
