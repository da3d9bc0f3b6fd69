"""The parametric system of a netlist with open parameters.

The circuit is built once, at a generic value of the parameters, which fixes its states. The deck is then read
again with plain numbers at both ends of the ranges, and every element must have the value of its terms.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imor._errors import InputError, NetlistError, muted
from imor._types import Array
from imor.circuits.circuit import Circuit, Schematic
from imor.circuits.varied.columns import Columns
from imor.circuits.varied.stamps import factored_family, stamped_terms
from imor.circuits.varied.values import (
    Varied,
)
from imor.parametric.systems import coefficients
from imor.parametric.systems.full import ParametricSystem
from imor.parametric.systems.parameters import Parameters


def build_family(
    read: Callable[[dict[str, Any]], Schematic],
    build: Callable[[Schematic], Circuit],
    vary: Mapping[str, Sequence[float]],
) -> ParametricSystem:
    """The system over the ranges `vary`. `read` takes values for parameters, by their names in lower case."""
    parameters = _checked_ranges(vary)
    sample = parameters.generic()
    schematic = read(
        {
            name.lower(): Varied.parameter(name, value, parameters[name][0] > 0)
            for name, value in zip(parameters, sample, strict=True)
        }
    )
    columns = Columns(schematic.netlist, parameters)
    columns.check_resistors()
    for label in schematic.controls.ac_resistors["label"][:1]:
        raise schematic.netlist.fault(label, "ac= makes two circuits of the deck, and vary needs one")
    schematic = replace(schematic, netlist=columns.with_branches())
    circuit = build(schematic)
    for ends in (0.0, 1.0):
        other = parameters.scaled(np.full((1, len(parameters)), ends))[0]
        with muted():  # its warnings were given at the first reading
            again = read({name.lower(): value for name, value in zip(parameters, other, strict=True)})
        columns.check_against(again.netlist, other)
    if not circuit._terminals.ports:
        columns.check_run(circuit.output_names)
    elif not circuit.ports:
        columns.check_probes(circuit.output_names)
    circuit._set(_varied=columns)
    E, A = stamped_terms(circuit._deck.equations, columns)
    used = {name for key in (*E, *A) for name in coefficients.names_in(key)}
    for name in parameters:
        if coefficients.folded(name) not in used:
            raise NetlistError(
                f"{schematic.netlist.naming.path}: no element of the model depends on the parameter {name}; "
                "leave it out of vary"
            )
    system = ParametricSystem(
        E,
        A,
        circuit.B,
        circuit.C,
        circuit.D,
        parameters=parameters,
        state_names=circuit.state_names,
        **circuit._names(),
    )
    elements = partial(factored_family, circuit._deck.equations, columns, circuit.B, circuit.C)
    system._set(_circuit=circuit, _pins=circuit._pins, _elements=elements)
    if not columns.varied_sources:
        system._set(_circuit_at=partial(_circuit_at, schematic, columns, build))
    return system


def _circuit_at(
    schematic: Schematic, columns: Columns, build: Callable[[Schematic], Circuit], sample: Array
) -> Circuit:
    with muted():  # its warnings were given at the first reading
        return build(replace(schematic, netlist=columns.fixed(schematic.netlist, sample)))


def _checked_ranges(vary: Any) -> Parameters:
    """The argument `vary`."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary must map names of .param values to ranges, as in {'rs': (0.05, 0.2)}")
    parameters = Parameters(vary)
    if len({name.lower() for name in parameters}) < len(parameters):
        raise InputError("vary names a parameter twice: in a netlist, letter case does not count")
    return parameters
