"""Decks against closed forms, IBM's golden files and a real ngspice."""

import re

import numpy as np
import pytest
from circuits.decks.golden import golden_solution, golden_transient
from circuits.ngspice import needs_ngspice, run
from circuits.random_circuits import random_deck
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

import imor
from imor.circuits.decks.analyses import ac_sweep, operating_point
from imor.reduction import transient as reducer

FINE = ".options reltol=1e-7 trtol=1 method=gear"


@pytest.fixture
def always_reduce(monkeypatch):
    """Lets a circuit that is too small to gain by it be reduced all the same."""
    monkeypatch.setattr(reducer, "_affordable", lambda parts, *_: parts.n_differential + 50)


def grid_deck(tmp_path, ports, k=20):
    imor.models.write_power_grid(tmp_path / "grid.sp", k, ports=ports, loads=40)
    return (tmp_path / "grid.sp").read_text()


def error(result, exact):
    return (np.abs(result.y - exact.y).max(axis=0) / np.ptp(exact.y, axis=0)).max()


def gap_to_ngspice(result, theirs):
    """The largest difference, as a share of each output's size. ngspice looks backward at a corner."""
    names = [name.lower() for name in result.output_names]
    y = np.array([np.interp(result.t, theirs["time"], theirs[name]) for name in names]).T
    return (np.abs(result.y - y)[1:].max(axis=0) / np.maximum(np.abs(y).max(axis=0), 1e-9)).max()


def test_ibmpg1t_matches_its_golden_file_through_a_reduced_model(data):
    nodes, t, volts = golden_transient(data)
    result = imor.transient(imor.load(data / "netlists/ibmpg1t.spice.bz2"))
    assert result.output_names == tuple(f"v({node})" for node in nodes)
    assert result.y.shape == (1001, 20)
    assert_allclose(result.t, t, rtol=1e-9)
    assert np.abs(result.y - volts).max() < 1e-4
    assert result.order < 400


def test_ibmpg1_has_the_printed_dc_solution(data):
    printed = golden_solution(data)
    names, volts = operating_point(imor.load(data / "netlists/ibmpg1.spice.bz2"))
    ours = dict(zip(names, volts, strict=True))
    assert len(ours) == len(printed)
    found = np.array([ours[f"v({node})"] for node in printed])
    last_digit = np.array([10.0 ** (int(text.partition("e")[2]) - 5) for text in printed.values()])
    gaps = np.abs(found - np.array(list(printed.values()), float))
    assert gaps.max() < 1e-5
    # The file is itself off by up to 1.4 units of its sixth digit on the ground net: see the next test.
    assert (gaps / last_digit).max() < 1.5


def test_ibmpg1_agrees_with_a_plain_sparse_solve(data):
    circuit = imor.load(data / "netlists/ibmpg1.spice.bz2")
    x = spsolve(-circuit.A.tocsc(), circuit.B @ circuit._deck.sources.dc)
    assert_allclose(operating_point(circuit)[1], circuit._deck.probes(["v(*)"]).C @ x, atol=1e-10)


@pytest.mark.parametrize("probes", [["p1", "p2", "v(p3,p4)"], None, ["v(m1_*)"]], ids=["few", "some", "many"])
@pytest.mark.parametrize("index", [1, 2])
def test_a_reduced_grid_meets_its_tolerance_from_either_side(
    tmp_path, load_file, always_reduce, probes, index
):
    extra = "Cf m1_3_3 a 1p\nRf a m1_4_4 2\nCg b c 1p\nRb b m1_5_5 1\nRc c 0 1\n.ic v(a)=0.9\n"
    text = grid_deck(tmp_path, 12 if index == 2 else 1).replace(".tran", extra + ".tran")
    if index == 1:
        text = text.replace("v(p1)", "v(p1) v(m2_1_*)")
        probes = probes and [name.replace("p2", "a").replace("p3,p4", "b,c") for name in probes]
    else:
        text = text.replace(".tran", "Ip p2 0 PULSE(0 1m 1n 1n 1n 1n 5n)\n.tran")
    circuit = load_file(text)
    assert imor.decouple(circuit).index == index
    exact = imor.transient(circuit, probes=probes, full=True)
    assert exact.order is None
    for tol in (1e-2, 1e-5):
        result = imor.transient(circuit, probes=probes, tol=tol)
        assert result.order
        assert error(result, exact) <= tol
        assert result.estimated_error <= tol


@pytest.mark.parametrize(
    "cards", ["L2 c 0 4\nK1 L1 L2 1", "L2 c 0 0.25\nK1 L1 L2 1", "C2 c d 1\nC3 d 0 -3\nR4 d 0 -1\nR5 c b 9"]
)
@pytest.mark.filterwarnings("ignore:.*(C3|R4) is negative")
def test_an_ideal_transformer_or_a_negative_capacitor_is_reduced(load_file, always_reduce, cards):
    text = f"x\nV1 a 0 SIN(0 1 0.3)\nR1 a b 1\nC1 b 0 1\nL1 b 0 1\nR3 c 0 2\n{cards}\n.tran 0.1 5\n"
    result = imor.transient(load_file(text), probes=["b", "c"])
    assert result.order
    assert error(result, imor.transient(load_file(text), probes=["b", "c"], full=True)) < 1e-10


def test_the_full_model_takes_over_where_no_reduced_one_settles(tmp_path, load_file, monkeypatch):
    monkeypatch.setattr(reducer, "_affordable", lambda *_: 14)
    circuit = load_file(grid_deck(tmp_path, 2))
    result = imor.transient(circuit, tol=1e-9)
    assert result.order is None
    assert "no model of up to 14 states meets tol" in result.summary
    assert error(result, imor.transient(circuit, full=True)) < 1e-9


def test_a_small_circuit_is_simulated_in_full_and_says_so(load_file):
    result = imor.transient(
        load_file("rc\nV1 in 0 PWL(0 0 0 1)\nR1 in out 1k\nC1 out 0 1u\n.tran 0.3m 5m 1m\n")
    )
    assert "full model of 3 states, since its differential part, of order 1, is too small" in result.summary
    assert_allclose(result.t, [*np.arange(1, 5, 0.3) * 1e-3, 5e-3])
    assert_allclose(result.y[:, result.output_names.index("v(out)")], -np.expm1(-1e3 * result.t), atol=1e-12)


def test_the_operating_point_is_the_default_start(load_file):
    text = "rc\nV1 in 0 DC 7 SIN(2 1 1k 1m 0 90)\nR1 in out 1k\nR2 out 0 2k\nC1 out 0 1u\n.tran 0.1m 1m\n"
    assert_allclose(imor.transient(load_file(text), probes=["out"]).y, 2, rtol=1e-12)
    assert operating_point(load_file(text), ["out"])[1] == pytest.approx([14 / 3])


@pytest.mark.parametrize(
    "cards",
    [
        ".ic v(a)=3\n.tran 0.1 2",
        ".ic v(a)=3\n.tran 0.1 2 uic",
        ".dcvolt a 3\n.tran 0.1 2",
        "C2 a 0 0.5 ic=6\nC3 a 0 -0.5\n.tran 0.1 2 uic",
    ],
)
def test_an_initial_voltage_decays(load_file, cards):
    result = imor.transient(load_file(f"rc\nI1 0 a 1\nR1 a 0 1\nC1 a 0 1\n{cards}\n"), probes=["a"])
    assert_allclose(result.y[:, 0], 1 + 2 * np.exp(-result.t), atol=1e-12)


@pytest.mark.parametrize("start", ["", "uic"])
def test_an_initial_current_decays(load_file, start):
    text = f"rl\nV1 a 0 1\nR1 a b 1\nL1 b 0 2\n.ic I(L1)=3\n.tran 0.1 2 {start}\n"
    result = imor.transient(load_file(text), probes=["i(L1)", "b"])
    assert_allclose(result.y, [1, 0] + np.outer(np.exp(-result.t / 2), [2, -2]), atol=1e-12)


def test_a_sine_of_ltspice_rests_after_its_cycles(load_file):
    sources = "I1 0 a SINE(0 1 1 0.5 0 0 1.25)\nI2 0 b SINE(1 2 1 0 0 90 0)"
    result = imor.transient(load_file(f"burst\n{sources}\nC1 a 0 1\nR1 b 0 1\n.tran 0.1 3 uic\n"))
    angle = 2 * np.pi * np.clip(result.t - 0.5, 0, 1.25)
    assert_allclose(result.y[:, 0], (1 - np.cos(angle)) / (2 * np.pi), atol=1e-10)
    assert_allclose(result.y[:, 1], 1 + 2 * np.cos(2 * np.pi * result.t), atol=1e-10)


def test_a_pulse_without_width_or_period_is_not_taken_for_a_step_in_silence(load_file):
    with pytest.warns(imor.ImorWarning, match="file.txt:2: V1: a PULSE of width 0 falls"):
        result = imor.transient(load_file("spike\nV1 a 0 PULSE(0 1 0 1 1 0 0)\nR1 a 0 1\n.tran 1 3\n"))
    assert_allclose(result.y[:, 0], [0, 1, 0, 0], atol=1e-12)


def test_a_deck_needs_no_source(load_file):
    result = imor.transient(load_file("lc\nL1 a 0 1 ic=2\nC1 a 0 1\n.tran 1 50 uic\n"), probes=["i(L1)"])
    assert_allclose(result.y[:, 0], 2 * np.cos(result.t), atol=1e-11)


def test_uic_shares_charge_in_a_loop_of_capacitors_and_a_source(load_file):
    text = "cv\nV1 a 0 4\nC1 a b 1\nC2 b 0 3\nR1 b 0 0.25\n.tran 0.1 1 uic\n"
    result = imor.transient(load_file(text), probes=["a", "b"])
    assert_allclose(result.y, np.column_stack([np.full(11, 4), np.exp(-result.t)]), atol=1e-12)


def test_ic_on_a_node_that_a_source_fixes(load_file):
    text = "rc\nV1 in 0 1\nR1 in a 1\nC1 a 0 1\n.ic v(a)=3 v(in)={}\n.tran 0.1 2\n"
    result = imor.transient(load_file(text.format(1)), probes=["a"])
    assert_allclose(result.y[:, 0], 1 + 2 * np.exp(-result.t), atol=1e-12)
    with pytest.warns(imor.ImorWarning, match=r"v\(in\) = 5, but sources and inductors fix it at 1"):
        assert_allclose(imor.transient(load_file(text.format(5)), probes=["a"]).y, result.y, atol=1e-12)


def test_a_source_takes_another_waveform(load_file):
    circuit = load_file("r\nV1 a 0 SIN(0 1)\nI1 0 b 2\nR1 a b 1\nR2 b 0 1\n")
    result = imor.transient(circuit, probes=["b", "i(I1)"], stop=1, sources={"v1": imor.PWL([0, 1], [2, 4])})
    assert_allclose(result.y, np.column_stack([2 + result.t, np.full(1001, 2)]), atol=1e-12)


def test_a_long_sweep_of_a_large_circuit_goes_through_a_reduced_model(tmp_path, load_file):
    circuit = load_file(grid_deck(tmp_path, 1, k=33).replace(".tran", "Iac 0 p1 AC 1 30\n.tran"))
    hertz = np.geomspace(1e7, 1e10, 90)
    _, phasors, summary = ac_sweep(circuit, hertz, ["p1"])
    assert summary.startswith("reduced model")
    assert_allclose(phasors[::9], ac_sweep(circuit, hertz[::9], ["p1"], full=True)[1], rtol=1e-4)


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        ("C2 a b 1\nC3 b 0 1\n.tran 1 2", {}, r"node b"),
        (
            "V2 c 0 PULSE(0 1 0 -1)\nR2 c 0 1\n.tran 1 2",
            {},
            r"file.txt:4: V2: PULSE: rise must not be negative",
        ),
        ("G1 0 a a 0 1\nC1 a 0 1\n.tran 1 2", {}, "pole at s = 0"),
        ("", {}, "has no .tran card"),
        (".ic i(R1)=1\n.tran 1 2", {}, "file.txt:4: .ic: there is no inductor R1"),
        ("", {"stop": 1.0, "step": 1e-12}, "more than 20,000,000 output times"),
        (".tran 1 2", {"probes": ["vdb(a)"]}, "only an AC analysis"),
        (".tran 1 2", {"probes": "a"}, "must be a list"),
        (".tran 1 2", {"sources": {"I11": imor.DC(1)}}, "no source I11.*I1"),
    ],
)
def test_a_deck_that_cannot_run_says_why(load_file, cards, options, message):
    with pytest.raises(imor.ImorError, match=message):
        imor.transient(load_file(f"r\nI1 0 a PWL(0 0 1 1)\nR1 a 0 1\n{cards}\n"), **options)


@needs_ngspice
@pytest.mark.parametrize("seed", range(8))
def test_random_circuits_agree_with_ngspice(load_file, seed):
    # No output time falls on a corner, where a current that follows a derivative has two values.
    text = random_deck(seed, analyses=(FINE, ".tran 37.3n 9.9u 0 1n"))
    theirs = run(text)["tran"]
    names = [name for name in theirs if re.fullmatch(r"v\(\w+\)|i\([vl]\d+\)", name)]
    circuit = load_file(text)
    assert imor.decouple(circuit).index == 2
    assert gap_to_ngspice(imor.transient(circuit, probes=names), theirs) < 1e-4


@needs_ngspice
@pytest.mark.parametrize("seed", range(2))
def test_reduced_random_circuits_agree_with_ngspice(load_file, always_reduce, seed):
    text = random_deck(seed, nodes=80, analyses=(FINE, ".ic v(n5)=2", ".tran 37.3n 9.9u 0 1n"))
    result = imor.transient(load_file(text), probes=["v(n1)", "v(n5)", "i(v1)"])
    assert result.order
    assert gap_to_ngspice(result, run(text)["tran"]) < 1e-4


@needs_ngspice
def test_the_defaults_of_waveforms_are_those_of_ngspice(load_file):
    waveforms = [
        "PULSE(0 1)",
        "PULSE(1 2 1 0 0 2 5)",
        "SIN(0 1)",
        "SIN(1 1 0 2 0.1 90)",
        "EXP(0 1)",
        "EXP(0 1 2 1)",
    ]
    waveforms += ["PWL(1 0 2 1 3 0) r=1 td=1", "PULSE(0 1 -1 2 2 1 6)", "PULSE(0 1 0 1 1 1 4 2)"]
    waveforms += ["PWL(0 0 1 1 2 0) r=-1"]
    cards = "".join(f"V{k} a{k} 0 {w}\nR{k} a{k} b{k} 1\nC{k} b{k} 0 0.1\n" for k, w in enumerate(waveforms))
    text = f"defaults\n{cards}{FINE}\n.tran 0.25 12 0 1m\n.end\n"
    assert gap_to_ngspice(imor.transient(load_file(text), probes=["v(b*)"]), run(text)["tran"]) < 1e-4
