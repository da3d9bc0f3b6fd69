"""Reduced parametric networks, at unseen values, against the deck read with numbers."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from parametric.decks import RANGES, network_error, random_network, unseen, write_grid

import imor

BAND = 1e6, 3e8
HERTZ = np.geomspace(*BAND, 30)
PORTS = ["a", "b"]


def line(capacitance="40f*cs", resistance="0.05*rs"):
    cards = (
        f"R{k} n{k} m{k} {{{resistance}}}\nL{k} m{k} n{k + 1} {{1n*ls}}\n"
        f"C{k} n{k + 1} 0 {{{capacitance}+{k % 3}*10f}}\n"
        for k in range(60)
    )
    return "* a line\n.param rs=1 cs=1 ls=1\n" + "".join(cards)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.sp"
    family = imor.load(path, write_grid(path, 18, 2), vary=RANGES)
    return family, imor.reduce(family, band_hz=(1e6, 1e10), tol=1e-3)


@pytest.mark.parametrize(("seed", "form"), [(1, "impedance"), (2, "admittance"), (3, "impedance")])
def test_a_random_network_keeps_its_promises_at_unseen_values(load_file, seed, form):
    deck = random_network(seed, 90)
    family = load_file(deck, ports=PORTS, form=form, vary=RANGES)
    rom = imor.reduce(family, band_hz=BAND, tol=1e-3)
    assert (rom.report.method, rom.report.converged, rom.report.passive) == ("adaptive", True, True)
    assert rom.order < imor.decouple(family).n_differential
    for mu in unseen(family.parameters, 4):
        full, reduced = load_file(deck, ports=PORTS, form=form, parameters=mu), rom.at(mu)
        assert network_error(full, reduced, HERTZ) < 1e-3
        assert reduced.is_passive()
        assert_allclose(reduced.transfer(0), full.transfer(0), rtol=1e-7)
        for ours, exact in zip(reduced.polynomial, imor.decouple(full).polynomial, strict=False):
            assert_allclose(ours, exact, atol=1e-9 * (abs(exact).max() or 1e-9))


def test_the_polynomial_part_is_rational_in_the_parameters(load_file):
    """Two inductors in parallel, and two resistors, in series with a capacitor."""
    deck = "* t\n.param l=1 r=1\nL1 p a {l}\nL2 p a 2\nR1 a b {r}\nR2 a b 3\nC1 b 0 1\nR3 b 0 1\n"
    family = load_file(deck, ports=["p"], vary={"l": (1, 4), "r": (1, 9)})
    assert imor.decouple(family).index == 2
    for model in (imor.decouple(family).polynomial, lambda mu: imor.reduce(family).at(mu).polynomial):
        assert_allclose(np.ravel(model({"l": 3, "r": 6})), [6 * 3 / 9, 3 * 2 / 5], rtol=1e-12)


@pytest.mark.parametrize(
    ("deck", "options", "at_zero"),
    [
        (line(), {"ports": ["n0", "n60"]}, 1),
        (line(resistance="0") + "Rt n60 0 {50*rs}\n", {"ports": ["n0"]}, 0),
        (line(resistance="2*rs") + "G1 n40 0 n7 0 {1m*rs}\nRt n60 0 50\n", {"ports": ["n0", "n60"]}, 0),
        (line() + "V1 n0 0 1\nRt n60 0 50\n.print ac v(n30) v(m59) i(V1)\n", {}, 0),
    ],
    ids=["no path at DC", "lossless", "controlled source", "sources and probes"],
)
def test_other_kinds_of_circuit_hold_tol(load_file, deck, options, at_zero):
    family = load_file(deck, **options, vary=RANGES)
    rom = imor.reduce(family, band_hz=(1e6, 2e9), tol=1e-3)
    assert rom.order < 60
    for mu in unseen(family.parameters, 2):
        reduced = rom.at(mu)
        assert network_error(family.at(mu), reduced, np.geomspace(1e6, 2e9, 100)) < 1e-3
        assert reduced.is_stable()
        assert (~reduced.A.any(axis=0)).sum() == at_zero


def test_a_reduced_grid_is_saved_exported_and_simulated(grid, tmp_path):
    family, rom = grid
    mu, s = {"rs": 1.3, "cs": 0.9, "ls": 0.6}, 2j * np.pi * HERTZ
    assert isinstance(rom, imor.ReducedParametricModel)
    assert (rom.report.index, rom.at(mu).order) == (2, rom.order)
    rom.save(tmp_path / "rom.imor")
    for copy in (imor.load(tmp_path / "rom.imor"), pickle.loads(pickle.dumps(rom))):
        assert_allclose(copy.transfer(s, mu), rom.transfer(s, mu), rtol=1e-9)
        assert copy.at(mu).ports == family.ports
    rom.at(mu).save(tmp_path / "rom.sp")
    assert network_error(family.at(mu), imor.load(tmp_path / "rom.sp"), HERTZ) < 1e-3
    u, t = [imor.PWL([0, 1e-9], [0, 1]), imor.PWL([0, 2e-9], [0, -1])], np.linspace(0, 5e-9, 21)
    y = imor.simulate(family, u, t, mu=mu).y
    assert_allclose(imor.simulate(rom, u, t, mu=mu).y, y, atol=1e-3 * abs(y).max())
    with pytest.warns(imor.AccuracyWarning, match="outside the trained range"):
        rom.at(mu | {"rs": 5})


def test_frequency_sweeps_run_on_an_executor_and_are_drawn(grid):
    family, rom = grid
    s, corners = 2j * np.pi * HERTZ[::6], rom.parameters.corners()
    sweep = rom.sweep_transfer(s, corners)
    assert sweep.H.shape == (8, 5, 2, 2)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, imor.options(executor=pool):
        assert_allclose(rom.sweep_transfer(s, corners).H, sweep.H, rtol=1e-9)
        assert_allclose(family.sweep_transfer(s, corners).H, sweep.H, rtol=2e-3)
    pytest.importorskip("matplotlib")
    assert_array_equal(sweep.plot("p2").axes[0].lines[3].get_ydata(), abs(sweep.H[3, :, 1, 0]))
    assert sweep.plot().legends[0].texts[1].get_text() == "rs = 0.5, cs = 0.7, ls = 2"


def test_a_limited_order_stays_passive_and_says_what_it_misses(grid):
    with pytest.warns(imor.AccuracyWarning) as caught:
        rom = imor.reduce(grid[0], band_hz=(1e6, 1e10), tol=1e-6, order=8, samples=3)
    assert any("allow a higher order" in str(warning.message) for warning in caught)
    assert rom.order <= 8
    assert not rom.report.converged
    assert rom.at(rom.parameters.by_name(rom.parameters.centre()[None])).is_passive()


def test_digits_that_stamping_loses_are_kept(load_file, tmp_path):
    """At 1 GHz the admittance of the capacitor is 10¹² times that of the inductor behind it."""
    deck = "* t\n.param l=20n\nC1 p a 100\nL1 a b {l}\nR1 b 0 3m\nR2 p a 1k\n"
    family, s = load_file(deck, ports=["p"], vary={"l": (1e-8, 4e-8)}), 2e9j * np.pi
    exact = 3e-3 + s * 2e-8 + 1 / (100 * s + 1e-3)
    rom = imor.reduce(family, band_hz=(1e3, 1e9), tol=1e-3)
    rom.save(tmp_path / "rom.imor")
    for model in (family, rom, imor.load(tmp_path / "rom.imor"), pickle.loads(pickle.dumps(rom))):
        assert_allclose(model.transfer(s, 2e-8), exact, rtol=1e-9)
    assert_allclose(np.ravel(rom.at(3e-8).polynomial), [3e-3, 3e-8], rtol=1e-6)


def test_a_stiff_line_is_projected_in_its_factored_form(load_file):
    """Milliohms beside a leak of 10¹² Ω; each capacitor has an area and an edge of its own."""
    cards = (
        f"R{k} n{k} n{k + 1} {{{(1e-3, 7, 20)[k % 3]}*rs}}\nC{k} n{k} 0 {{{k + 1}f*cs+{k % 7}f}}\n"
        for k in range(60)
    )
    deck = "* t\n.param rs=1 cs=1\n" + "".join(cards) + "Rl n60 0 1T\nCl n60 0 1f\n"
    ports = ["n0", "n1", "n60"]
    family = load_file(deck, ports=ports, vary={name: RANGES[name] for name in ("rs", "cs")})
    rom = imor.reduce(family, band_hz=(1e3, 1e9), tol=1e-3)
    assert (rom.report.converged, rom.report.passive, "form" in rom.report.details) == (True, True, True)
    assert rom.order < 25
    for mu in unseen(family.parameters, 2):
        full, reduced = load_file(deck, ports=ports, parameters=mu), rom.at(mu)
        assert network_error(full, reduced, np.geomspace(1e3, 1e9, 13)) < 1e-3
        assert_allclose(reduced.transfer(0), 1e12, rtol=1e-6)


def test_a_value_that_changes_the_index_is_named(load_file):
    family = load_file("* t\n.param c=1\nR1 p a 1\nC1 a 0 {c}\nR2 a 0 1\n", ports=["p"], vary={"c": (0, 1)})
    with pytest.raises(imor.StructureError, match=r"different at c = 0, in the equation of v\(a\)"):
        imor.reduce(family, band_hz=(1, 10))
