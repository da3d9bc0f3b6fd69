"""From a netlist to modified nodal analysis."""

from imor.circuits.circuit import Circuit
from imor.circuits.peec import peec_system

__all__ = ["Circuit", "peec_system"]
