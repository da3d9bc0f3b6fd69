"""IMOR and IIMOR proper."""

import numpy as np
import pytest
import scipy.linalg as la
from benchmarks import BY_NAME
from numpy.testing import assert_allclose
from pencils import disguised, weierstrass
from thesis import distance, example_322

import imor
from imor.analysis.error import relative_error

forms = pytest.mark.parametrize("make", [imor.explicit_form, imor.implicit_form])
indices = pytest.mark.parametrize("index", range(4))


@forms
@indices
@pytest.mark.parametrize("blocks", [False, True])
def test_algebraic_reduction_adds_no_error_and_keeps_the_index(make, index, blocks):
    known = weierstrass(0, index, n_differential=20, chains=[index] * 12 if index else [], inputs=1)
    system, form = known.system, make(known.system)
    reduced = imor.reduce_form(form, method="balanced", order=4, blocks=blocks)
    assert distance(reduced, imor.reduce(system, method="balanced", order=4)) < 1e-9
    assert imor.decouple(reduced.to_descriptor()).index == reduced.index == index
    assert sum(reduced.n_algebraic) <= 4 + (index * (index + 1) // 2 if blocks else index)
    assert reduced.report.method == ("IMOR, balanced" if form.explicit else "IIMOR, balanced")


@forms
def test_reduced_form_interpolates_the_states(make):
    system = imor.models.stokes(8)
    reduced = imor.reduce_form(make(system), shifts=[3.0], moments=3)
    x, xi = (
        np.linalg.solve((3 * m.E - m.A).toarray(), m.B.toarray()) for m in (system, reduced.to_descriptor())
    )
    assert_allclose(reduced.to_states(xi), x, atol=1e-11)


@pytest.mark.parametrize("system", [imor.models.stokes(6), imor.models.mass_spring(30)])
def test_index_is_kept_even_where_no_input_excites_it(system):
    form = imor.implicit_form(system)
    kept, lowered = (
        imor.reduce_form(form, method="balanced", order=3, keep_index=keep) for keep in (True, False)
    )
    assert imor.decouple(kept.to_descriptor()).index == form.index > 1
    assert imor.decouple(lowered.to_descriptor()).index == 1
    assert distance(kept, lowered) < 1e-11


def test_tolerance_covers_the_whole_response():
    system, points = imor.models.rlc_ladder(60), 2j * np.pi * np.geomspace(1e-3, 10, 100)
    reduced = imor.reduce_form(imor.implicit_form(system), band_hz=(1e-3, 10), tol=1e-5)
    assert relative_error(system.transfer(points), reduced.transfer(points)).max() < 1e-5
    assert reduced.n_differential <= imor.reduce(system, band_hz=(1e-3, 10), tol=1e-5).order + 1


def test_units_do_not_decide_the_truncation():
    system = weierstrass(2, 3, chains=[3, 3, 2, 1, 1], mixing="none").system
    scaled = disguised(system, 0, decades=8, time_scale=1e-10)
    reduced = imor.reduce_form(imor.implicit_form(scaled), method="balanced", order=6)
    assert_allclose(reduced.transfer(1e10j), system.transfer(1j), rtol=1e-8)


@forms
@pytest.mark.parametrize("index", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_unit_of_time_does_not_matter(make, index, seed):
    known = weierstrass(seed, index, n_differential=4, chains=[index, index, 2, 1], mixing="sparse")
    form = make(disguised(known.system, seed, permute=True, time_scale=1e-9))
    reduced, s = imor.reduce_form(form, shifts=[1e9], moments=4), np.array([0.01j, 1j, 100j])
    exact = np.array([known.transfer(point) for point in s])
    assert relative_error(exact, reduced.transfer(1e9 * s)).max() < 1e-9


def test_harmful_truncation_warns():
    form = imor.explicit_form(weierstrass(0, 1, n_differential=12, chains=[1] * 12).system)
    exact = imor.reduce_form(form, shifts=[1], moments=4)
    with pytest.warns(imor.AccuracyWarning, match="lower svd_tol"):
        assert imor.reduce_form(form, shifts=[1], moments=4, svd_tol=0.5).order < exact.order


def test_bad_arguments_of_reduce_form():
    system = imor.models.rlc_ladder(5)
    with pytest.raises(imor.InputError, match="explicit_form"):
        imor.reduce_form(system)
    for options in ({"svd_tol": 2}, {"blocks": "yes"}, {"x0": [1]}, {"side": "output"}):
        with pytest.raises(imor.InputError):
            imor.reduce_form(imor.implicit_form(system), **options)


@forms
def test_rounding_adds_no_power_of_s(make):
    s = 1j * np.geomspace(1, 1e12, 5)
    reduced = imor.reduce_form(make(example_322()), method="balanced", order=1)
    for model in (reduced, reduced.to_descriptor()):
        assert_allclose(model.transfer(s)[:, 0, 0], -s / (s + 2), atol=1e-14)


@forms
@pytest.mark.parametrize("seed", range(8))
def test_each_output_keeps_its_own_degree(make, seed):
    """Index 3: the outputs read u, u' and u'' of two chains, whose other states they do not see."""
    random = np.random.default_rng(seed)
    E = la.block_diag(1, np.eye(3, k=-1), np.eye(3, k=-1))
    B = random.standard_normal((7, 2))
    C = np.hstack([np.ones((3, 1)), *(np.diag(random.uniform(1, 2, 3)) for _ in range(2))])
    system = imor.DescriptorSystem(E, np.diag([-1.0, *[1] * 6]), B, C)
    reduced = imor.reduce_form(make(disguised(system, seed, decades=3, permute=True)), shifts=[1], moments=1)
    for s in (1j, 1e9j):
        assert_allclose(
            reduced.to_descriptor().transfer(s), C @ np.linalg.solve(s * E - system.A.toarray(), B), rtol=1e-9
        )


@forms
@pytest.mark.parametrize("blocks", [False, True])
def test_a_tiny_derivative_term_survives_beside_a_large_constant(make, blocks):
    """y = M₀u + M₁u', where only the first input has a constant term, 10¹⁷ times its M₁."""
    M0, M1 = np.array([[500.0, 0], [300, 0]]), 1e-14 * np.array([[1, 0.5], [0.2, 2]])
    E = np.eye(4, k=-2)
    system = imor.DescriptorSystem(E, np.eye(4), -np.vstack([M1, M0]), np.eye(2, 4, k=2))
    reduced = imor.reduce_form(make(system).eliminate(), blocks=blocks)
    assert_allclose(imor.decouple(reduced.to_descriptor()).polynomial[1], M1, rtol=1e-12)


@forms
@pytest.mark.parametrize("seed", range(3))
def test_a_network_of_index_2_stays_passive_in_any_units(make, seed):
    ladder, s = imor.models.rlc_ladder(30), 1j * np.geomspace(1e-3, 1e3, 50)
    T = np.diag(10 ** np.random.default_rng(seed).uniform(-3, 3, ladder.order))
    system = imor.DescriptorSystem(T @ ladder.E @ T, T @ ladder.A @ T, T @ ladder.B, ladder.C @ T)
    options = {"method": "krylov", "shifts": [0.1], "moments": 6}
    H = imor.reduce_form(make(system), **options).transfer(s)
    assert (H.real >= 0).all()
    assert_allclose(H, imor.reduce(ladder, **options).transfer(s), rtol=1e-7)


@forms
def test_mna_1_at_the_papers_expansion_point(make, data):
    system, s = BY_NAME["MNA_1"].load(data), 2e6j * np.pi
    reduced = imor.reduce_form(make(system).eliminate(), method="krylov", shifts=[0], moments=4)
    assert reduced.report.stable
    assert la.norm(reduced.transfer(s) - system.transfer(s), 2) < 1e-4 * la.norm(system.transfer(s), 2)
    M1, kept = (imor.decouple(each).polynomial[1] for each in (system, reduced.to_descriptor()))
    assert la.norm(kept - M1) < 1e-10 * la.norm(M1)
