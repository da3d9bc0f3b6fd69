"""Seeded random parts and wires as lists of elements, and their responses in 600-bit arithmetic (FLINT)."""

from dataclasses import dataclass, field

import numpy as np
from flint import acb, acb_mat, arb, ctx

ctx.prec = 600
#: The frequency in rad/s that stands for DC, where a floating node has no operating point of its own.
ALMOST_DC = 1e-50
#: One that is far above every pole.
ALMOST_INFINITE = 1e45


@dataclass
class Part:
    """Elements (letter, node, node, value) and couplings (index, index, k). Node "0" is the ground."""

    pins: list[str]
    elements: list[tuple] = field(default_factory=list)
    couplings: list[tuple] = field(default_factory=list)

    def add(self, letter, a, b, value):
        self.elements.append((letter, a, b, float(value)))
        return len(self.elements) - 1

    def series(self, a, b, *elements):
        """Elements (letter, value) in a row from a to b. Returns the index of the last."""
        nodes = [a, *(f"s{len(self.elements)}_{k}" for k in range(1, len(elements))), b]
        return [self.add(kind, *nodes[k : k + 2], value) for k, (kind, value) in enumerate(elements)][-1]

    def text(self):
        cards = [f"{letter}{k} {a} {b} {value}" for k, (letter, a, b, value) in enumerate(self.elements)]
        cards += [f"K{n} L{i} L{j} {k}" for n, (i, j, k) in enumerate(self.couplings)]
        return "\n".join(["* a random part", f".subckt part {' '.join(self.pins)}", *cards, ".ends", ""])

    def shuffled(self, random):
        """The same part at another impedance level, with its cards and its pins in another order."""
        level, order = 10 ** random.uniform(-1, 1), random.permutation(len(self.elements))
        rows = [self.elements[k] for k in order]
        elements = [
            (kind, a, b, value / level if kind == "C" else value * level) for kind, a, b, value in rows
        ]
        place = np.argsort(order).tolist()
        couplings = [(place[i], place[j], k) for i, j, k in self.couplings]
        return Part(random.permutation(self.pins).tolist(), elements, couplings)

    def voltages(self, omega, loads, drives):
        """The voltages across the `loads` (node, node, ohms) for a unit current at each drive."""
        elements = self.elements + [("R", *load) for load in loads]
        nodes = sorted({node for _, a, b, _ in elements for node in (a, b)} - _references(elements))
        coils = [k for k, element in enumerate(elements) if element[0] == "L"]
        at = {name: k for k, name in enumerate([*nodes, *coils])}
        K, s = acb_mat(len(at), len(at)), acb(0, omega or ALMOST_DC)

        def ends(a, b):
            return [(at[node], sign) for node, sign in ((a, 1), (b, -1)) if node in at]

        for k, (letter, a, b, value) in enumerate(elements):
            for i, sign in ends(a, b):
                if letter == "L":
                    K[i, at[k]] += sign
                    K[at[k], i] -= sign
                for j, other in ends(a, b) if letter != "L" else ():
                    K[i, j] += sign * other * (s * value if letter == "C" else 1 / arb(value))
        for i, j, k in [*self.couplings, *((k, k, 1) for k in coils)]:
            K[at[i], at[j]] = K[at[j], at[i]] = s * k * (arb(elements[i][3]) * elements[j][3]).sqrt()
        B, C = acb_mat(len(at), len(drives)), acb_mat(len(loads), len(at))
        for k, (a, b) in enumerate(drives):
            for i, sign in ends(a, b):
                B[i, k] = sign
        for k, (a, b, _) in enumerate(loads):
            for i, sign in ends(a, b):
                C[k, i] = sign
        return (C * K.solve(B, algorithm="approx")).mid()

    def responses(self, omega, ports, ohms):
        """H in the form of the ports, all alike, and the scattering matrix for this reference resistance."""
        pairs = [(port.plus, port.minus) for port in ports]
        G = self.voltages(omega, [(*pair, ohms) for pair in pairs], pairs)
        identity = acb_mat(np.eye(len(pairs)).tolist())
        currents = identity - G / ohms
        top, bottom = (G, currents) if ports[0].form == "impedance" else (currents, G)
        return to_array(bottom.solve(top, algorithm="approx")), to_array(2 * G / ohms - identity)


def to_array(M):
    return np.array([complex(entry) for entry in M.entries()]).reshape(M.nrows(), M.ncols())


def _references(elements):
    """The ground, and one node of each island that does not touch it."""
    root = {"0": "0"}

    def find(node):
        while root.setdefault(node, node) != node:
            node = root[node]
        return node

    for _, a, b, _ in elements:
        low, high = sorted((find(a), find(b)))
        root[high] = low
    return {node for node in root if root[node] == node}


def _between(random, low, high):
    return 10 ** random.uniform(np.log10(low), np.log10(high))


def _branch(part, random, a, b, coils):
    """One of the things that vendors put between two nodes."""
    small, large = _between(random, 1e-3, 1e2), _between(random, 1e2, 1e12)
    henries = _between(random, 1e-10, 1e-2)
    farads = _between(random, 1e-13, 1e-8) if random.random() < 0.7 else _between(random, 1e-8, 400)
    kind = random.integers(7)
    if kind == 0:
        part.add("R", a, b, _between(random, 1e-3, 1e12))
    elif kind == 1:
        part.add("C", a, b, farads)
    elif kind == 2:
        part.series(a, b, ("R", small), ("C", farads))
    elif kind == 3:
        part.series(a, b, ("R", small), ("L", _between(random, 1e-10, 1e-7)), ("C", farads))
    else:
        coils.append(part.series(a, b, ("R", small), ("L", henries)))
    if kind in (3, 4) and random.random() < 0.5:
        part.add("R", *part.elements[-1][1:3], large)


def rlck_part(random):
    """2 to 10 pins, values from 1e-13 to 1e12, coupling up to perfect, and perhaps floating windings."""
    count = int(random.choice([2, 2, 3, 4, 4, 5, 6, 8, 10]))
    part, coils = Part([f"p{k}" for k in range(count)]), []
    split = count >= 4 and random.random() < 0.4
    for island, pins in enumerate([part.pins[:2], part.pins[2:]] if split else [part.pins]):
        nodes = random.permutation(pins + [f"n{island}_{k}" for k in range(random.integers(4))]).tolist()
        if split:
            coils.append(
                part.series(*pins[:2], ("R", _between(random, 1e-3, 10)), ("L", _between(random, 1e-7, 1e-2)))
            )
        for k in range(1, len(nodes)):
            _branch(part, random, nodes[k], nodes[random.integers(k)], coils)
        for _ in range(random.integers(1, 4)):
            _branch(part, random, *random.choice(nodes, 2, replace=False).tolist(), coils)
    if split and random.random() < 0.5:
        part.add("C", part.pins[0], part.pins[-1], _between(random, 1e-13, 1e-10))
    grounding = random.integers(3)
    for pin in part.pins if grounding else ():
        if random.random() < 0.5:
            part.add("R", pin, "0", _between(random, 1e7, 1e12))
        if grounding == 2 and random.random() < 0.5:
            part.add("C", pin, "0", _between(random, 1e-13, 1e-10))
    group = random.permutation(coils)[: random.integers(2, 5)].tolist()
    k = float(random.choice([0.3, 0.9, 0.98, 0.9999, 1]))
    part.couplings = [(i, j, k) for n, i in enumerate(group) for j in group[:n]]
    return part


def rc_tree(random):
    """One or two coupled nets as an extractor writes them, with no DC path to the ground."""
    part, nets = Part([]), []
    for net in range(random.integers(1, 3)):
        nodes = [f"w{net}_{k}" for k in range(random.integers(3, 16))]
        for k in range(1, len(nodes)):
            ohms = _between(random, 1e-3, 1e-2) if random.random() < 0.2 else _between(random, 0.1, 1e3)
            part.add("R", nodes[k], nodes[random.integers(max(k - 3, 0), k)], ohms)
        for node in nodes[:1] + [node for node in nodes[1:] if random.random() < 0.8]:
            part.add("C", node, "0", _between(random, 1e-17, 1e-13))
        part.pins += random.choice(nodes, random.integers(2, 4), replace=False).tolist()
        nets.append(nodes)
    for _ in range(3 * (len(nets) - 1)):
        part.add("C", *(str(random.choice(nodes)) for nodes in nets), _between(random, 1e-17, 1e-14))
    return part
