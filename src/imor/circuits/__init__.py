"""From a netlist to modified nodal analysis."""

from imor.circuits.circuit import Circuit

__all__ = ["Circuit"]
