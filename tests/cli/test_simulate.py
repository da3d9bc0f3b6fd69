"""`imor simulate` as a user runs it."""

import csv
import re

import numpy as np
import pytest
from circuits.ngspice import needs_ngspice, run
from numpy.testing import assert_allclose

import imor
from imor.cli.main import main

RC = """rc
V1 in 0 DC 2 AC 1 90 PWL(0 0 0 1)
R1 in out 1k
C1 out 0 1u
.op
.ac dec 2 10 1k
.tran 0.5m 5m
.print tran v(out) v(in,out)
.print ac v(out) vdb(out) vp(out)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rc.cir").write_text(RC)
    (tmp_path / "ramp.csv").write_text("Ramp test\nZeit (ms);V1\n0;0\n1,5;1,5\n5;5\n")
    return tmp_path


def simulated(*arguments):
    assert main(["simulate", *map(str, arguments), "-o", "out.csv"]) == 0
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    if header[0] == "name":
        return {name: float(value) for name, value in rows}
    return dict(zip(header, np.array(rows, float).T, strict=True))


def ramp_response(t):
    return 1e3 * t + np.expm1(-1e3 * t)


def test_a_transient_comes_first_and_the_model_is_named(capsys):
    table = simulated("rc.cir")
    assert list(table) == ["time", "v(out)", "v(in,out)"]
    assert_allclose(table["time"], np.linspace(0, 5e-3, 11))
    assert_allclose(table["v(in,out)"], np.exp(-1e3 * table["time"]), rtol=1e-10)
    shown = capsys.readouterr()
    assert ".tran: full model of 3 states, since" in shown.out
    assert "also has .ac and .op" in shown.err


def test_an_ac_sweep_writes_the_parts_that_the_deck_prints():
    table = simulated("rc.cir", "--analysis", "ac")
    H = 1j / (1 + 2e-3j * np.pi * np.logspace(1, 3, 5))
    assert_allclose(table["re(v(out))"] + 1j * table["im(v(out))"], H, rtol=1e-10)
    assert_allclose(table["vdb(out)"], 20 * np.log10(np.abs(H)), rtol=1e-10)
    assert_allclose(table["vp(out)"], np.degrees(np.angle(H)), rtol=1e-10)


def test_without_a_file_only_the_table_goes_to_standard_output(capsys):
    assert main(["simulate", "rc.cir", "--analysis", "op"]) == 0
    assert capsys.readouterr().out == "name,value\nv(in),2\nv(out),2\n"


def test_probes_and_times_replace_those_of_the_deck():
    table = simulated("rc.cir", "--probe", "out", "i(C1)", "--step", "1ms", "--stop", "2m", "--full")
    assert list(table) == ["time", "v(out)", "i(C1)"]
    assert_allclose(table["i(C1)"], 1e-3 * np.exp(-np.arange(3.0)), rtol=1e-10)


@pytest.mark.parametrize("analysis", ["tran", "ac", "op"])
def test_each_analysis_is_drawn(folder, analysis):
    pytest.importorskip("matplotlib")
    simulated("rc.cir", "--analysis", analysis, "--probe", "out", "i(V1)", "--plot")
    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_drives_a_source_of_the_deck():
    table = simulated("rc.cir", "--input", "ramp.csv")
    assert_allclose(table["v(out)"], ramp_response(table["time"]), atol=1e-10)


@pytest.mark.parametrize("name", ["rom.imor", "full.mat"])
def test_a_table_drives_a_saved_model(name):
    system = imor.load("rc.cir", outputs=["v(out)"])
    (imor.reduce(system, order=1) if name == "rom.imor" else system).save(name)
    t, y = simulated(name, "--input", "ramp.csv").values()
    assert_allclose(t, [0, 1.5e-3, 5e-3])
    assert_allclose(y, ramp_response(t), atol=1e-10)
    t, y = simulated(name, "--input", "ramp.csv", "--step", "0.1m", "--stop", "4m").values()
    assert_allclose(y, ramp_response(np.linspace(0, 4e-3, 41)), atol=1e-10)


def test_a_model_starts_at_its_operating_point_if_it_has_one(folder, capsys):
    (folder / "level.csv").write_text("0,3\n2,3\n")
    imor.ReducedModel(A=[[-2.0]], B=[1.0], C=[1.0], output_names=["=y"]).save("lag.imor")
    assert_allclose(simulated("lag.imor", "--input", "level.csv")["'=y"], 1.5)
    imor.ReducedModel(A=[[0.0]], B=[1.0], C=[1.0]).save("integrator.imor")
    assert_allclose(simulated("integrator.imor", "--input", "level.csv")["y1"], [0, 6])
    assert "starts from rest" in capsys.readouterr().err


def test_an_operating_point_that_the_deck_does_not_ask_for_is_announced(folder, capsys):
    (folder / "script.cir").write_text("t\nI1 0 a 1\nR1 a 0 2\n.control\ntran 1 2\n.endc\n")
    assert simulated("script.cir") == {"v(a)": 2}
    assert "has no .tran, .ac or .op card" in capsys.readouterr().err


def test_a_card_that_cannot_run_stops_only_its_own_analysis(folder, capsys):
    (folder / "ramp.cir").write_text("t\nI1 0 a AC 1\nR1 a 0 2\n.tran 1m startup\n.ac list 5 1\n")
    assert main(["simulate", "ramp.cir"]) == 1
    assert "ramp.cir:4: .tran: startup is not supported" in capsys.readouterr().err
    assert_allclose(list(simulated("ramp.cir", "--analysis", "ac").values()), [[1, 5], [2, 2], [0, 0]])


def test_p_cards_in_admittance_form_give_the_y_matrix(folder):
    (folder / "series.sp").write_text("t\nP1 a 0 port=1 ac 1\nP2 b 0 port=2\nR1 a b 10\n.ac lin 1 1 1\n")
    assert simulated("series.sp", "--form", "admittance")["re(Y(P1,P2))"] == pytest.approx(-0.1)
    with pytest.raises(imor.InputError, match="the admittance form shorts the sources"):
        imor.transient(imor.load("series.sp", form="admittance"), stop=1)


def test_ports_make_a_netlist_a_model():
    table = simulated("rc.cir", "--ports", "out", "--band", "10:1k")
    Z = table["re(Z(out,out))"] + 1j * table["im(Z(out,out))"]
    assert_allclose(Z, 1e3 / (1 + 2e-3j * np.pi * table["frequency"]), rtol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rc.cir", "--probe", "otu"], "out"),
        (["rc.cir", "--stop", "1", "--band", "1:2"], "different analyses"),
        (["rc.cir", "-o", "rc.cir"], "is an input of this run"),
        (["rc.cir", "-o", "no/out.csv"], "no folder"),
        (["rc.cir", "--plot", "out.doc"], ".png"),
        (["rc.cir", "--tol", "2"], "below 1"),
        (["rc.cir", "--input", "rc.cir"], "holds no table"),
        (["rom.imor"], "--input TABLE.csv"),
        (["rom.imor", "--analysis", "ac"], "--band"),
        (["rom.imor", "--input", "ramp.csv", "--full"], "holds a reduced model"),
        (["rom.imor", "--input", "ramp.csv", "--probe", "y2"], "no output y2"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_earlier_output(folder, capsys, arguments, message):
    imor.ReducedModel(A=[[-1.0]], B=[1.0], C=[1.0]).save("rom.imor")
    (folder / "out.csv").write_text("earlier")
    assert main(["simulate", "-o", "out.csv", *arguments]) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert (folder / "out.csv").read_text() == "earlier"
    assert (folder / "rc.cir").read_text() == RC


def test_the_ltspice_deck_follows_its_closed_form(data):
    t, y = simulated(data / "netlists/ltspice_TRAN_latin1.net").values()
    assert_allclose(y[1:], 1 - 1e5 * np.expm1(1e-5) * np.exp(-1e3 * t[1:]), atol=1e-10)


def test_the_hspice_deck_follows_its_closed_form(data):
    """60 Ω charge 11 µF from 0.5 V, while the source rises by 1 V in 1 ms."""
    table, tau = simulated(data / "netlists/hspice_macro_statement.sp"), 60 * 11e-6
    t = table["time"][:101]
    assert_allclose(table["v(4)"][:101], 1e3 * (t - tau) + (0.5 + 1e3 * tau) * np.exp(-t / tau), atol=1e-10)


def test_the_peec_deck_sweeps_its_ports(data):
    table = simulated(data / "netlists/peec_two_port.sp.gz", "--band", "2G:2.5G", "--tol", "1e-6")
    own, mutual = [values[0] for name, values in table.items() if name.startswith("im(Z(")][:2]
    assert (own, mutual) == pytest.approx((-104.3864, -49.6229), abs=1e-4)


@needs_ngspice
def test_the_lowpass_deck_agrees_with_ngspice(data, folder):
    text = (data / "netlists/ngspice_lowpass.cir").read_text().replace(".OP\n", ".tran 10u 2m 0 0.2u\n")
    (folder / "lowpass.cir").write_text(text)
    theirs, ac = run(text), simulated("lowpass.cir", "--analysis", "ac")
    assert_allclose(ac["re(v(2))"] + 1j * ac["im(v(2))"], theirs["ac"]["v(2)"], rtol=1e-9)
    t, y = simulated("lowpass.cir", "--probe", "2").values()
    assert_allclose(y, np.interp(t, theirs["tran"]["time"], theirs["tran"]["v(2)"]), atol=1e-6)


@needs_ngspice
def test_the_chiplet_deck_agrees_with_ngspice(data, capsys):
    path = data / "netlists/chiplet_pdn/interposer1_tr.sp"
    ours = simulated(path)
    assert "reduction cannot pay with 287 different waveforms" in capsys.readouterr().out
    text = re.sub(r"\.tran .*", ".tran 10p 10n 0 2p", path.read_text())
    theirs, t = run(text, folder=path.parent, timeout=600)["tran"], ours.pop("time")
    y = np.array([np.interp(t, theirs["time"], theirs[name.lower()]) for name in ours])
    assert np.abs(list(ours.values()) - y).max() < 1e-3 * np.ptp(y, axis=1).max()


def test_a_table_drives_a_source_of_zero_volts(folder):
    """V2 is the deck's only input, so by its place the column would drive that."""
    (folder / "idle.cir").write_text("idle\nV1 in 0 0\nV2 b 0 2\nV3 out meter 0\nR1 in out 1\nR2 b meter 1\n")
    result = simulated("idle.cir", "--input", "ramp.csv", "--probe", "out")
    assert_allclose(result["v(out)"], 1 + 500 * result["time"])
    circuit = imor.load("idle.cir")
    assert_allclose(imor.transient(circuit, stop=1, probes=["out"], sources={"v1": imor.DC(4)}).y, 3)
    (drop,) = imor.ir_drop(circuit, scenarios=[{"V1": imor.DC(4)}])
    assert drop.nominal[drop.nodes.index("out")] == pytest.approx(3)
    assert main(["drop", "idle.cir", "--stop", "5m", "--scenario", "ramp.csv", "--limit", "4.9"]) == 3
    assert list(circuit._deck.sources.names) == ["V2"]
