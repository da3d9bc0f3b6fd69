"""From a netlist to modified nodal analysis."""

from imor.circuits.circuit import Circuit
from imor.circuits.peec import peec_system
from imor.circuits.transients import Transient, transient

__all__ = ["Circuit", "Transient", "peec_system", "transient"]
