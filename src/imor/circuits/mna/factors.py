"""The equations of a circuit element by element, with nothing stamped: see `_linalg/factored.py`."""

import numpy as np
import scipy.sparse as sp

from imor._linalg.factored import TYPICAL_OHMS, FactoredNetwork, inductor_rows
from imor._memory import require_memory
from imor._types import Array, Sparse
from imor.circuits.mna.equations import Equations


def factored_network(equations: Equations, B: Sparse, C: Sparse) -> FactoredNetwork:
    """The network with the response C (sE - A)⁻¹B, in the states `state_units`⁻¹ x."""
    netlist, units = equations.netlist, sp.diags_array(state_units(equations))
    capacitors, resistors = netlist["C"], equations.stamped_resistors
    fluxes, henries = inductor_rows(equations.inductance())
    ohms = equations.branch_resistances()
    groups = [
        (equations.across(capacitors), capacitors["value"] * TYPICAL_OHMS, True),
        (fluxes, henries / TYPICAL_OHMS, True),
        (equations.across(resistors), TYPICAL_OHMS / resistors["value"], False),
        (equations.picks(np.flatnonzero(ohms)), ohms[ohms != 0] / TYPICAL_OHMS, False),
    ]
    F, values = sp.vstack([rows for rows, *_ in groups], format="csr"), np.concatenate([g[1] for g in groups])
    stores = np.concatenate([np.full(len(values), stores) for _, values, stores in groups])
    kept = (values != 0) & (np.diff(F.indptr) > 0)
    require_memory(
        64 * equations.order * max(B.shape[1], C.shape[0]), "the ports of the circuit", "name fewer"
    )
    J = sp.csr_array(units @ equations.couplings() @ units)
    return FactoredNetwork(
        F[kept], values[kept], stores[kept], J, (units @ B).toarray(), (C @ units).toarray()
    )


def state_units(equations: Equations) -> Array:
    """Volts and amperes for each unit of a state of the factored network: those of a wave of unit power."""
    is_voltage = np.arange(equations.order) < equations.netlist.n_nodes
    return np.where(is_voltage, TYPICAL_OHMS**0.5, TYPICAL_OHMS**-0.5)
