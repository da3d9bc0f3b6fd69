"""The published netlists and their known answers."""

import re

import numpy as np
import pytest
from circuits.solving import solve
from scipy.sparse.csgraph import connected_components

import imor
from imor._files import read_text
from imor.analysis.error import relative_error


def test_the_peec_two_port(data):
    circuit = imor.load(data / "netlists/peec_two_port.sp.gz")
    Z = circuit.transfer(2j * np.pi * 2e9)
    assert Z[0].imag == pytest.approx([-104.3864, -49.6229], abs=5e-5)
    assert (Z[0].real > 1e-8).all() and (Z[0].real < 3e-8).all()
    assert imor.decouple(circuit).n_differential == 604
    rom = imor.reduce(circuit, band_hz=(5e8, 1e10), tol=1e-4)
    assert rom.order <= 72 and rom.is_stable() and rom.is_passive()
    s = 2j * np.pi * np.linspace(5e8, 1e10, 24)
    assert np.max(relative_error(circuit.transfer(s), rom.transfer(s))) <= 1e-4


def test_the_ibm_grid_at_dc(data):
    circuit = imor.load(data / "netlists/ibmpg1.spice.bz2")
    rows = [line.split() for line in read_text(data / "netlists/ibmpg1.solution.bz2").splitlines()]
    golden = {f"v({name})": float(volts) for name, volts in rows if name != "G"}
    ours = dict(zip(circuit._deck.probes(["v(*)"]).names, solve(circuit, "v(*)"), strict=True))
    assert ours.keys() == golden.keys()
    assert max(abs(ours[name] - volts) for name, volts in golden.items()) < 1e-5


def test_the_transient_ibm_grid(data):
    circuit = imor.load(data / "netlists/ibmpg1t.spice.bz2")
    assert (circuit.order, circuit.n_outputs) == (54_265, 20)
    (pulses,) = circuit._deck.sources.shapes
    assert len(pulses.columns) == 10_774 and len(np.unique(pulses.arguments[:, 2:], axis=0)) == 25


def test_the_hspice_deck(data):
    circuit = imor.load(data / "netlists/hspice_macro_statement.sp")
    assert circuit.output_names[-1] == "v(4)"
    assert circuit.transfer(1e3)[-1, 0] == pytest.approx(1 / (1 + 1e3 * 11e-6 * 60))


@pytest.mark.parametrize("name", ["45_gcd.spef", "simple.spef"])
def test_each_net_has_its_stated_capacitance(data, name):
    """The total on a *D_NET line counts each coupling capacitor once."""
    path = data / "netlists" / name
    text, whole = read_text(path), imor.load(path)
    unit = {"PF": 1e-12, "FF": 1e-15}[re.search(r"\*C_UNIT 1 (\w+)", text)[1]]
    nets = re.findall(r"\*D_NET (\S+) (\S+)\s+\*CONN\s+\*[PI] (\S+)", text)
    parts = connected_components(whole.A)[1]
    for _, total, pin in nets:
        on_net = parts == parts[whole._deck.probes([pin]).C.indices[0]]
        assert on_net @ whole.E @ on_net == pytest.approx(float(total) * unit, rel=1e-4, abs=0)
    alone = imor.load(path, nets=[nets[0][0]])
    assert alone.E.sum() == pytest.approx(float(nets[0][1]) * unit, rel=1e-4, abs=0)
