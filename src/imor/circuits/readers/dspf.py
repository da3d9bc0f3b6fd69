"""DSPF: a SPICE subcircuit whose comments name the nets and their pins."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from imor._errors import warn
from imor._reference.scanner import spice_number
from imor._types import Array
from imor.circuits.circuit import Schematic
from imor.circuits.elements import GROUND
from imor.circuits.mna.graph import Graph, ends
from imor.circuits.mna.topology import idle_nodes
from imor.circuits.names import listed
from imor.circuits.netlist import Netlist, joined
from imor.circuits.readers.parasitics import (
    NO_NET,
    chosen_nets,
    extracted,
    first_nodes,
    lumping_shorts,
    place_by_coupling,
    place_by_name,
)
from imor.circuits.readers.spice.cards import Cards
from imor.circuits.readers.spice.definitions import Definition
from imor.circuits.readers.spice.reader import read_spice

_HEADER = re.compile(rb"\*\|\s*DSPF", re.IGNORECASE)
_REMARK = re.compile(
    rb"\*(?:\|[ \t]*(NET|GROUND_NET|DELIMITER|[PIS])\b|[ \t*]*(instance section))(.*(?:\n\s*\*\|?\+.*)*)",
    re.IGNORECASE,
)
_CONTINUATION = re.compile(r"\n\s*\*\|?\+")
_DECLARED = re.compile(r"\(\s*((?:\\.|[^\s()])+)")


def is_dspf(text: bytes) -> bool:
    """Whether the header is near the start."""
    return _HEADER.search(text, 0, 2**16) is not None


class Remarks:
    """The nets with their first lines, the nodes that they declare, and the line of the instance section."""

    def __init__(self, text: bytes) -> None:
        self.nets: list[str] = []
        self.lines: list[int] = []
        self.totals: list[str] = []
        self.grounds: list[str] = []
        self.delimiter = ":"
        self.nodes: list[tuple[str, int, bool]] = []  # the name, the net, and whether it is a pin
        self.instances = np.inf
        line, offset = 1, 0
        for match in _REMARK.finditer(text):
            line, offset = line + text.count(b"\n", offset, match.start()), match.start()
            keyword, rest = (match[1] or b"").upper(), _CONTINUATION.sub(" ", match[3].decode())
            if match[2] and self.nets:
                self.instances = min(self.instances, line)
            elif keyword == b"GROUND_NET":
                self.grounds += rest.split()
            elif keyword == b"DELIMITER":
                self.delimiter = rest.strip().strip('"')[:1] or self.delimiter
            elif keyword == b"NET" and (words := rest.split()):
                self.nets.append(words[0])
                self.totals.append("".join(words[1:2]))
                self.lines.append(line)
                self.instances = np.inf
            elif self.nets:
                self.nodes += [
                    (name, len(self.nets) - 1, keyword != b"S") for name in _DECLARED.findall(rest)
                ]

    def case_counts(self) -> bool:
        """Whether two nets, or two of the nodes that they declare, differ only in letter case."""
        nets = {*self.nets, *self.grounds}
        nodes = {name for name, _, _ in self.nodes}
        return any(len({name.lower() for name in names}) < len(names) for names in (nets, nodes))


def read_dspf(
    cards: Cards,
    definitions: Sequence[Definition],
    root: Definition,
    remarks: Remarks,
    parameters: Mapping[str, float],
    nets: Sequence[str] | None,
) -> Schematic:
    """The wires of some nets, with their pins and those of the devices on them as ports."""
    chosen = chosen_nets(remarks.nets, nets, cards.places.paths[0])
    _leave_devices_out(cards, root, remarks.instances)
    grounds = cards.words.present(["0", *remarks.grounds]) if remarks.grounds else None
    whole = read_spice(cards, definitions, root, parameters, grounds=grounds)
    netlist = whole.netlist
    owners = _owners(netlist, cards, remarks)
    _warn_of_empty(cards, remarks, chosen, owners)
    _warn_of_joined(netlist, remarks)
    wired = owners[np.concatenate([netlist[kind][end] for kind in "RL" for end in ("plus", "minus")])]
    pins = _pins(netlist, cards.words.spell(root.pins), remarks, owners, wired)
    if len(netlist["C"]):
        shorts = lumping_shorts(owners, wired, np.full(len(remarks.nets), netlist["C"]["label"][0]))
        netlist = netlist.with_tables(R=joined("R", [netlist["R"], shorts]))
    part = extracted(netlist, chosen[owners[:-1]], pins)
    return replace(part, ground=whole.ground, pins=whole.pins if nets is None else ())


def _pins(netlist: Netlist, outer: list[str], remarks: Remarks, owners: Array, wired: Array) -> Array:
    """The nodes that get ports: the pins that the wires use.

    A net with none of those has one at the node of its name, or if it has only capacitors, at its first node.
    """
    declared = [(name, net) for name, net, is_pin in remarks.nodes if is_pin]
    pins = _found(netlist, [*outer, *(name for name, _ in declared)])
    bare = np.setdiff1d(np.arange(len(remarks.nets)), owners[pins])
    pins = np.append(pins, _found(netlist, [remarks.nets[net] for net in bare]))
    lumped = np.setdiff1d(np.array([net for _, net in declared], np.int64), np.append(owners[pins], wired))
    pins = np.append(pins, first_nodes(owners, len(remarks.nets))[lumped])
    return pins[np.sort(np.unique(pins, return_index=True)[1])]


def _warn_of_empty(cards: Cards, remarks: Remarks, chosen: Array, owners: Array) -> None:
    empty = np.setdiff1d(np.flatnonzero(chosen[:-1]), owners).tolist()
    grounds = {name.lower() for name in remarks.grounds}
    lost = [net for net in empty if remarks.nets[net].lower() not in grounds]
    if lost := [net for net in lost if spice_number(remarks.totals[net].encode()) > 0]:
        names = listed([remarks.nets[net] for net in lost], 4)
        warn(
            f"{cards.places.paths[0]}:{remarks.lines[lost[0]]}: left out, with a total capacitance but no "
            f"element: net {names}"
        )


def _warn_of_joined(netlist: Netlist, remarks: Remarks) -> None:
    """Name two nets whose pins a chain of resistors joins."""
    wires = netlist["R"][(netlist["R"]["plus"] != GROUND) & (netlist["R"]["minus"] != GROUND)]
    groups = Graph(netlist.n_nodes, ends(wires)).components()
    first: dict[int, int] = {}
    for name, net, is_pin in remarks.nodes:
        node = netlist.naming.find_node(name) if is_pin else None
        if node is None or node == GROUND:
            continue
        other = first.setdefault(groups[netlist.places[node]], net)
        if remarks.nets[other] != remarks.nets[net]:
            warn(
                f"{netlist.naming.path}:{remarks.lines[net]}: resistors join the nets {remarks.nets[other]} "
                f"and {remarks.nets[net]}; if their nodes differ only in letter case, declare them with *|S"
            )
            return


def _leave_devices_out(cards: Cards, root: Definition, first_line: float) -> None:
    elements = root.elements
    wires = np.isin(cards.initials(elements), list(b"RCLK")) & (cards.places.lines[elements] < first_line)
    if len(devices := elements[~wires]):
        names = listed(cards.words.spell(cards.heads[devices]), 3)
        warn(f"{cards.places.where(devices[0])}: the devices {names} are left out; their pins become ports")
    root.runs = [elements[wires]]


def _owners(netlist: Netlist, cards: Cards, remarks: Remarks) -> Array:
    """The net of each node, and `NO_NET` for the ground. The later evidence is the stronger."""

    def listed_under(rows: Array) -> Array:
        lines = cards.places.lines[rows["label"] % len(cards)]
        return np.maximum(np.searchsorted(remarks.lines, lines) - 1, 0)

    def claim(rows: Array) -> None:
        owners[rows["plus"]] = owners[rows["minus"]] = listed_under(rows)

    names, capacitors = netlist.node_names(np.arange(netlist.n_nodes)), netlist["C"]
    owners, by_name = np.full((2, netlist.n_nodes + 1), NO_NET)
    claim(capacitors[(capacitors["plus"] == GROUND) | (capacitors["minus"] == GROUND)])
    place_by_name(by_name, names, remarks.nets, remarks.delimiter)
    owners[by_name != NO_NET] = by_name[by_name != NO_NET]
    claim(netlist["L"])
    claim(netlist["R"])
    declared = [(name, net) for net, name in enumerate(remarks.nets)] + [node[:2] for node in remarks.nodes]
    net_of_word = np.full(len(cards.words) + 1, NO_NET)
    net_of_word[[cards.words.find(name) for name, _ in declared]] = [net for _, net in declared]
    named = net_of_word[[cards.words.find(name) for name in names]]
    owners[:-1] = np.where(named == NO_NET, owners[:-1], named)
    owners[idle_nodes(netlist)] = owners[GROUND] = NO_NET
    place_by_coupling(owners, capacitors, listed_under(capacitors))
    return owners


def _found(netlist: Netlist, names: Sequence[str]) -> Array:
    """The nodes of those of the names that the wires use."""
    found = map(netlist.naming.find_node, names)
    return np.array([netlist.places[node] for node in found if node not in (None, GROUND)], np.int64)
