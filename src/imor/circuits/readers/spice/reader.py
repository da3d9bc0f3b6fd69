"""A SPICE deck, from its cards to a flat netlist with its ports."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from imor._errors import NetlistError, warn
from imor._types import Array
from imor.circuits.circuit import Schematic
from imor.circuits.controls import Controls, Op, Tran
from imor.circuits.elements import GROUND
from imor.circuits.mna.graph import Graph
from imor.circuits.mna.port_stamps import between
from imor.circuits.names import suggestion
from imor.circuits.netlist import Netlist, Shape
from imor.circuits.readers.spice import commands
from imor.circuits.readers.spice.cards import Cards
from imor.circuits.readers.spice.conditionals import specialized
from imor.circuits.readers.spice.definitions import Definition
from imor.circuits.readers.spice.expressions import Function
from imor.circuits.readers.spice.fields import PUNCTUATION
from imor.circuits.readers.spice.flatten import Flattener
from imor.circuits.readers.spice.grounds import ground_pin, ground_words
from imor.circuits.readers.spice.hierarchy import plan_flattening
from imor.circuits.readers.spice.naming import HierarchicalNaming
from imor.circuits.readers.spice.option_cards import DeckOptions, read_settings, warn_of_options
from imor.circuits.readers.spice.scopes import Callers, Scope, top_scope
from imor.systems.ports import Port

#: In Xyce, log is to the base 10, and pwr keeps the sign of its base.
_XYCE_FUNCTIONS = {"log": Function(("x",), "log10(x)"), "pwr": Function(("x", "y"), "pow(x, y)")}
#: The places among a waveform's numbers at which a 0 is one time step in ngspice, and no time in Xyce.
_STEP_IF_ZERO = {"pulse": slice(3, 5), "exp": slice(2, 6)}


def read_spice(
    cards: Cards,
    definitions: Sequence[Definition],
    root: Definition,
    parameters: Mapping[str, float],
    *,
    grounds: Sequence[int] | None = None,
) -> Schematic:
    """Flatten `root`, with other values for some parameters and perhaps with other words for the ground."""
    top, settings = _top_level(cards, definitions[0], parameters)
    own = {name: value for name, value in parameters.items() if name in root.defaults | root.parameters}
    scope = top if root is top.definition else Scope(cards, root, [Callers(top, 1, own)])
    root, variants = specialized(scope, definitions)
    scope = top if root is top.definition else Scope(cards, root, scope.origins)
    plans = plan_flattening(cards, definitions, root)
    grounds = ground_words(cards, plans, settings.replaces_ground) if grounds is None else grounds
    flattener = Flattener(cards, _global_words(cards, [*definitions, *variants]), grounds, settings)
    _warn_of_cards(top, definitions)
    netlist, naming = flattener.flatten(plans, scope)
    controls = commands.read_controls(top)
    controls.printed = commands.only_printable(controls.printed, netlist, naming)
    controls.ac_resistors = flattener.ac_resistors
    _warn_of_initial_values(netlist, controls, settings.is_xyce)
    if settings.is_xyce:
        _warn_of_zero_times(netlist)
    schematic = Schematic(netlist, controls, ground=ground_pin(cards, plans, grounds))
    for inner, instances in flattener.expanded:
        schematic = _with_commands(schematic, naming, inner, instances)
        if inner is not top:
            _warn_of_cards(inner, definitions)
    for name in parameters:
        if not top.is_used(name) and name not in own:
            near = suggestion(name, [*top.formulas, *scope.formulas])
            raise NetlistError(f"{naming.path}: there is no parameter {name} to set{near}")
    return _with_own_ports(_without_looped(schematic, settings.removed), top, root)


def _top_level(cards: Cards, top: Definition, parameters: Mapping[str, float]) -> tuple[Scope, DeckOptions]:
    """The scope of the top level, which knows the temperature and the functions of the dialect."""
    scope = top_scope(cards, top, parameters)
    settings = read_settings(scope)
    if settings.is_xyce:
        for name, function in _XYCE_FUNCTIONS.items():
            top.functions.setdefault(name, function)
    scope.origins = top_scope(cards, top, parameters, settings.temp).origins
    return scope, settings


def _global_words(cards: Cards, definitions: Sequence[Definition]) -> list[int]:
    found = (commands.commands(Scope(cards, definition, []), ".global") for definition in definitions)
    return [word for card, _ in chain.from_iterable(found) for word in cards.row(card)[1:]]


def _warn_of_cards(scope: Scope, definitions: Sequence[Definition]) -> None:
    commands.check_commands(scope)
    warn_of_options(scope, definitions)


def _warn_of_initial_values(netlist: Netlist, controls: Controls, is_xyce: bool) -> None:
    """The simulators differ on ic= in an operating point, and so in a transient that starts from one."""
    if any(isinstance(card, Tran) and not card.uic for card in controls.analyses):
        advice = "because .tran has no uic; Xyce would apply it. Add uic, or use a .ic card"
    elif is_xyce and any(isinstance(card, Op) for card in controls.analyses):
        advice = "on .op; Xyce would apply it"
    else:
        return
    labels = np.concatenate([netlist[kind]["label"][~np.isnan(netlist[kind]["initial"])] for kind in "CL"])
    if len(labels):
        warn(f"{_about(netlist, labels.min())}: ic= has no effect, as in ngspice, {advice}")


def _warn_of_zero_times(netlist: Netlist) -> None:
    """Name the first source of a deck for Xyce whose waveform comes up to a step later than there."""
    labels = [
        label
        for shape in netlist.shapes
        if shape.kind in _STEP_IF_ZERO
        for label in shape.columns[(shape.arguments[:, _STEP_IF_ZERO[shape.kind]] == 0).any(axis=1)][:1]
    ]
    if labels:
        warn(
            f"{_about(netlist, min(labels))}: a time of 0 in its waveform lasts one time step, as in "
            "ngspice; in Xyce it is instant. Write a tiny time for that"
        )


def _about(netlist: Netlist, label: int) -> str:
    return f"{netlist.where(label)}: {netlist.element_names(np.array([label]))[0]}"


def _without_looped(schematic: Schematic, kinds: str) -> Schematic:
    """Drop the elements of these kinds whose two ends are one node, unless another element names them."""
    netlist = schematic.netlist
    named = np.concatenate(
        [netlist["K"]["first"], netlist["K"]["second"], netlist["F"]["sense"], netlist["H"]["sense"]]
    )
    shapes = list(netlist.shapes)
    for kind in kinds:
        rows = netlist[kind]
        looped = (rows["plus"] == rows["minus"]) & ~np.isin(rows["label"], named)
        netlist = netlist.with_tables(**{kind: rows[~looped]})
        shapes = [_without_sources(shape, rows["label"][looped]) for shape in shapes]
    return replace(
        schematic, netlist=replace(netlist, shapes=[shape for shape in shapes if len(shape.columns)])
    )


def _without_sources(shape: Shape, labels: Array) -> Shape:
    kept = ~np.isin(shape.columns, labels)
    options = {name: values[kept] for name, values in shape.options.items()}
    return Shape(shape.kind, shape.columns[kept], shape.arguments[kept], options)


def _with_commands(
    schematic: Schematic, naming: HierarchicalNaming, scope: Scope, instances: Array
) -> Schematic:
    """Apply the .ic and .connect cards of one subcircuit to all its instances."""
    if next(commands.commands(scope, ".ic", ".connect"), None) is None:
        return schematic
    prefixes = [f"{name}." for name in naming.elements(naming.calls[instances - 1])] if instances[0] else [""]
    schematic.controls.initial += commands.initial_values(scope, prefixes)
    netlist, pairs = schematic.netlist, []
    for card, words in commands.commands(scope, ".connect"):
        if len(words) != 3:
            raise scope.cards.fault(card, "needs two nodes")
        for prefix in prefixes:
            names = [word if naming.find_node(prefix + word) is None else prefix + word for word in words[1:]]
            pairs.append([netlist.node(name, scope.cards.about(card)) for name in names])
    if pairs:
        netlist = netlist.merged(Graph(netlist.n_nodes, [tuple(np.array(pairs).T)]).components())
    return replace(schematic, netlist=netlist)


def _with_own_ports(schematic: Schematic, top: Scope, root: Definition) -> Schematic:
    """The P cards; else the nodes on .mor cards; else the pins of a subcircuit."""
    netlist, cards = schematic.netlist, top.cards
    if len(netlist["P"]):
        rows = netlist["P"][np.argsort(netlist["P"]["number"], kind="stable")]
        names = (
            netlist.element_names(rows["label"]),
            _spell(netlist, rows["plus"]),
            _spell(netlist, rows["minus"]),
        )
        ports = list(map(Port, *names))
        where = netlist.where(rows["label"][0])
        return replace(schematic, ports=ports, ports_where=where, z0=tuple(rows["value"].tolist()))
    if listed := list(commands.commands(top, ".mor")):
        ports = [between(word) for _, words in listed for word in words[1:] if word not in PUNCTUATION]
        return replace(schematic, ports=ports, ports_where=cards.about(listed[0][0]))
    if root is top.definition:
        return schematic
    pins = tuple(cards.words.spell(root.pins))
    where = cards.places.where(root.card)
    for pin in [pin for pin, count in Counter(pins).items() if count > 1][:1]:
        warn(f"{where}: the pin {pin} is listed twice; as in ngspice, only the first is connected")
    return replace(schematic, ports_where=where, pins=pins, port_nodes=pins)


def _spell(netlist: Netlist, nodes: Array) -> list[str]:
    names = iter(netlist.node_names(nodes[nodes != GROUND]))
    return ["0" if node == GROUND else next(names) for node in nodes]
