"""Decks on the compiled stepper, and the choice between it and the other ways."""

import numpy as np
import pytest
from circuits.decks.golden import golden_transient
from circuits.decks.grids import own_loads
from circuits.ngspice import needs_ngspice, run
from circuits.random_circuits import random_deck
from numpy.testing import assert_allclose

import imor
from imor._linalg.sparse.pencil import Pencil
from imor.circuits.decks import transients
from imor.circuits.decks.drive import drive_of
from imor.reduction.transient import TransientCosts, transient_costs
from imor.simulation.source_cards import from_spice
from imor.simulation.source_table import SourceTable


@pytest.fixture
def stepped(monkeypatch):
    """`transient`, kept to the compiled stepper."""

    def transient(circuit, **options):
        with monkeypatch.context() as patch:
            patch.setattr(transients, "transient_costs", lambda *_, **__: TransientCosts(0, np.inf, "asked"))
            return imor.transient(circuit, **options)

    return transient


def share_of_swing(result, exact):
    swing = np.abs(exact - exact[0]).max(axis=0)
    return (np.abs(result.y - exact).max(axis=0) / np.maximum(swing, 1e-3 * swing.max())).max()


@needs_ngspice
def test_loads_that_all_differ_are_stepped_at_once_and_agree_with_ngspice(load_file, monkeypatch):
    text = own_loads(18)
    monkeypatch.setattr(transients.DeckEquations, "parts", None)  # no split, so no attempt at a reduction
    result = imor.transient(load_file(text), probes=["v(n*)"])
    assert "reduction cannot pay with 324 different waveforms and 648 outputs" in result.summary
    theirs = run(text.replace(".tran 10p 2e-09", ".options reltol=1e-6\n.tran 10p 2n 0 0.5p"))["tran"]
    exact = np.array([np.interp(result.t, theirs["time"], theirs[name]) for name in result.output_names]).T
    assert share_of_swing(result, exact) < 1e-4


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("start", ["", ".ic v(n5)=2"])
def test_random_circuits_of_index_2_agree_with_exact_steps(load_file, stepped, seed, start):
    circuit = load_file(random_deck(seed, analyses=(start, ".tran 37.3n 9.9u 1u")))
    exact = imor.transient(circuit, probes=["v(*)", "i(v1)"], full=True, tol=1e-9)
    result = stepped(circuit, probes=["v(*)", "i(v1)"])
    assert "estimated error" in result.summary
    assert (np.abs(result.y - exact.y) <= 1e-4 * np.abs(exact.y).max(axis=0) + 1e-12).all()


def test_a_load_behind_an_inductor_sees_its_slope(load_file, stepped, backend):
    text = "choke\nI1 0 a PWL(0 0 1.03 2.06 2.5 2.06)\nL1 a b 3\nR1 b 0 1\n.tran 0.1 2\n"
    result = stepped(load_file(text), probes=["a"])
    assert_allclose(result.y[:, 0], np.where(result.t < 1.03, 6 + 2 * result.t, 2.06), atol=1e-9)


def test_a_start_from_uic_shares_its_charge(load_file, stepped, backend):
    text = "cv\nV1 a 0 4\nC1 a b 1\nC2 b 0 3\nR1 b 0 0.25\n.tran 0.1 1 uic\n"
    result = stepped(load_file(text), probes=["b"], tol=1e-7)
    assert_allclose(result.y[:, 0], np.exp(-result.t), atol=1e-7)


def test_ringing_faster_than_the_step_is_not_damped_away(load_file, stepped):
    result = stepped(load_file("lc\nL1 a 0 1 ic=2\nC1 a 0 1\n.tran 20 1000 uic\n"), probes=["i(L1)"])
    assert_allclose(result.y[:, 0], 2 * np.cos(result.t), atol=4e-4)


def test_a_long_line_is_stepped_and_echoes_its_pulse(load_file):
    """A matched source sees half its pulse at once, and the other half after twice the delay of 400 s."""
    cards = "".join(f"L{k} n{k} n{k + 1} 1\nC{k} n{k + 1} 0 1\n" for k in range(400))
    text = f"line\nV1 s 0 PWL(0 0 100 1)\nR1 s n0 1\n{cards}.tran 2 1200\n"
    result = imor.transient(load_file(text), probes=["n0"])
    assert result.order is None
    assert_allclose(result.y[[0, 200, 350, 600], 0], [0, 0.5, 0.5, 1], atol=5e-3)


def test_thousands_of_timings_rule_out_reduction_even_for_few_outputs():
    """Following them costs more than stepping the whole grid, which has 160,000 states."""
    model, t = imor.models.power_grid(283), np.linspace(0, 1e-8, 1001)
    random, pencil = np.random.default_rng(0), Pencil(model.E, model.A)

    def obstacle(count):
        times = t[np.sort(random.integers(1000, size=(count, 5)))]
        table = SourceTable.of_polylines(times, np.arange(5.0) % 2, np.zeros(count), np.ones(count))
        return transient_costs(pencil, table, t, 1e-11, 16, n_inductors=300, steady=True).obstacle

    assert not obstacle(8)
    assert "cannot pay with 8000 different waveforms" in obstacle(8000)


def test_the_table_of_a_deck_follows_its_cards(load_file):
    cards = {
        "pulse": [
            [1, 2, 0.3, 0.1, 0.2, 0.3, 1],
            [0, 3, 0.3, 0.1, 0.2, 0.3, 1],
            [0, 1, -0.2, 0, 0, 0.5, 1, 2],
        ],
        "pwl": [[0, 1, 1, 3, 2, 0], [0, 2, 1, 6, 2, 0], [0.5, 1, 0.5, 2], [1, 4]],
        "sin": [[1, 2, 3]],
    }
    cards["pulse"] += [[0, 1, 0, 1, 1, 1, 2.5], [0, 1, 1, 0.5, 0.5, 0.5]]
    listed = [(kind, numbers) for kind, rows in cards.items() for numbers in rows]
    lines = [f"I{k} 0 a {kind}({' '.join(map(str, numbers))})" for k, (kind, numbers) in enumerate(listed)]
    drive = drive_of(load_file("\n".join(["t", *lines, "R1 a 0 1"]))._deck.sources, 0.05, 4.0, {})
    assert len(drive.table) == 7  # one source is constant, and two pairs share their shapes
    for time in np.linspace(0.003, 4, 50):
        right = [from_spice(*card).with_defaults(0.05, 4.0)(np.array([time]))[0] for card in listed]
        assert_allclose(drive.offsets + drive.gains @ drive.table.at(time), right, atol=1e-12)


def test_ibmpg1t_in_full_matches_its_golden_file(data):
    result = imor.transient(imor.load(data / "netlists/ibmpg1t.spice.bz2"), full=True)
    assert np.abs(result.y - golden_transient(data)[2]).max() < 1e-4
