"""Every method, at index 0 to 3, with several port counts and in extreme units.

Each result meets what its method promises, or says that it does not. The truth comes from the construction.
IMOR_TEST_SEEDS sets how many random systems each case draws.
"""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.linalg as la
from pencils import disguised, weierstrass

import imor
from imor.analysis.error import relative_error
from imor.reduction.api import method_names

#: What each method promises for a stable original, beyond an honest report.
PROMISES = {
    "adaptive": {"polynomial", "tol", "passive"},
    "balanced": {"polynomial", "tol", "stable", "bound"},
    "cure": {"polynomial", "tol", "stable"},
    "dissipative": {"polynomial", "tol", "stable", "interpolates", "passive"},
    "irka": {"polynomial"},
    "krylov": {"polynomial", "interpolates", "passive"},
    "modal": {"polynomial", "stable", "poles"},
    "pmtbr": {"polynomial", "tol", "passive"},
    "pork": {"polynomial", "stable", "interpolates"},
    "prima": {"interpolates"},
    "two_sided": {"polynomial", "interpolates"},
}
#: Inputs and outputs.
PORTS = [(1, 1), (2, 3), (4, 1), (3, 3)]
#: The unit of time, the unit of the output, and the decades over which equations and states are scaled.
UNITS = [(1.0, 1.0, 0), (1e-12, 1e9, 6), (1e6, 1e-12, 3)]
SEEDS = int(os.environ.get("IMOR_TEST_SEEDS", "1"))
STATES, ORDER, TOL, BAND = 24, 8, 1e-3, (0.05, 20)
SHIFTS = np.array([0.7, 0.5 + 1.5j])


@dataclass
class Case:
    system: imor.DescriptorSystem
    #: The same transfer function as a small, well-scaled model, up to the units.
    truth: imor.ReducedModel
    time: float
    gain: float

    def transfer(self, s):
        return self.gain * self.truth.transfer(self.time * s)

    def reduce(self, method, **options):
        """The model, after the checks that hold for every method."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rom = imor.reduce(self.system, method=method, **options)
        assert [str(w.message) for w in caught] == list(rom.report.warnings)
        said, promises = " ".join(rom.report.warnings), PROMISES[method]
        stable = rom.poles().real.max(initial=-1) * self.time < 1e-9
        assert rom.report.stable == stable
        assert stable or ("unstable" in said and "stable" not in promises)
        assert rom.report.converged or "not reached" in said
        assert not rom.report.passive or rom.is_passive()
        if "polynomial" in promises:
            for k, (M, true) in enumerate(zip(rom.polynomial, self.truth.polynomial, strict=True)):
                assert M / (self.gain * self.time**k) == pytest.approx(true, rel=1e-8, abs=1e-8)
        return rom

    def plain(self, rom):
        """The strictly proper part of a model, in the units of the truth."""
        return imor.ReducedModel(rom.E / self.time, rom.A, rom.B, rom.C / self.gain)


def general(seed, index, ports, units, method):
    (time, gain, decades), (m, p) = units, ports
    mixing = ["dense", "sparse"][seed % 2]
    known = weierstrass(seed, index, n_differential=STATES, inputs=m, outputs=p, mixing=mixing)
    system = disguised(known.system, seed, decades=decades, permute=True, time_scale=time)
    system = imor.DescriptorSystem(system.E, system.A, system.B, gain * system.C, gain * system.D)
    if method == "dissipative":
        system = imor.to_dissipative(system)
    return Case(system, imor.ReducedModel(None, *known.proper, known.polynomial), time, gain)


def network(seed, index, m, units):
    """The form of an RLC network. Index 1 adds resistive nodes, and index 2 driven constraints."""
    rng, (time, gain, decades), k = np.random.default_rng(seed), units, 3 * bool(index)
    J, R, B = (
        rng.normal(size=(STATES, STATES)),
        rng.normal(size=(STATES, STATES)),
        rng.normal(size=(STATES, m)),
    )
    A, G, H = (J - J.T) / 4 - R @ R.T / STATES - 0.1 * np.eye(STATES), rng.normal(size=(STATES, k)), B[:k]
    E, whole = (
        la.block_diag(np.eye(STATES), 0 * np.eye(k)),
        np.block([[A, G], [-G.T, (index - 2) * np.eye(k)]]),
    )
    if index < 2:
        truth = imor.ReducedModel(None, A - G @ G.T, B + G @ H, (B - G @ H).T, [H.T @ H])
    else:
        N, X = la.null_space(G.T), la.pinv(G.T) @ H  # x = N z + X u
        D = B.T @ X - X.T @ B - X.T @ A @ X
        truth = imor.ReducedModel(None, N.T @ A @ N, N.T @ (B + A @ X), (B.T - X.T @ A) @ N, [D, X.T @ X])
    scale = 10 ** rng.uniform(-decades, decades, (STATES + k, 1))
    squares, B = scale * scale.T, np.sqrt(gain) * scale * np.vstack([B, H])
    return Case(imor.DescriptorSystem(time * squares * E, squares * whole, B), truth, time, gain)


def check_tolerance(case, method):
    band = np.array(BAND) / case.time
    rom = case.reduce(method, band_hz=band / (2 * np.pi), tol=TOL)
    s = 1j * np.geomspace(*band, 400)
    error = relative_error(case.transfer(s), rom.transfer(s)).max()
    assert error <= TOL if rom.report.converged else "tol" not in PROMISES[method]
    assert error <= 2 * rom.report.estimated_error + 1e-8
    return rom


def check_order(case, method):
    rom, promises = case.reduce(method, order=ORDER), PROMISES[method]
    assert 0 < rom.order <= ORDER
    if "bound" in promises:
        error = imor.hinf_norm(case.truth, minus=case.plain(rom), polynomial=False)
        assert case.gain * error <= rom.report.details["error_bound"]
    if "poles" in promises:
        assert np.abs(case.time * rom.poles()[:, None] - case.truth.poles()).min(axis=1).max() < 1e-6
    return rom


def check_interpolation(case, method):
    shifts = SHIFTS / case.time
    rom = case.reduce(method, shifts=shifts, moments=1)
    assert relative_error(case.transfer(shifts), rom.transfer(shifts)).max() < 1e-7
    return rom


def checks(method):
    return [check_tolerance, check_order] + [check_interpolation] * ("interpolates" in PROMISES[method])


def test_every_method_is_listed():
    assert sorted(PROMISES) == method_names()


@pytest.mark.parametrize("draw", range(SEEDS))
@pytest.mark.parametrize("units", range(len(UNITS)))
@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("method", method_names())
def test_a_general_system(method, index, units, draw):
    seed = 100 * draw + 10 * index + units + draw
    case = general(seed, index, PORTS[(index + units + draw) % len(PORTS)], UNITS[units], method)
    for check in checks(method):
        check(case, method)


@pytest.mark.parametrize("draw", range(SEEDS))
@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("method", method_names())
def test_a_passive_network(method, index, draw):
    case = network(
        10 * draw + index, index, 1 + (index + draw // 3) % 3, UNITS[(index + draw + 2) % len(UNITS)]
    )
    for check in checks(method):
        assert check(case, method).report.passive or "passive" not in PROMISES[method]
