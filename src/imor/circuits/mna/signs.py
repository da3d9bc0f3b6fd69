"""Names the elements that keep a circuit from being passive.

A negative value alone proves nothing: a PEEC model has many negative capacitors in a definite matrix.
"""

import numpy as np

from imor._errors import warn
from imor._types import Array, Sparse
from imor.analysis.structure import is_semidefinite
from imor.circuits.elements import Elements
from imor.circuits.mna.equations import Equations
from imor.circuits.names import Names, listed
from imor.circuits.netlist import Netlist

_CONSEQUENCE = "not positive semidefinite, so the circuit may be active or unstable"


def warn_of_indefinite(equations: Equations) -> None:
    """Warn if the resistors can give out power, or the capacitors or the inductors hold a negative energy."""
    netlist = equations.netlist
    inductors = netlist["L"]
    for kind, power, matrix in (("R", -1, "conductance"), ("C", 1, "capacitance")):
        rows = netlist[kind]
        if (below_zero := rows["value"] < 0).any():
            elements = Elements(rows["plus"], rows["minus"], rows["value"] ** power)
            nodal = elements.nodal(netlist.n_nodes, elements.values)
            if not is_semidefinite(nodal):
                worst_first = np.argsort(_shares_left(elements, nodal, below_zero), kind="stable")
                _warn_of_negative(netlist, rows["label"][below_zero][worst_first], matrix)
    if len(negative := inductors[inductors["value"] < 0]):
        _warn_of_negative(netlist, negative["label"], "inductance")
    elif len(netlist["K"]) and not is_semidefinite(equations.inductance()):
        place = netlist.where(netlist["K"]["label"][0])
        warn(f"{place}: the K cards make an inductance matrix that is {_CONSEQUENCE}")


def _shares_left(elements: Elements, nodal: Sparse, negative: Array) -> Array:
    """For each negative element, what it leaves on the diagonal at its nodes, over its own size."""
    totals = np.append(nodal.diagonal(), np.inf)
    return np.minimum(totals[elements.plus], totals[elements.minus])[negative] / -elements.values[negative]


def _warn_of_negative(netlist: Netlist, labels: Array, matrix: str) -> None:
    names = listed(Names(len(labels), lambda at: netlist.element_names(labels[at])), 4)
    verb = "is" if len(labels) == 1 else "are"
    warn(f"{netlist.where(labels[0])}: {names} {verb} negative. The {matrix} matrix is {_CONSEQUENCE}")
