"""From a netlist to modified nodal analysis."""
