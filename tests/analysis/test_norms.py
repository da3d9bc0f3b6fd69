import numpy as np
import pytest
import scipy.linalg as la

import imor
from imor import ReducedModel, h2_norm, hinf_norm


def stable(seed, n=14, m=2, p=3, polynomial=()):
    rng = np.random.default_rng(seed)
    A, E = rng.normal(size=(2, n, n))
    A -= (la.eigvals(A).real.max() + 0.2) * np.eye(n)
    return ReducedModel(E, E @ A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), polynomial)


@pytest.mark.parametrize("omega", [1e-6, 1.0, 1e11])
@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-7])
def test_a_resonance(omega, damping):
    # ω² / (s² + 2ζωs + ω²)
    model = ReducedModel(A=[[0, 1], [-(omega**2), -2 * damping * omega]], B=[0, 1], C=[omega**2, 0])
    assert h2_norm(model) == pytest.approx(np.sqrt(omega / (4 * damping)), rel=1e-7)
    assert hinf_norm(model) == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_h2_agrees_with_the_gramian(seed):
    model = stable(seed)
    A, B = la.solve(model.E, model.A), la.solve(model.E, model.B)
    gramian = la.solve_continuous_lyapunov(A, -B @ B.T)
    assert h2_norm(model) ** 2 == pytest.approx(np.trace(model.C @ gramian @ model.C.T), rel=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_hinf_is_the_top_of_a_dense_sweep(seed):
    model = stable(seed, polynomial=[np.full((3, 2), 10.0 * seed)])
    top = np.linalg.norm(model.transfer(1j * np.linspace(0, 8, 20001)), 2, axis=(1, 2)).max()
    assert top * (1 - 1e-10) <= hinf_norm(model) <= top * (1 + 1e-6)


def test_poles_over_sixteen_decades():
    poles = np.geomspace(1e-4, 1e12, 9)
    model = ReducedModel(A=-np.diag(poles), B=np.diag(np.sqrt(poles)), C=np.eye(9))
    assert h2_norm(model) == pytest.approx(np.sqrt(9 / 2), rel=1e-7)
    assert hinf_norm(model) == pytest.approx(100, rel=1e-7)


def test_a_tiny_difference_keeps_its_digits():
    model = stable(0)
    near = ReducedModel(model.E, model.A, model.B, (1 + 1e-10) * model.C)
    for norm in (h2_norm, hinf_norm):
        assert norm(model, minus=near) == pytest.approx(1e-10 * norm(model), rel=1e-2)


def test_what_makes_a_norm_infinite():
    lag = {"A": [[-2]], "B": [1], "C": [6]}
    improper = ReducedModel(**lag, polynomial=[1, 1])
    assert h2_norm(ReducedModel(**lag, polynomial=[1])) == hinf_norm(improper) == np.inf
    assert hinf_norm(ReducedModel(**lag, polynomial=[-5])) == pytest.approx(5)
    for norm in (h2_norm, hinf_norm):
        assert norm(improper, polynomial=False) == pytest.approx(3)
        nothing = ReducedModel(A=np.zeros((0, 0)), B=np.zeros((0, 1)), C=np.zeros((1, 0)), polynomial=[1, 1])
        assert norm(improper, minus=nothing) == pytest.approx(3)
        assert norm(nothing, minus=nothing) == 0
        assert norm(ReducedModel(A=[[1]], B=[1], C=[1])) == np.inf
        assert norm(ReducedModel(A=[[0, 1], [-1, 0]], B=[0, 1], C=[1, 0])) == np.inf


def test_models_with_different_ports_are_refused():
    with pytest.raises(imor.InputError, match="2 inputs and 3 outputs"):
        h2_norm(stable(0), minus=stable(0, m=1))
