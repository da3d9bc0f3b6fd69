"""The system of a netlist."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from imor._errors import InputError, NetlistError
from imor._linalg.factored import FactoredNetwork
from imor._linalg.sparse.pencil import Pencil
from imor._linalg.sparse.response import pencil_response
from imor._types import Array
from imor.circuits.controls import Controls
from imor.circuits.decks.deck import Deck
from imor.circuits.decks.kept_sources import SourceKeeper
from imor.circuits.elements import GROUND
from imor.circuits.mna import topology
from imor.circuits.mna.equations import Equations
from imor.circuits.mna.factors import factored_network, state_units
from imor.circuits.mna.pins import pin_nodes, pin_ports
from imor.circuits.mna.port_stamps import Terminals
from imor.circuits.mna.probes import Quantity, probed_elements, probes
from imor.circuits.mna.resistors import without_shorts
from imor.circuits.mna.signs import warn_of_indefinite
from imor.circuits.netlist import Netlist, table
from imor.systems.descriptor import DescriptorSystem
from imor.systems.port_forms import admittance_ports
from imor.systems.ports import Port
from imor.systems.termination import typical_feedback

#: A trial solve with the stamped matrices may be off by this much for each state, and by no more than this.
_TRUST_PER_STATE, _MOST_TRUST = 1e-13, 1e-6
#: Up to this many entries in E and A, the response comes from the elements: a trial solve can miss the loss.
_FEW_ENTRIES = 600
#: An H of so many times a typical load has rounded off what counts beside a milliohm or a megohm.
_SWAMPING = 1e6


class Circuit(DescriptorSystem):
    """A linear circuit in modified nodal analysis, as `imor.load` gives it for a netlist.

    The states are the node voltages and then the branch currents; `state_names` spells them as v(node) and
    i(element). With positive R, L and C elements only, E = Eᵀ ⪰ 0 and A + Aᵀ ⪯ 0, and with ports C = Bᵀ.
    `element_counts` gives the number of elements of each letter, after subcircuits are flattened.

    Args:
        E, A, B, C, D, input_names, output_names, state_names, ports: as for a `DescriptorSystem`. `imor.load`
            gives them, with the elements that they come from: do not build a circuit yourself.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     deck = pathlib.Path(folder, "rc.sp")
    ...     _ = deck.write_text("rc\\nR1 a 0 50\\nC1 a 0 1p\\n")
    ...     circuit = imor.load(deck, ports=["a"])
    >>> circuit.element_counts, circuit.transfer(0).real
    ({'R': 1, 'C': 1}, array([[50.]]))
    """

    element_counts: dict[str, int]
    _deck: Deck
    _terminals: Terminals
    _is_netlist = True

    def _factored(self) -> tuple[FactoredNetwork, Array]:
        return self._elements, state_units(self._deck.equations)

    @cached_property
    def _elements(self) -> FactoredNetwork:
        return factored_network(self._deck.equations, self.B, self.C)

    @property
    def _is_small(self) -> bool:
        return bool(self.E.nnz + self.A.nnz <= _FEW_ENTRIES)

    def _transfer(self, points: Array) -> Array:
        """From the stamped matrices; but from the elements wherever stamping may have lost digits."""
        if self._is_small:
            return np.array([self._elements.response(s) for s in points], complex) + self.D
        trust = min(_TRUST_PER_STATE * self.order, _MOST_TRUST)
        H = pencil_response(Pencil(self.E, self.A, self.state_names), self.B, self.C, points, trust)
        for k in np.flatnonzero(np.isnan(H).any(axis=(1, 2))):
            H[k] = self._elements.response(points[k])
        return H + self.D

    def _port_signals(self, points: Array) -> tuple[Array, Array]:
        """From the elements under load; for a large circuit, only where H is too large for its digits."""
        admittance = admittance_ports(self)
        if admittance is None:
            return super()._port_signals(points)
        feedback = typical_feedback(admittance)[:, None]
        if self._is_small:
            U, Y = np.zeros((2, len(points), self.n_inputs, self.n_inputs), complex)
            swamped = np.arange(len(points))
        else:
            U, Y = (np.array(each, complex) for each in super()._port_signals(points))
            swamped = np.flatnonzero(np.abs(feedback * Y).max(axis=(1, 2)) > _SWAMPING)
        if len(swamped):
            loaded = self._elements.terminated(feedback[:, 0])
            Y[swamped] = [loaded.response(s) for s in points[swamped]]
            U[swamped] = np.eye(self.n_inputs) - feedback * Y[swamped]
        return U, Y

    def _driving(self, names: Iterable[str]) -> "Circuit":
        """The circuit for a run in which these sources get new waveforms, even if they are at 0 V."""
        twin = copy.copy(self)
        twin._set(_deck=self._deck.driving(names))
        return twin

    def _source_keeper(self) -> SourceKeeper:
        return SourceKeeper(self, self._deck, self._terminals)

    def index_causes(self, limit: int = 10) -> topology.IndexCauses:
        """The loops of capacitors and voltage sources, and the cutsets of inductors and current sources.

        Any one of them makes the index of an RLC circuit 2. All are counted, and `limit` of each are named.

        Args:
            limit: the most loops, and the most cutsets, to name.

        Returns:
            Their numbers, and the elements of those that are named. `print` lists them.
        """
        if not isinstance(limit, int | np.integer) or limit < 0:
            raise InputError(f"limit must be a whole number of at least 0, not {limit!r}")
        terminals = self._terminals
        by_current = np.flatnonzero(~terminals.by_voltage)
        names = [terminals.ports[k].name for k in by_current]
        return topology.index_causes(self._deck.equations.netlist, terminals.nodes[by_current], names, limit)


@dataclass(frozen=True)
class Schematic:
    """What a reader found: the elements, the dot cards, and the file's own ports with their place and Z0."""

    netlist: Netlist
    controls: Controls = field(default_factory=Controls)
    ports: Sequence[Port] = ()
    ports_where: str = ""
    z0: tuple[float, ...] = ()
    #: In a file of parasitics, a floating net without a port is no error.
    extracted: bool = False
    #: The pins of the subcircuit that was read, as its card lists them.
    pins: tuple[str, ...] = ()
    #: For a file without ports, the nodes that get one, and the name of the ground for those ports.
    port_nodes: Sequence[str] = ()
    ground: str = "0"


def build(
    schematic: Schematic, ports: Sequence[Port] | None, form: Any, outputs: Sequence[str] | None
) -> Circuit:
    """The circuit, seen from the given ports, or else from the file's own, or else from its sources."""
    netlist, controls = schematic.netlist, schematic.controls
    counts = {kind: len(rows) for kind, rows in netlist.tables.items() if len(rows)}
    printed = [card.text for card in controls.printed if card.supported]
    netlist = _with_currents(netlist, probed_elements(netlist, [*printed, *(outputs or ())]))
    terminals, pins = _terminals(schematic, netlist, ports, form)
    netlist, terminals = _connected(netlist, terminals, pins, schematic.extracted)
    equations = Equations(netlist)
    if not equations.order:
        raise NetlistError(f"{netlist.naming.path}: the circuit has no node but the ground")
    deck = Deck(equations, controls, schematic.z0 if ports is None else ())
    sides = _sides(deck, terminals, outputs)
    circuit = Circuit(*equations.matrices(), state_names=equations.state_names, **sides)
    warn_of_indefinite(equations)
    circuit._set(element_counts=counts, _deck=deck, _terminals=terminals)
    if ports is None and circuit.ports:
        circuit._set(_pins=schematic.pins)
    return circuit


def _with_currents(netlist: Netlist, probed: Array) -> Netlist:
    """Merge the shorts, and give the probed capacitors and shorts a branch that carries their current."""
    unseen = np.setdiff1d(probed, netlist["L"]["label"])
    if len(capacitors := unseen[np.isin(unseen, netlist["C"]["label"])]):
        netlist = netlist.with_leads(table("L", capacitors))
    return without_shorts(netlist, probed)


def _terminals(
    schematic: Schematic, netlist: Netlist, ports: Sequence[Port] | None, form: Any
) -> tuple[Terminals, Array]:
    """The ports, and the nodes of the pins if it is from those that they come."""
    if ports is not None:
        return Terminals.find(netlist, ports, netlist.naming.path), np.arange(0)
    where = schematic.ports_where or netlist.naming.path
    nodes = pin_nodes(netlist, schematic.port_nodes)
    if nodes:
        own = pin_ports(netlist, nodes, schematic.ground, form, where)
    else:
        own = [replace(port, form=form or "impedance") for port in schematic.ports]
    terminals = Terminals.find(netlist, own, where, at_pins=bool(nodes))
    return terminals if form else terminals.following_sources(), np.array(list(nodes.values()), np.int64)


def _connected(
    netlist: Netlist, terminals: Terminals, pins: Array, extracted: bool
) -> tuple[Netlist, Terminals]:
    """Attach the ports, give floating islands between ports a reference, and check the result."""
    netlist = terminals.attached(netlist)
    islands = topology.islands(netlist)
    grounded = terminals.references(netlist, islands, pins)
    idle = np.setdiff1d(topology.idle_nodes(netlist), terminals.nodes) if islands.any() else np.arange(0)
    if extracted:
        firsts = np.unique(islands, return_index=True)[1]
        grounded = np.append(grounded, np.delete(firsts, islands[np.append(terminals.nodes, GROUND)]))
    open_ports = np.flatnonzero(islands[terminals.nodes[:, 0]] != islands[terminals.nodes[:, 1]])
    if len(grounded) or len(idle):
        groups = np.arange(netlist.n_nodes + 1)
        groups[grounded] = groups[GROUND]
        groups[idle] = -1
        netlist = netlist.merged(groups)
        terminals = replace(terminals, nodes=Terminals.find(netlist, terminals.ports, "", at_pins=True).nodes)
    try:
        topology.check_regular(netlist, None if len(grounded) or len(idle) else islands)
    except NetlistError as error:
        if not len(open_ports):
            raise
        name = terminals.ports[open_ports[0]].name
        raise NetlistError(f"{error}. Or take the admittance form, since port {name} is open") from None
    return netlist, terminals


def _sides(deck: Deck, terminals: Terminals, outputs: Sequence[str] | None) -> dict[str, Any]:
    """The input and output arguments of a `DescriptorSystem`."""
    path = deck.equations.netlist.naming.path
    asked = [(text, path) for text in outputs or ()]
    if terminals.ports:
        sides: dict[str, Any] = {"B": terminals.inputs(deck.equations)}
        if not asked:
            return sides | {"ports": terminals.ports}
        names, sources = [port.name for port in terminals.ports], np.full(len(terminals.ports), -1)
    else:
        sides, names, sources = {"B": deck.sources.B}, list(deck.sources.names), deck.sources.labels
        asked = asked or [(card.text, card.where) for card in deck.printed_cards()]
        if not names and deck.has_initial_values:
            sides, names, sources = {"B": np.zeros(deck.equations.order)}, ["none"], np.full(1, -1)
            asked = asked or [("v(*)", path)]
        if not names:
            raise NetlistError(
                f"{path}: the netlist has no ports and no sources; name nodes with ports= or --ports"
            )
        if not asked:
            return sides | {"input_names": names, "output_names": names}
    phasors = [(str(replace(Quantity.parse(text), part="")), where) for text, where in asked]
    rows = probes(deck.equations, sources, list({text.lower(): (text, at) for text, at in phasors}.values()))
    return sides | {
        "C": rows.C,
        "D": rows.D if rows.D.nnz else None,
        "input_names": names,
        "output_names": rows.names,
    }
