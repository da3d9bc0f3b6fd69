"""Resistors with ac=, which make two circuits of one deck: one for the AC sweep, and one for all else.

Each is assembled by itself. The two values are often a short and an open, where a correction keeps no digits.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from imor._errors import muted, warn
from imor.circuits.circuit import Circuit, Schematic, build
from imor.circuits.controls import Ac
from imor.circuits.netlist import positions
from imor.systems.ports import Port


def build_both(
    schematic: Schematic, ports: Sequence[Port] | None, form: Any, outputs: Sequence[str] | None
) -> Circuit:
    """As `build`. The circuit has the AC values if the deck asks only for sweeps, and knows the other one."""
    netlist, changed = schematic.netlist, schematic.controls.ac_resistors
    if not len(changed):
        return build(schematic, ports, form, outputs)
    resistors = netlist["R"].copy()
    at = positions(changed["label"], resistors["label"])
    resistors["value"][at >= 0] = changed["value"][at[at >= 0]]
    versions = {"dc": schematic, "ac": replace(schematic, netlist=netlist.with_tables(R=resistors))}
    only_sweeps = {type(card) for card in schematic.controls.analyses} == {Ac}
    main, other = ("ac", "dc") if only_sweeps else ("dc", "ac")
    circuit = build(versions[main], ports, form, outputs)
    with muted():  # they have just been given
        circuit._set(_alternatives={other: build(versions[other], ports, form, outputs)})
    if circuit.ports and not only_sweeps:
        first = changed["label"][:1]
        warn(
            f"{netlist.where(first[0])}: {netlist.element_names(first)[0]}: the model has the DC value of "
            "this resistor, and not its ac=, which counts only in a deck whose one analysis is .ac"
        )
    return circuit


def for_analysis(circuit: Circuit, analysis: str) -> Circuit:
    """The circuit as an "ac" sweep sees it, or as "op" and "tran" do."""
    return getattr(circuit, "_alternatives", {}).get("ac" if analysis == "ac" else "dc", circuit)
