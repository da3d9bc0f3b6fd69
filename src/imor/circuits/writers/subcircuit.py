"""Writing a reduced model as a SPICE subcircuit of R, C, E and G elements, and V for its kept sources.

Every quantity inside is the voltage of a node: u for the inputs, x for the states, y for the outputs and n
for the noise. The kept sources have s for their waveforms, q for their states and p for their outputs. A port
current appears as the voltage that it would make across ρ, a resistance typical of that port.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from imor._errors import InputError, warn
from imor._files import PathLike, atomic_write, without_compression
from imor._linalg.dense.block_diagonal import StateSpace
from imor._types import Array
from imor.circuits.writers.linear_cards import SHRINK, CardWriter
from imor.circuits.writers.spice_names import Pins, comment_text, safe_name
from imor.circuits.writers.state_cards import output_cards, state_cards
from imor.systems.model import Model
from imor.systems.noise import MOST_STATES, noise_inputs
from imor.systems.port_forms import electrical_ports
from imor.systems.ports import Port
from imor.systems.reduced import KeptSources, ReducedModel
from imor.systems.state_space import dc_defect, realize, sample_points, scale_states, working_form

#: Each port has this resistance in series, within these shares of ρ. Pins that are shorted both inside and
#: outside then share their current, where they would make the simulator's matrix singular.
_SERIES_OHMS = 2.0**-34
_SERIES_SHARES = 2.0**-51, 2.0**-40
#: A conductance between pins up to this is lost beside the simulator's own GMIN.
_GMIN = 1e-12
#: About the cards that a sparse network has for each of its unknowns.
_CARDS_PER_STATE = 3
#: A subcircuit with fewer cards is fast, whatever it stands for.
_FEW_CARDS = 20_000


def write_subcircuit(
    model: Model, path: PathLike, *, name: str | None = None, form: str | None = None, noise: bool = True
) -> None:
    """Write a reduced model as one flat subcircuit.

    Args:
        name: of the subcircuit. The default is the stem of the path.
        form: for a model without ports, whether H is an "impedance", an "admittance", or a "signal" gain from
            input pins to output pins. The default is "impedance" if H is square, and otherwise "signal".
        noise: whether to give a passive network its thermal noise, for half as many cards again.
    """
    if not isinstance(model, ReducedModel):
        raise InputError("only a ReducedModel can be saved as a subcircuit: call imor.reduce first")
    ports = _ports(model, form)
    label = safe_name(without_compression(path).stem if name is None else str(name))
    if not ports and model._sources:
        raise InputError("a model that keeps its sources is a network: leave form out")
    with atomic_write(path) as stream:
        stream.writelines(f"{line}\n" for line in _lines(model, ports, label, noise))
    _warn_if_larger(model)


def check_subcircuit(
    model: Model, path: PathLike, *, name: str | None = None, form: str | None = None, noise: bool = True
) -> None:
    """Raise the errors of `write_subcircuit` that follow from the inputs and outputs alone."""
    _ports(model, form)


def _ports(model: Model, form: str | None) -> tuple[Port, ...]:
    """The ports; none for a signal block."""
    if form not in (None, "impedance", "admittance", "signal"):
        raise InputError(f"form must be 'impedance', 'admittance' or 'signal', not {form!r}")
    if form == "signal" or (form is None and model.n_inputs != model.n_outputs):
        return ()
    return electrical_ports(model, form)


def _warn_if_larger(model: ReducedModel) -> None:
    """Every state is wired to every port, so many ports make a small model a large subcircuit."""
    cards = model.order * (model.n_inputs + model.n_outputs) + sum(map(np.count_nonzero, model.polynomial))
    if model.report and cards > max(_CARDS_PER_STATE * model.report.n_states, _FEW_CARDS):
        warn(
            f"the subcircuit has over {cards:,} cards in place of a network of {model.report.n_states:,} "
            "unknowns, so it may well simulate more slowly than the original: take fewer ports, or keep the "
            "network sparse with `imor shrink`"
        )


def _lines(model: ReducedModel, ports: Sequence[Port], name: str, wants_noise: bool) -> Iterator[str]:
    points = sample_points(model)
    working, feedback = working_form(model)
    response = working.transfer(points)
    space = realize(working, points, response)
    direct = working.D + _missing_conductances(working, ports, feedback, space, response)
    silence = _why_no_noise(model, ports, wants_noise)
    noise = None if silence else noise_inputs(space, working.polynomial, feedback, points)
    if noise is None:
        noise = np.zeros((len(space.A) + model.n_outputs, 0))
        silence = silence or "no noise sources were found that match the model's losses"
    pins = Pins(ports, (), model._pins) if ports else Pins((), model.input_names + model.output_names)
    cards = CardWriter(pins.inner_prefix)
    u = cards.nodes("u", model.n_inputs)
    y = cards.nodes("y", model.n_outputs)
    yield from _header(model, ports, pins, silence)
    yield f".subckt {name} " + "\n+ ".join(
        " ".join(pins.names[k : k + 8]) for k in range(0, len(pins.names), 8)
    )
    if ports:
        ohms = _typical_resistances(response, ports, feedback)
        impedance = np.array([port.form == "impedance" for port in ports])
        inputs, outputs = np.where(impedance, ohms, 1.0), np.where(impedance, 1.0, ohms)
        loads = feedback * inputs / outputs * np.where(impedance, 1, 1 - _series_share(ohms))
        yield from _port_cards(cards, ports, pins, ohms, loads)
        outputs = np.where(impedance, outputs, -(1 + loads) * outputs)
    else:
        inputs, outputs = np.ones(model.n_inputs), np.ones(model.n_outputs)
        yield from _signal_cards(cards, pins, model.n_inputs, feedback)
    tau = 1 / abs(points[len(points) // 2])
    if sources := model._sources:
        yield from _source_cards(cards, sources, outputs, tau)
        if (shift := (sources.feedback - feedback) * inputs / outputs).any():
            u, whole = cards.nodes("e", len(u)), u
            yield from _shifted_inputs(cards, u, whole, shift)
    n = cards.nodes("n", noise.shape[1])
    x = cards.nodes("x", len(space.A))
    L, N = np.vsplit(noise / SHRINK, [len(x)])
    space = scale_states(
        space._replace(B=np.hstack([space.B, L])), np.append(inputs, [1.0] * len(n)), outputs
    )
    yield "* States"
    yield from state_cards(cards, space, x, u + n)
    yield "* Outputs"
    polynomial = [outputs[:, None] * M / inputs for M in (direct, *working.polynomial[1:])]
    yield from output_cards(cards, y, space.C, x, polynomial, u, tau)
    yield from map(cards.noise_source, n)
    for node, gains in zip(y, outputs[:, None] * N, strict=True):
        yield from cards.add(node, n, gains)
    yield f".ends {name}"


def _missing_conductances(
    model: ReducedModel, ports: Sequence[Port], feedback: Array, space: StateSpace, response: Array
) -> Array | float:
    """What the sparse form lacks at DC between ports in admittance form, where that can move a pin."""
    admittance = np.array([port.form == "admittance" for port in ports])
    if feedback.any() or not admittance.any():
        return 0.0
    defect = dc_defect(model, space, response) * np.outer(admittance, admittance)
    return np.where(abs(defect) > _GMIN, defect, 0.0)


def _why_no_noise(model: ReducedModel, ports: Sequence[Port], wanted: bool) -> str:
    if not wanted:
        return "it was left out on request"
    if not ports or (model.report and not model.report.passive):
        return "the model is not known to be a passive network"
    return f"the model has over {MOST_STATES} states" if working_form(model)[0].order > MOST_STATES else ""


def _header(model: ReducedModel, ports: Sequence[Port], pins: Pins, silence: str) -> Iterator[str]:
    yield f"* Reduced model of order {model.order}, written by imor"
    if model.report and model.report.band_hz:
        error = model.report.estimated_error
        quality = "" if error is None else f", estimated error {error:.1e}"
        yield "* Band {:.6g} Hz to {:.6g} Hz".format(*model.report.band_hz) + quality
    for message in model.report.warnings if model.report else ():
        yield f"* Warning: {comment_text(message)}."
    for k, (port, (plus, minus)) in enumerate(zip(ports, pins.pairs, strict=True)):
        yield f"* Port {k + 1}, {comment_text(port.name)}: from {plus} to {minus}, {port.form} form"
    if model._sources:
        yield "* The supplies and loads of the original circuit are inside"
    elif model.ports:
        yield "* Sources inside the original circuit are zero here: add them outside, or use --keep-sources"
    if not ports:
        yield f"* Pins: {model.n_inputs} input voltages, then {model.n_outputs} output voltages"
    if silence:
        yield f"* Noise analysis is not valid: this subcircuit is noiseless, since {silence}"
    else:
        yield "* Noise: the thermal noise of a passive network at the circuit's temperature, in the band"


def _source_cards(cards: CardWriter, sources: KeptSources, outputs: Array, tau: float) -> Iterator[str]:
    """Their outputs p are added to y."""
    model = sources.model
    points = sample_points(sources.model)
    s = cards.nodes("s", model.n_inputs)
    p = cards.nodes("p", model.n_outputs)
    space = scale_states(realize(model, points, model.transfer(points)), np.full(len(s), SHRINK), outputs)
    q = cards.nodes("q", len(space.A))
    yield "* Sources"
    for node, card in zip(s, sources.cards, strict=True):
        yield from cards.source(node, card)
    yield from state_cards(cards, space, q, s)
    polynomial = [outputs[:, None] * M / SHRINK for M in model.polynomial]
    yield from output_cards(cards, p, space.C, q, polynomial, s, tau)
    for y, node in zip(cards.nodes("y", len(p)), p, strict=True):
        yield from cards.current(("0", y), (node, "0"), 1)


def _shifted_inputs(cards: CardWriter, shifted: list[str], whole: list[str], gains: Array) -> Iterator[str]:
    """e = u + gain · p: the inputs less what they are in the solution that the sources give."""
    for e, u, p, gain in zip(shifted, whole, cards.nodes("p", len(whole)), gains, strict=True):
        yield from cards.conductance(e, "0", 1)
        yield from cards.add(e, [u, p], np.array([1.0, gain]))


def _typical_resistances(response: Array, ports: Sequence[Port], feedback: Array) -> Array:
    """The resistor that terminates each port, or else the geometric mean of its impedance.

    The mean is rounded to a power of two, so that scaling by it is exact.
    """
    size = np.abs(np.diagonal(response, axis1=1, axis2=2))
    exponents = np.log2(size, out=np.zeros_like(size), where=size > 0).mean(axis=0)
    signs = np.array([1.0 if port.form == "impedance" else -1.0 for port in ports])
    means = 2.0 ** np.clip(np.round(signs * exponents), -9, 30)
    return np.power(feedback, -signs, out=means, where=feedback > 0)


def _series_share(ohms: Array) -> Array:
    """A power of two, so that 1 plus the share is exact."""
    return np.clip(2.0 ** np.round(np.log2(_SERIES_OHMS / ohms)), *_SERIES_SHARES)


def _port_cards(
    cards: CardWriter, ports: Sequence[Port], pins: Pins, ohms: Array, feedback: Array
) -> Iterator[str]:
    """The feedback γ is 1 at a terminated port, and otherwise 0.

    Both forms draw i = (v - w)/ρ. So a pin has a conductance of its own, and the simulator does not pivot
    on that of a diode outside, which may vanish later. For γ = 1, u and w are the incident and the reflected
    wave.

    The admittance form has w = u - (1 + γ) y and u = (1 + γ) v - γw, so that ρi = y and u = v + γy. The node
    of its output holds w.

    The impedance form has w = (1 + γ) y - u and u = (1 + γ) v - w, so that v = y and u = ρi + γv. This senses
    the current without an independent source.
    """
    yield "* Ports"
    series = _series_share(ohms)
    inner = zip(*(cards.nodes(group, len(ports)) for group in "uwy"), strict=True)
    for k, (port, pair, (u, w, y)) in enumerate(zip(ports, pins.pairs, inner, strict=True)):
        yield from cards.conductance(u, "0", 1)
        yield from cards.current(("0", u), pair, 1 + feedback[k])
        yield from cards.conductance(*pair, 1 / ohms[k])
        if port.form == "admittance":
            yield from cards.current((u, "0"), (y, "0"), feedback[k])
            yield from cards.current(("0", y), (u, "0"), 1)
            yield from cards.current(pair, ("0", y), 1 / ohms[k])
            continue
        yield from cards.current((u, "0"), (w, "0"), 1)
        yield from cards.conductance(w, "0", 1 + series[k])
        yield from cards.current(("0", w), pair, series[k])
        yield from cards.current(("0", w), (y, "0"), 1 + feedback[k])
        yield from cards.current((w, "0"), (u, "0"), 1)
        yield from cards.current(pair, ("0", w), 1 / ohms[k])
    used = set(chain(*pins.pairs))
    yield from (cards.leak(pin, "0") for pin in pins.names if pin not in used)


def _signal_cards(cards: CardWriter, pins: Pins, n_inputs: int, feedback: Array) -> Iterator[str]:
    yield "* Inputs and outputs"
    y = cards.nodes("y", len(feedback))
    for k, (pin, u) in enumerate(zip(pins.names, cards.nodes("u", n_inputs), strict=False)):
        yield from cards.conductance(u, "0", 1)
        yield from cards.current(("0", u), (pin, "0"), 1)
        if feedback.any():
            yield from cards.current(("0", u), (y[k], "0"), feedback[k])
    yield from map(cards.follower, pins.names[n_inputs:], y)
