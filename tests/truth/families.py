"""Seeded random networks whose values are expressions in .param values. Python evaluates those."""

from dataclasses import dataclass

from truth import networks
from truth.networks import Part

RANGES = {"a": (0.5, 2.0), "b": (0.8, 1.25), "w": (0.1, 3.0), "t": (-40.0, 125.0)}
#: Factors on the values. They read the same in SPICE and in Python, and are positive over the ranges.
FACTORS = {
    "R": ["a", "a/b", "(1+0.004*(t-27))", "1/w", "(0.3+a)"],
    "C": ["b", "(0.5+0.5*b)", "w", "a*b"],
    "L": ["a", "b*b", "1/(1+w)"],
}


@dataclass
class VariedPart:
    """A part with a factor for each of its elements, and perhaps one for its couplings."""

    part: Part
    factors: list[str]
    coupling: str = "1"
    band: tuple[float, float] | None = None

    @property
    def ranges(self):
        used = " ".join([*self.factors, self.coupling])
        return {name: bounds for name, bounds in RANGES.items() if name in used}

    def _with(self, value):
        rows = zip(self.part.elements, self.factors, strict=True)
        elements = [(letter, a, b, value(size, factor)) for (letter, a, b, size), factor in rows]
        couplings = [(i, j, value(k, self.coupling)) for i, j, k in self.part.couplings]
        return Part(self.part.pins, elements, couplings)

    def text(self):
        title, cards = self._with(lambda size, factor: f"{{{size}*{factor}}}").text().split("\n", 1)
        return f"{title}\n.param a=1 b=1 w=1 t=27\n{cards}"

    def at(self, mu):
        return self._with(lambda size, factor: size * eval(factor, {}, mu))

    def unseen(self, random):
        """A corner, and a point inside."""
        return [
            {name: float(draw(bounds)) for name, bounds in self.ranges.items()}
            for draw in (random.choice, lambda bounds: random.uniform(*bounds))
        ]

    def shuffled(self, random):
        """The same part at another impedance level, with other factors."""
        return varied(self.part.shuffled(random), random, self.band)


def varied(part, random, band=None):
    """Two thirds of the elements get the factor of their letter."""
    chosen = {letter: str(random.choice(factors)) for letter, factors in FACTORS.items()}
    factors = [
        chosen[element[0]] if not k or random.random() < 2 / 3 else "1"
        for k, element in enumerate(part.elements)
    ]
    loose = part.couplings and part.couplings[0][2] < 1 and random.random() < 0.5
    return VariedPart(part, factors, "0.8*b" if loose else "1", band)


def parts(random):
    return varied(networks.rlck_part(random), random)


def trees(random):
    return varied(networks.rc_tree(random), random)


def meshes(random):
    """Interconnect with more states than its band needs. An inductor at a pin or a bare pin gives index 2."""
    nodes = [f"n{k}" for k in range(random.integers(15, 30))]
    part, coils = Part([]), []

    def near(size):
        return size * 10 ** random.uniform(-0.7, 0.7)

    pairs = [(nodes[k], nodes[random.integers(max(k - 3, 0), k)]) for k in range(1, len(nodes))]
    for a, b in pairs + [random.choice(nodes, 2, replace=False).tolist() for _ in range(3)]:
        if random.random() < 0.6:
            part.add("R", a, b, near(5))
        else:
            coils.append(part.series(a, b, ("R", near(0.5)), ("L", near(1e-9))))
    for node in nodes:
        if node == nodes[0] or random.random() < 0.8:
            part.add("C", node, "0", near(1e-12))
    if random.random() < 0.7:
        part.add("R", nodes[-1], "0", near(100))
    for node in random.choice(nodes, random.integers(1, 4), replace=False).tolist():
        part.pins.append(node if random.random() < 0.5 else f"p{node}")
        if part.pins[-1] != node:
            part.add("L", part.pins[-1], node, near(3e-10))
    part.pins += [] if len(part.pins) > 1 else [next(node for node in nodes if node not in part.pins)]
    part.couplings = [(*coils[:2], 0.5)] if len(coils) > 1 else []
    return varied(part, random, (0 if random.random() < 0.3 else 1e6, 10 ** random.uniform(8, 9.5)))
