"""Real and generated models split into their known sizes, in any units and in any order."""

import numpy as np
import pytest
from benchmarks import BENCHMARKS, BY_NAME
from pencils import disguised

import imor
from imor.models import mass_spring, power_grid, rlc_ladder, stokes

DISGUISES = [
    {"time_scale": 1e-12},
    {"time_scale": 1e12},
    {"decades": 3},
    {"permute": True},
    {"time_scale": 1e-12, "decades": 3, "permute": True},
]


def assert_sizes_in_any_units(system, n_differential, n_algebraic):
    for seed, disguise in enumerate([{}, *DISGUISES]):
        parts = imor.decouple(disguised(system, seed, **disguise))
        assert (parts.index, parts.n_differential, parts.n_algebraic) == (
            len(n_algebraic),
            n_differential,
            n_algebraic,
        ), disguise


@pytest.mark.parametrize("row", BENCHMARKS, ids=str)
def test_sizes_of_real_models(row, data):
    assert_sizes_in_any_units(row.load(data), row.n_differential, row.n_algebraic)


@pytest.mark.parametrize("row", [row for row in BENCHMARKS if row.norm_m1 is not None], ids=str)
def test_slope_of_real_models(row, data):
    parts = imor.decouple(row.load(data))
    assert parts.n_algebraic == row.n_algebraic
    assert np.linalg.norm(parts.polynomial[1]) == pytest.approx(row.norm_m1, rel=0.02, abs=0)
    assert not np.any(parts.polynomial[2:])


@pytest.mark.parametrize("name", ["MNA_1", "M80PI_n"])
def test_the_twin_splits_real_models_alike(name, data):
    system = BY_NAME[name].load(data)
    parts = imor.decouple(system)
    with imor.options(backend="reference"):
        twin = imor.decouple(system)
        assert twin.n_algebraic == parts.n_algebraic
        terms = twin.polynomial
    for ours, theirs in zip(parts.polynomial, terms, strict=True):
        assert abs(ours - theirs).max() <= 1e-10 * abs(ours).max()


@pytest.mark.parametrize(
    ("build", "n_differential", "n_algebraic"),
    [
        (lambda: stokes(64), 3969, (4095, 4095)),
        (lambda: stokes(32, mass="fem"), 961, (1023, 1023)),
        (lambda: rlc_ladder(500), 998, (500, 1)),
        (lambda: mass_spring(6000), 11998, (1, 1, 1)),
        (lambda: power_grid(40), 484, (2740, 8)),
    ],
    ids=["stokes", "stokes-fem", "ladder", "mass-spring", "grid"],
)
def test_sizes_of_generated_models(build, n_differential, n_algebraic):
    assert_sizes_in_any_units(build(), n_differential, n_algebraic)


def test_the_ladder_draws_the_current_of_its_first_capacitor():
    assert imor.decouple(rlc_ladder(500)).polynomial[1] == pytest.approx(0.1, rel=1e-14)
