"""A deck with open parameters is, at every value, the deck that is read with those numbers."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imor
from imor.circuits.varied.columns import Columns

VARY = {"rs": (0.05, 0.2), "cs": (1, 3)}
HEAD = "* a deck\n.param rs=0.1 cs=2\nRa p a {rs}\nCa a 0 {cs*1n}\nRb b 0 5\nLb a b 1n\n"
S = 2j * np.pi * np.array([0, 1e6, 1e8, 1e9])


def many(card, count=100):
    return "".join(card.format(k=k, size=1 + k / 7) + "\n" for k in range(count))


#: Cards, and the dependences that they add to E and to A.
CARDS = {
    "scaled": (many("R{k} a b {{rs*{size}*50}}\nC{k} b 0 {{{size}*cs*1p}}"), [], []),
    "area and edge": (many("C{k} b 0 {{cs*{size}*1p + rs*1p/{size} + 1f}}"), ["rs"], []),
    "resistors with an offset": (many("R{k} a b {{10 + rs*{size}}}"), [], ["rs"]),
    "a shared sum": (many("R{k} a b {{{size}*(10 + 30*rs)}}"), [], ["1/(1 + 3*rs)"]),
    "products": ("R1 a 0 {rs*cs**2*100}\nC1 b 0 {1n*sqrt(cs)/rs}\n", ["cs**0.5/rs"], ["1/cs**2/rs"]),
    "functions": (
        ".func f(x)={exp(-x)}\nC1 b 0 {1n*f(rs)}\nR1 a 0 {max(cs,2)}\nR2 b 0 {2**cs}\n",
        ["exp(-1*rs)"],
        ["1/max(cs, 2)", "1/((2)**(cs))"],
    ),
    "subcircuits": (
        ".subckt cell x y w=1 r={rs}\nR1 x m {r/w}\nC1 m y {cs*w*1p}\n.ends\n"
        "X1 a 0 cell w=2\nX2 b 0 cell r=3\nX3 a b cell r={cs} m=2\nX4 b 0 cell w=4 m={cs}\n",
        ["cs**2"],
        ["1/cs", "cs/rs"],
    ),
    "couplings": (
        "L1 a c {cs*1n}\nL2 c 0 {cs*2n}\nL3 b d 1n\nR3 d 0 1\nK1 L1 L2 0.3\nK2 L1 L3 {rs}\n",
        ["cs**0.5*rs"],
        [],
    ),
    "parasitics": (
        "C1 b 0 1n rser={rs} lser={cs*1p} cpar={rs*1p}\nL1 a 0 1u rser={cs} rpar={1k*rs}\n",
        ["rs"],
        ["rs", "cs"],
    ),
    "temperature": (".temp {27+10*cs}\nR1 a 0 10 tc1=0.01\nR2 b 0 30 tc1=0.01\n", [], ["1/(1 + 0.1*cs)"]),
    "a model": (".model poly r rsh={100*rs}\nR1 a 0 poly l=10u w=1u\nR2 b 0 poly l=3u w=1u\n", [], []),
    "controlled sources": (
        "G1 b 0 a 0 {rs}\nE1 c 0 a 0 {cs}\nV1 c d 0\nR1 d b 10\nF1 a 0 V1 {rs/2}\nH1 e 0 V1 {cs}\nR2 e a 9\n",
        [],
        ["rs", "cs"],
    ),
    "a tiny resistor": ("R1 b c {rs*1u}\nC1 c 0 1n\n", [], ["rs"]),
    "a fixed choice": (".param fast=1\nR1 b 0 {fast > 0 ? 20*rs : cs}\n", [], []),
}


@pytest.mark.parametrize("name", CARDS)
def test_a_term_for_each_dependence_gives_the_deck_at_any_value(load_file, name):
    cards, in_E, in_A = CARDS[name]
    family = load_file(HEAD + cards, ports=["p", "b"], vary=VARY)
    assert set(family.E) == {"1", "cs", *in_E}
    assert set(family.A) == {"1", "1/rs", *in_A}
    for mu in ({"rs": 0.07, "cs": 2.9}, {"rs": 0.19, "cs": 1.1}):
        circuit = load_file(HEAD + cards, ports=["p", "b"], parameters=mu)
        for model in (family, pickle.loads(pickle.dumps(family))):  # by its elements, and by its terms
            assert_allclose(model.transfer(S, mu), circuit.transfer(S), rtol=1e-9)
        assert family.at(mu).ports == circuit.ports


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("R7 a 0 {rs > 0.1 ? 1 : 2}\n", r":7: R7: its value is not affine"),
        ("C7 a 0 {1n*floor(cs)}\n", "C7: its value is not affine"),
        (many("C{k} b 0 {{1p*exp({size}*rs)}}"), r"C\d+: its value is not affine"),
        ("R7 a 0 {rs - 0.1}\n", "R7: its resistance reaches zero"),
        (".if (cs > 2)\nR7 a 0 1\n.endif\n", r":7: .*not decide a block"),
        (
            ".subckt s x c=1\n.if (c > 2)\nR7 x 0 1\n.else\nR8 x 0 1\n.endif\n.ends\nX1 a s c={cs}\n",
            r"X1.R[78]: it comes or goes",
        ),
        ("R7 a 0 1 ac=2\n", "R7: ac="),
    ],
    ids=range(7),
)
@pytest.mark.filterwarnings("ignore:.*DC value")
def test_what_is_not_affine_is_named(load_file, cards, message):
    with pytest.raises(imor.NetlistError, match=message):
        load_file(HEAD + cards, ports=["p"], vary=VARY)


def test_sources_and_probes_stay_fixed(load_file):
    with pytest.raises(imor.NetlistError, match="V1: a varied parameter sets this source"):
        load_file(HEAD + "V1 p 0 {cs}\n", vary=VARY)
    with pytest.raises(imor.NetlistError, match="I1: a varied parameter sets this source"):
        load_file(HEAD + "I1 p 0 pulse(0 {cs} 1n)\n", vary=VARY)
    with pytest.raises(imor.NetlistError, match="Ra: its value is varied"):
        load_file(HEAD + "V1 p 0 1\n", outputs=["i(Ra)"], vary=VARY)
    divider = load_file(HEAD + "V1 p 0 1\n.print tran v(b)\n", vary=VARY)
    assert_allclose(divider.transfer(0, {"rs": 0.2, "cs": 1}), 5 / 5.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"rz": (1, 2)}}, "no parameter rz"),
        ({"vary": {"spare": (1, 2)}}, "no element of the model depends on the parameter spare"),
        ({"vary": {"rs": (2, 1)}}, "pair"),
        ({"vary": ["rs"]}, "vary must map"),
        ({"vary": {"rs": (1, 2), "RS": (1, 2)}}, "twice"),
        ({"vary": VARY, "parameters": {"RS": 1}}, "both varied and given"),
    ],
)
def test_bad_ranges_are_named(load_file, options, message):
    with pytest.raises(imor.ImorError, match=message):
        load_file(HEAD + ".param spare=1\n", ports=["p"], **options)


def test_a_subcircuit_keeps_its_pins_in_a_file_and_in_a_pickle(load_file, tmp_path):
    family = load_file(
        "* t\n.subckt t b a R0=1\nR1 a b {r0}\nC1 b 0 1n\nR2 a 0 9\n.ends\n", vary={"R0": (1, 2)}
    )
    family.save(tmp_path / "family.imor")
    for copy in (imor.load(tmp_path / "family.imor"), pickle.loads(pickle.dumps(family))):
        assert (copy.ports, copy.at(2)._pins) == (family.ports, ("b", "a"))
        assert_allclose(copy.transfer(0, {"R0": 2}), [[11, 9], [9, 9]])


def test_a_sweep_on_threads_leaves_the_filters_of_warnings_alone(load_file, monkeypatch):
    """Two threads that each save and restore them can leave them off for good."""
    family = load_file("* t\n.param r=1\nR1 a 0 {r}\nC1 a 0 1\n", ports=["a"], vary={"r": (1, 2)})
    filters, seen, fixed = list(warnings.filters), [], Columns.fixed
    monkeypatch.setattr(Columns, "fixed", lambda *args: seen.append(list(warnings.filters)) or fixed(*args))
    assert_allclose(family.sweep_transfer(0, {"r": [1, 2]}).H.ravel(), [1, 2])
    assert seen == [filters] * 2
