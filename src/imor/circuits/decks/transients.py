"""The transient analysis of a deck, by whichever of three ways costs least.

A reduced model pays if the waveforms or the outputs are few. Exact steps from corner to corner pay if the
circuit is small or the corners are few. The compiled stepper costs the same for any sources and outputs. It
takes over at once where the sizes rule the others out, and else when they have spent their allowance.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import AccuracyWarning, InputError, TooLargeError, warn
from imor._memory import require_memory
from imor._options import report_progress
from imor._parallel.threads import parallel_map, serial_blas
from imor._types import Array
from imor.circuits.circuit import Circuit
from imor.circuits.controls import Tran
from imor.circuits.decks.deck import Deck
from imor.circuits.decks.departure import DeckEquations, Departure
from imor.circuits.decks.drive import Drive, drive_of
from imor.circuits.mna.probes import Probes
from imor.circuits.names import near_names
from imor.reduction.transient import TransientResponse, respond, transient_costs
from imor.simulation.compiled_stepper import FIRST_PASSES
from imor.simulation.error_control import waveforms
from imor.simulation.inputs import from_shapes
from imor.simulation.polylines import MAX_POINTS
from imor.simulation.time_steps import divisions, step_times
from imor.simulation.waveforms import Waveform

#: The steps of a transient whose card gives no step.
DEFAULT_STEPS = 1000
#: A deck that prints nothing gives every node voltage if it has no more nodes than this.
_FEW_NODES = 500
#: From so many states on, a second thread is worth starting.
_MANY_STATES = 2000
#: Where even steps miss the tolerance, exact ones take over if they need fewer nanoseconds than this.
_PATIENCE = 6e10


@dataclass(frozen=True, eq=False)
class Transient:
    """The waveforms of a deck, as `transient` returns them.

    Attributes:
        t: the output times, in seconds.
        y: a row for each time and a column for each output.
        output_names: such as "v(out)" and "i(V1)".
        order: that of the reduced model; None if the full model was simulated.
        estimated_error: that of the reduced model, as a share of the swing; None for the full model.
        summary: a sentence on which it was and why, with the estimated error of any time steps.

    >>> imor.models.write_power_grid("grid.sp", 8, ports=2, loads=4)
    >>> result = imor.transient(imor.load("grid.sp"))
    >>> result.y.shape, result.output_names
    ((1001, 2), ('v(p1)', 'v(p2)'))
    """

    t: Array
    y: Array
    output_names: tuple[str, ...]
    order: int | None
    estimated_error: float | None
    summary: str


def transient(
    circuit: Circuit,
    *,
    probes: Sequence[str] | None = None,
    step: float | None = None,
    stop: float | None = None,
    sources: Mapping[str, Waveform] | None = None,
    tol: float = 1e-4,
    full: bool = False,
) -> Transient:
    """Run the .tran card of a netlist, through a reduced model where that is faster.

    Otherwise the full model is stepped, exactly or with error control. There is an `AccuracyWarning` if no
    affordable time step meets `tol`.

    Args:
        circuit: a netlist, as `imor.load` reads it.
        probes: quantities such as "a", "v(a,b)" and "i(V1)", in place of those that the deck prints.
        step, stop: in seconds, in place of those on the card. With `stop`, no card is needed.
        sources: waveforms by the name of a V or I source, in place of its own.
        tol: the error allowed in each output, as a share of its swing from its initial value.
        full: simulate the full model.

    Returns:
        A `Transient`, with the times `t` and the waveforms `y`.

    Raises:
        InputError: an option is out of range, or there is neither a .tran card nor `stop`.
        NetlistError: a probe names nothing, or the deck has no operating point and no uic.
        StructureError: the circuit is unstable, and its response overflows.
        TooLargeError: the run needs too much memory or too many steps.

    >>> from pathlib import Path
    >>> _ = Path("rc.sp").write_text("rc\\nV1 in 0 PWL(0 0 0 1)\\nR1 in out 1k\\nC1 out 0 1u\\n")
    >>> imor.transient(imor.load("rc.sp"), probes=["out"], step=1e-3, stop=2e-3).y.round(3).ravel()
    array([0.   , 0.632, 0.865])
    """
    if not isinstance(circuit, Circuit):
        raise InputError("transient takes a netlist, as imor.load reads it; other models have simulate(u, t)")
    check_tol(tol)
    if sources:
        circuit = circuit._driving(map(str, sources))
    deck = circuit._deck
    card = transient_card(deck, step, stop)
    t = output_times(card)
    seen = chosen_probes(deck, "tran", probes)
    if phasors := [name for name, part in zip(seen.names, seen.parts, strict=True) if part]:
        raise InputError(f"{phasors[0]} is part of a phasor, which only an AC analysis has")
    require_memory(40 * len(t) * len(seen.names), "the waveforms", "probe fewer nodes, or take longer steps")
    drive = drive_of(deck.sources, card.step, card.stop, _replaced(deck, sources or {}))
    with serial_blas():
        return _run(DeckEquations(circuit, card.uic), card, drive, seen, tol, full)


def check_tol(tol: object) -> None:
    """Refuse what is no share of a swing."""
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")


def output_times(card: Tran) -> Array:
    """Every step from the start on, and the stop."""
    steps = (card.stop - card.start) / card.step
    if not steps <= MAX_POINTS:
        raise TooLargeError(
            f"steps of {card.step:g} s up to {card.stop:g} s make more than {MAX_POINTS:,} output times: "
            "take a longer --step, which costs no accuracy"
        )
    return np.append(card.start + card.step * np.arange(max(math.ceil(steps - 1e-6), 1)), card.stop)


def chosen_probes(deck: Deck, analysis: str, wanted: Sequence[str] | None) -> Probes:
    """What is asked for, or else printed, or else every node; in a long table, only those at the sources."""
    if isinstance(wanted, str) or not all(isinstance(text, str) for text in wanted or ()):
        raise InputError('probes must be a list of names, such as ["out", "i(V1)"]')
    quantities, netlist = list(wanted or deck.printed(analysis)), deck.equations.netlist
    if not quantities and analysis != "op" and netlist.n_nodes > _FEW_NODES:
        ends = [netlist[kind][np.isin(netlist[kind]["label"], deck.sources.labels)] for kind in "VI"]
        nodes = np.unique(np.concatenate([table[end] for table in ends for end in ("plus", "minus")]))
        quantities = [f"v({name})" for name in netlist.node_names(nodes[nodes >= 0])]
    return deck.probes(quantities or ["v(*)"])


def transient_card(deck: Deck, step: float | None, stop: float | None) -> Tran:
    """The deck's .tran card with the user's step and stop in place of its own, and its step filled in."""
    for name, value in (("step", step), ("stop", stop)):
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
    card = deck.card("tran")
    if card is None and stop is None:
        raise InputError(f"{deck.equations.netlist.naming.path}: has no .tran card: give stop= or --stop")
    card = card or Tran(0.0, 0.0)
    stop = stop or card.stop
    if stop <= card.start:
        raise InputError(f"stop = {stop:g} s is not after the start of the .tran card, {card.start:g} s")
    return Tran(step or card.step or (stop - card.start) / DEFAULT_STEPS, stop, card.start, uic=card.uic)


def _replaced(deck: Deck, sources: Mapping[str, Waveform]) -> dict[int, Waveform]:
    names = deck.sources.names if sources else ()
    column_of = {name.lower(): column for column, name in enumerate(names)}
    for name, waveform in sources.items():
        if str(name).lower() not in column_of:
            raise InputError(f"the deck has no source {name}{near_names(str(name), names)}")
        if not isinstance(waveform, Waveform):
            raise InputError(f"sources[{name!r}] must be a waveform, such as imor.PWL or imor.DC")
    return {column_of[name.lower()]: waveform for name, waveform in sources.items()}


def _run(
    equations: DeckEquations, card: Tran, drive: Drive, seen: Probes, tol: float, full: bool
) -> Transient:
    t, pencil = output_times(card), equations.pencil
    if equations.starts_steady and not len(drive.table):
        y0 = seen.C @ equations.initial_states(drive.initial[:, None])[:, 0] + seen.D @ drive.initial
        summary = "no source changes, so the circuit stays at its operating point"
        return Transient(t, np.tile(y0, (len(t), 1)), seen.names, None, None, summary)
    h = card.step / divisions(drive.table, card.step, card.stop)
    costs = transient_costs(
        pencil,
        drive.table,
        t,
        h,
        len(seen.names),
        n_inductors=len(equations.deck.equations.netlist["L"]),
        steady=equations.starts_steady,
    )
    worth_splitting = costs.exact <= costs.allowance or not (full or costs.obstacle)
    x0 = initial_state(
        equations,
        drive.initial,
        lambda: equations.parts if worth_splitting else pencil.analyze(FIRST_PASSES * card.stop / h),
    )
    departure = Departure(equations, drive, seen.C, seen.D, x0)
    kinds = np.array([name.startswith("i") for name in seen.names], dtype=int)

    def by_split(allowance: float, full: bool) -> TransientResponse:
        parts, shapes = departure.as_split_system()
        times = np.union1d(0.0, t)
        inputs = from_shapes(sp.eye_array(len(shapes), format="csr"), shapes, times)
        return respond(parts, pencil, inputs, times, tol, kinds, full, allowance)

    found = (
        by_split(costs.allowance, full)
        if worth_splitting
        else TransientResponse(reason="" if full else costs.obstacle)
    )
    if found.y is None:
        found = replace(_stepped(departure, t, h, tol, kinds), reason=found.reason)
    if found.y is None or (
        found.order is None and (found.estimated_error or 0) > tol and costs.exact < _PATIENCE
    ):
        found = replace(by_split(math.inf, True), reason=found.reason)
    assert found.y is not None
    y = found.y[-len(t) :] + (seen.C @ x0 + seen.D @ drive.initial)
    summary = _summary(found, len(x0), tol)
    return Transient(
        t, y, seen.names, found.order, None if found.order is None else found.estimated_error, summary
    )


def initial_state(equations: DeckEquations, u: Array, meanwhile: Callable[[], object]) -> Array:
    """x0 for the sources u, or for each column of u. A large circuit does other work beside it."""
    report_progress("operating point")
    columns = u if u.ndim == 2 else u[:, None]
    tasks: list[Callable[[], Any]] = [meanwhile, lambda: equations.initial_states(columns)]
    side_by_side = equations.pencil.E.shape[0] > _MANY_STATES and not equations.uic
    x0 = parallel_map(lambda task: task(), tasks, 2 if side_by_side else 1)[1]
    return x0 if u.ndim == 2 else x0[:, 0]


def _stepped(departure: Departure, t: Array, h: float, tol: float, kinds: Array) -> TransientResponse:
    system = departure.as_driven_system()
    if system is None:
        return TransientResponse()
    times, places = step_times(t, h)
    y, error = waveforms(system, departure.equations.pencil, times, tol, kinds)
    return TransientResponse(y[places], estimated_error=error)


def _summary(found: TransientResponse, n_states: int, tol: float) -> str:
    """Which model ran, and why. It warns of a missed tolerance."""
    error = (
        "" if found.estimated_error is None else f"estimated error {found.estimated_error:.1e} of the swing"
    )
    if found.order is not None:
        return f"reduced model of order {found.order} in place of {n_states} states, {error}"
    if (found.estimated_error or 0) > tol:
        warn(f"no affordable time step meets tol = {tol:g}: {error}. Try a shorter step", AccuracyWarning)
    summary = f"full model of {n_states} state{'s' * (n_states > 1)}"
    return summary + (f", since {found.reason}" if found.reason else "") + (f"; {error}" if error else "")
