"""Seeded random linear circuits that both imor and ngspice read.

Their time constants lie near a microsecond, so 1 kHz to 10 MHz and 0 to 10 µs show their behaviour.
"""

import itertools
from collections import Counter

import numpy as np

_WAVEFORMS = (
    "PULSE({dc} {peak} 0.5u 0.4u 0.6u 1.5u 5u)",
    "PWL(0 {dc} 1u {peak} 2.5u {peak} 4u 0 7u {dc})",
    "SIN({dc} {peak} 300k 0.7u 1e5)",
    "EXP({dc} {peak} 0.8u 0.5u 4u 1u)",
)


def random_deck(
    seed,
    *,
    nodes=12,
    controlled=True,
    mutual=True,
    cv_loop=True,
    li_cutset=True,
    subcircuits=True,
    sources=True,
    analyses=(".op", ".ac dec 3 1k 10meg"),
):
    """The text of a deck with the nodes n1, n2, ...

    Without `controlled` the circuit is passive. The controlled sources are weak, so that it stays stable.
    Without `sources` it has no V or I card but 0 V ones, and n1, n2, ... serve as ports.
    """
    deck = _Deck(np.random.default_rng(seed), nodes, sources)
    deck.add_skeleton()
    inductors = [deck.add_inductor() for _ in range(max(3, nodes // 3))]
    if mutual:
        for first, second in itertools.combinations(inductors[:3], 2):
            deck.add("K", first, second, f"{deck.random.uniform(-0.45, 0.45):.4f}")
    deck.add_sources(cv_loop, li_cutset)
    if controlled:
        deck.add_controlled()
    if subcircuits:
        deck.add_instances()
    return "\n".join([f"* random circuit {seed}", *deck.cards, *analyses, ".end", ""])


class _Deck:
    def __init__(self, random, nodes, sources):
        self.random, self.sources = random, sources
        self.nodes = [f"n{k + 1}" for k in range(nodes)]
        self.cards, self.counts = [], Counter()

    def add(self, letter, *words):
        name = self.fresh(letter)
        self.cards.append(" ".join([name, *words]))
        return name

    def fresh(self, prefix="m"):
        self.counts[prefix] += 1
        return f"{prefix}{self.counts[prefix]}"

    def near(self, typical):
        return f"{typical * 10 ** self.random.uniform(-0.5, 0.5):.5g}"

    def pair(self):
        return self.random.choice(["0", *self.nodes], 2, replace=False).tolist()

    def node(self):
        return str(self.random.choice(self.nodes))

    def drive(self, typical):
        dc, peak = self.near(typical), self.near(3 * typical)
        waveform = _WAVEFORMS[self.random.integers(len(_WAVEFORMS))].format(dc=dc, peak=peak)
        return f"DC {dc} AC {self.near(typical)} {self.random.integers(-180, 180)} {waveform}"

    def add_skeleton(self):
        """A tree of resistors gives every node a DC path."""
        for k, node in enumerate(self.nodes):
            self.add("R", node, str(self.random.choice(["0", *self.nodes[:k]])), self.near(100))
        for _ in range(len(self.nodes) // 2):
            self.add("R", *self.pair(), self.near(300))
            self.add("C", *self.pair(), self.near(5e-9))

    def add_inductor(self):
        (plus, minus), middle = self.pair(), self.fresh()
        self.add("R", plus, middle, self.near(20))
        return self.add("L", middle, minus, self.near(5e-5))

    def add_sources(self, cv_loop, li_cutset):
        driven, between, fed = self.fresh(), self.fresh(), self.fresh()
        self.add("V", driven, "0", self.drive(1) if self.sources else "0")
        self.add("R", driven, self.node(), self.near(50))
        if self.sources:
            self.add("I", *self.pair(), self.drive(0.01))
        if cv_loop:
            self.add("C", driven, between, self.near(2e-9))
            self.add("C", between, "0", self.near(2e-9))
            self.add("R", between, self.node(), self.near(200))
        if li_cutset:
            for plus, minus in ((fed, self.node()), (self.fresh(), fed)):
                self.add("L", plus, minus, self.near(2e-5))
            self.add("R", plus, "0", self.near(50))
            if self.sources:
                self.add("I", "0", fed, self.drive(0.01))

    def add_controlled(self):
        (plus, minus), middle = self.pair(), self.fresh()
        self.add("R", plus, middle, self.near(400))
        meter = self.add("V", middle, minus, "0")
        self.add("F", *self.pair(), meter, self.near(0.1))
        self.add("G", *self.pair(), *self.pair(), self.near(2e-4))
        for letter, control, gain in (("E", self.pair(), 0.2), ("H", [meter], 50)):
            (plus, minus), middle = self.pair(), self.fresh()
            self.add(letter, plus, middle, *control, self.near(gain))
            self.add("R", middle, minus, self.near(400))

    def add_instances(self):
        self.cards += [
            f".param ohms={self.near(80)} tau={self.near(3e-7)}",
            ".subckt cell a b r=100",
            ".param c={tau/r}",
            "R1 a mid {r}",
            "L1 mid b {r*tau/2}",
            "C1 mid 0 {c}",
            ".ends",
            ".subckt line a b z={2*ohms}",
            "X1 a mid cell r={z}",
            "X2 mid b cell",
            ".ends",
        ]
        self.add("X", *self.pair(), "line")
        self.add("X", *self.pair(), "line", f"z={self.near(150)}")
        self.add("X", *self.pair(), "cell", "r={3*ohms}", "m=2")
