"""Libraries, .if blocks, geometry and options, against ngspice where it reads them and else by hand."""

import numpy as np
import pytest
from circuits import ngspice
from circuits.solving import solve

import imor
from imor.cli.main import main

SWITCHED = """
.subckt part p q kind=0
.if (kind == 1)
R1 p q 1
.elseif (kind > 1 && kind < 4)
.if (kind = 2)
R1 p q 10
.else
R1 p m 20
C1 m q 1
.endif
.else
R1 p q 100
.endif
.ends
.subckt pair p q first=0
X1 p m part kind={first}
X2 m q part kind={first+1}
.ends
"""
IN_NGSPICE = [
    "R1 a 0 m1 l=10u w=2u\n.model m1 r rsh=100 narrow=0.5u short=1u",
    "R1 a 0 m1 l=10u w=2u m=2\n.model m1 r rsh=100 dw=0.5u dlr=1u r=7 tc1=0.01\n.temp 50",
    "R1 a 0 m1 w=1u\n.model m1 r rsh=100",
    "R1 a 0 m1\n.model m1 r rsh=100 defw=1u l=3u",
    "R1 a 0 3 m1 l=10u w=2u\n.model m1 r rsh=100",
    "R1 a 0 m1\n.model m1 res r=7",
    "R1 a 0 m1 l=10 w=2\n.model m1 r rsh=100 narrow=0.5u\n.option scale=1u",
    "R1 a 0 1 tce=1\n.temp 37",
    "R1 a 0 1 tc1=0.1 bv_max=3\n.temp 47\n.option temp=37",
    "R1 a 0 1 ac=3 m=2 scale=5 tc1=0.1 dtemp=10",
    "R1 a 0 9\nC1 a 0 m1 l=10 w=2\n.model m1 c cj=0.01 cjsw=0.001 narrow=0.5 short=1",
    "R1 a 0 9\nC1 a 0 m1 l=10 w=2\n.model m1 c cj=0.01 del=0.25",
    "R1 a 0 9\nC1 a 0 m1 l=10 w=2\n.model m1 c di=4 thick=1e-9",
    "R1 a 0 9\nC1 a 0 m1 l=10\n.model m1 c cj=1 cap=2",
    "L1 a 0 1 m=2\nX1 a s\n.subckt s p\nL1 p 0 3\n.ends\n.option rseries=2",
    ".param k=1\n.if (k > 1)\nD1 a 0 d\n.model d d\n.elseif (k)\nR1 a 0 2\n.else\nR1 a 0 3\n.endif",
    SWITCHED + "X1 a b pair\nX2 b c pair first=2\nX3 c d pair first=1\nX4 d 0 part kind=1\nR9 b d 1k",
]


@ngspice.needs_ngspice
@pytest.mark.parametrize("cards", IN_NGSPICE)
def test_the_same_as_in_ngspice(load, cards):
    deck = f"I1 0 a ac 1\n{cards}\n.ac lin 1 0.1 0.1\n.end\n"
    theirs = ngspice.run(f"title\n{deck}")["ac"]["v(a)"][0]
    assert solve(load(deck), "a", hertz=0.1) == pytest.approx(theirs, rel=1e-9)


def ohms(load, cards, **options):
    return load(cards, "a", **options).transfer(0)[0, 0].real


def test_a_branch_may_hold_parameters_models_and_subcircuits(load):
    branch = ".param r={0}\n.model m r rsh={0}\n.subckt s p\nR1 p 0 m l=1 w=1\n.ends\n"
    cards = f".param fast=0\n.if (fast)\n{branch.format(2)}.else\n{branch.format(8)}.endif\nX1 a s\nR1 a 0 r"
    assert ohms(load, cards) == pytest.approx(4)
    assert ohms(load, cards, parameters={"fast": 1}) == pytest.approx(1)


def test_a_block_may_end_a_recursion(load):
    line = ".subckt line p q\n.if (n > 1)\nX1 p m line n={n-1}\nR1 m q 1\n.else\nR1 p q 1\n.endif\n.ends\n"
    assert ohms(load, line + "X1 a 0 line n=7") == pytest.approx(7)
    with pytest.raises(imor.TooLargeError, match="64 levels"):
        load(line + "X1 a 0 line n=1e9")


def test_the_subcircuit_that_is_read_decides_its_blocks(load):
    assert load(SWITCHED, parameters={"first": 1}).transfer(0) == pytest.approx(11)


@pytest.mark.parametrize(
    "fault",
    [
        ".param lonely",
        ".model m",
        ".func f",
        ".if (1)",
        ".endif",
        "Q1 p p p npn",
        "X1",
        "R1 p 0 1\nR1 p 0 1",
        ".bogus",
    ],
)
def test_a_fault_in_an_unused_subcircuit_does_not_count(load, fault):
    library = f".subckt bad p p r=\n{fault}\n.ends\n.subckt bad p\n.ends\n.subckt good p\nR1 p 0 5\n.ends\n"
    assert ohms(load, library + "X1 a good") == pytest.approx(5)
    assert load(library, subcircuit="good").transfer(0) == pytest.approx(5)
    with pytest.raises(imor.NetlistError, match="holds the subcircuits bad, good"):
        load(library)


@pytest.mark.parametrize(
    "call",
    [
        "gauss(5,0.1,3)",
        "agauss(5,1,3)",
        "unif(5,1)",
        "aunif(5,1)",
        "limit(5,1)",
        "mc(5,0.1)",
        "5+flat(1)",
        "10*rand()",
    ],
)
def test_a_random_function_has_its_nominal_value(load, call):
    with pytest.warns(imor.ImorWarning, match=r"deck.sp:2: R1: \w+\(...\) is random") as caught:
        assert ohms(load, f"R1 a b {{{call}}}\nR2 b 0 {{1+{call}}}") == pytest.approx(11)
    assert len(caught) == 1


@pytest.mark.parametrize("word", ["R1:R", "temp", "V1", "i(X1)", "v(R1)", "{2*v(b)}", "@r1[p]"])
def test_a_word_that_cannot_be_printed_is_left_out(load, word):
    with pytest.warns(imor.ImorWarning, match="deck.sp:8: .* is left out"):
        circuit = load(
            f"V1 a 0 1\nR1 a b 1\nX1 b s\n.subckt s p\nR1 p 0 3\n.ends\n.print dc b {word} V1#branch"
        )
    assert circuit.transfer(0)[:, 0] == pytest.approx([0.75, -0.25])


@pytest.mark.parametrize("cards", [".ac lin 1 1k 1k", ".ac lin 1 1k 1k\n.op"])
@pytest.mark.parametrize(("flag", "volts"), [("ac", 0.25), ("op", 1.0)])
def test_each_analysis_has_its_own_resistance(tmp_path, cards, flag, volts):
    deck, table = tmp_path / "deck.cir", tmp_path / "out.csv"
    deck.write_text(f"title\nV1 a 0 1 ac 1\nR1 a b 0 ac=3k\nR2 b 0 1k\n{cards}\n")
    assert main(["simulate", str(deck), "--analysis", flag, "--probe", "vr(b)", "-o", str(table)]) == 0
    assert float(table.read_text().split(",")[-1]) == pytest.approx(volts)


def test_ic_is_the_current_of_all_the_copies_on_its_card(load):
    flux = load("L1 a 0 1m ic=1m m=2\nR1 a 0 1")._deck.initial_charge()[-1]
    assert flux == pytest.approx(0.5e-3 * 1e-3)


@pytest.mark.parametrize("mark", [".options timeint reltol=1e-4", ".preprocess replaceground true"])
def test_a_deck_for_xyce_is_read_as_xyce_reads_it(load, mark):
    assert ohms(load, "R1 a 0 {log(100)}") == pytest.approx(np.log(100))
    assert ohms(load, f"{mark}\nR1 a 0 {{log(100)}}") == pytest.approx(2)
    assert ohms(load, f"{mark}\nR1 a 0 m 3\n.model m r r=2") == pytest.approx(6)
    assert ohms(load, f"{mark}\nR1 a 0 m l=9u w=3u\n.model m r rsh=10 narrow=1u") == pytest.approx(40)
    assert ohms(load, f"{mark}\nR1 a 0 {{9+pwr(-2,3)}}") == pytest.approx(1)
    with pytest.warns(imor.ImorWarning, match="R1: has no value, so it is 1000 Ω"):
        assert ohms(load, f"{mark}\nR1 a 0 m\n.model m r r=2 rsh=10") == pytest.approx(2000)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("V1 a 0 PULSE(0 1 0 0 1n 5n)", "V1: a time of 0"),
        ("V1 a 0 PULSE(0 1 0 1n 1n 5n)\nI1 a 0 EXP(0 1 0 1n 5n 1n)", "I1: a time of 0"),
        ("I1 a 0 1\nC1 a 0 1 ic=2\n.op", "C1: ic= has no effect"),
    ],
)
def test_a_deck_for_xyce_is_told_where_it_runs_as_in_ngspice(load, cards, message):
    load(f"R1 a 0 1\n{cards}")
    with pytest.warns(imor.ImorWarning, match=message):
        load(f"R1 a 0 1\n{cards}\n.options timeint reltol=1e-4")


@pytest.mark.parametrize("form", ["impedance", "admittance"])
def test_a_negative_resistor_is_named_if_it_gives_out_power(load, form):
    load("R1 a b 1\nR2 b 0 1\nR3 b 0 -2", "a", form=form)
    with pytest.warns(imor.ImorWarning, match="deck.sp:4: R3 is negative. The conductance matrix"):
        load("R1 a b 1\nR2 b 0 1\nR3 b 0 -0.3", "a", form=form)


def test_the_preprocessing_of_xyce(load):
    cards = "R1 a ground 1\nR2 ground b 2\nR3 b 0 4\n"
    assert ohms(load, cards + ".preprocess replaceground false") == pytest.approx(7)
    assert ohms(load, "R1 a ground 1\nR2 ground 0 2\n.preprocess replaceground true") == pytest.approx(1)
    looped = load("I1 0 a 1\nR1 a 0 2\nV1 a a PULSE(0 1)\n.preprocess removeunused c,v")
    assert looped.input_names == ("I1",) and solve(looped, "a") == pytest.approx(2)


def test_the_temperatures_of_a_pspice_model(load):
    model = "R1 a 0 m 1\n.model m res r=2 tc1=0.1 t_measured=20 "
    assert ohms(load, model + "t_abs=30") == pytest.approx(4)
    assert ohms(load, model + "t_rel_global=13") == pytest.approx(6)
