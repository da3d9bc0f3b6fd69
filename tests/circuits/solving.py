"""Small direct solutions of a circuit's equations, for the tests of the readers."""

import numpy as np
from scipy.sparse.linalg import spsolve


def states(circuit, hertz=None):
    """The operating point, or the phasors at one frequency."""
    sources = circuit._deck.sources
    A = circuit.A + circuit._deck.termination
    if hertz is not None:
        return spsolve((2j * np.pi * hertz * circuit.E - A).tocsc(), sources.B @ sources.ac)
    return spsolve(-A.tocsc(), sources.B @ levels(circuit))


def levels(circuit):
    """The DC values, or else the first levels of the waveforms."""
    sources = circuit._deck.sources
    first = np.zeros(len(sources.dc))
    for shape in sources.shapes:
        first[shape.columns] = shape.arguments[:, int(shape.kind == "pwl")]
    return np.where(np.isnan(sources.dc), first, sources.dc)


def solve(circuit, *quantities, hertz=None):
    """The values of some quantities; a number if there is only one."""
    probes = circuit._deck.probes(quantities)
    inputs = levels(circuit) if hertz is None else circuit._deck.sources.ac
    values = probes.C @ states(circuit, hertz) + probes.D @ inputs
    return values if len(values) > 1 else values[0]
