"""`imor.ir_drop`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, overload

import numpy as np
import scipy.sparse as sp

from imor._errors import AccuracyWarning, InputError, StructureError, warn
from imor._linalg.sparse.pencil import Pencil
from imor._memory import require_memory, return_freed_memory
from imor._options import report_progress
from imor._parallel.threads import serial_blas
from imor._parallel.workers import map_shared, worker_count
from imor._types import Array
from imor.circuits.circuit import Circuit
from imor.circuits.controls import Tran
from imor.circuits.decks.departure import DeckEquations, Departure
from imor.circuits.decks.drive import steady_state
from imor.circuits.decks.transients import check_tol, initial_state, output_times, transient_card
from imor.circuits.drop.nets import find_nets
from imor.circuits.drop.result import Drop
from imor.circuits.drop.scenarios import Loading, Scenario, loading
from imor.circuits.netlist import ABSENT, Netlist
from imor.simulation.compiled_stepper import FIRST_PASSES
from imor.simulation.extremes import Extremes, Run, extremes

#: About what a scenario holds for each state, beside the factors that all share.
_BYTES_PER_STATE = 200


@overload
def ir_drop(
    circuit: Circuit,
    *,
    step: float | None = None,
    stop: float | None = None,
    static: bool = False,
    tol: float = 1e-3,
    scenarios: None = None,
) -> Drop: ...
@overload
def ir_drop(
    circuit: Circuit,
    *,
    step: float | None = None,
    stop: float | None = None,
    static: bool = False,
    tol: float = 1e-3,
    scenarios: Iterable[Scenario],
) -> list[Drop]: ...
def ir_drop(
    circuit: Circuit,
    *,
    step: float | None = None,
    stop: float | None = None,
    static: bool = False,
    tol: float = 1e-3,
    scenarios: Iterable[Scenario] | None = None,
) -> Drop | list[Drop]:
    """The nominal, lowest and highest voltage of every node, over the deck's .tran or else at its DC point.

    Nominal is the voltage with the loads, which are the current sources, off. So a supply net sags and a
    ground net bounces. No waveform is kept, so a long run needs no more memory than a short one. There is an
    `AccuracyWarning` if no affordable time step meets `tol`.

    Args:
        circuit: a netlist, as `imor.load` reads it.
        step, stop: in seconds, in place of those on .tran. With `stop`, no card is needed.
        static: take the operating point, even if the deck has a .tran card.
        tol: the error allowed in the extremes, as a share of the largest drop of any node.
        scenarios: several loadings of the grid, which share its factorizations. Each is a factor on all
            loads, or a dict from names of sources, or patterns for loads such as "Icpu*", to a factor or to
            another waveform. They run on the executor of `imor.options`, if there is one.

    Returns:
        A `Drop`; with `scenarios`, a list with one for each.

    Raises:
        InputError: an option is out of range, or a scenario names no source of the deck.
        NetlistError: the deck has no operating point.
        StructureError: a voltage overflows, or follows the second derivative of a source.
        TooLargeError: the run needs too much memory or too many steps.

    >>> from pathlib import Path
    >>> _ = Path("wire.sp").write_text("wire\\nV1 pad 0 1.8\\nR1 pad cell 2\\nI1 cell 0 10m\\n")
    >>> drop = imor.ir_drop(imor.load("wire.sp"))
    >>> drop.nodes, drop.lowest
    (('pad', 'cell'), array([1.8 , 1.78]))
    >>> imor.ir_drop(imor.load("wire.sp"), scenarios=[3, {"I1": imor.DC(0.1)}])
    [<Drop: 2 nodes, at worst 0.06 V at cell>, <Drop: 2 nodes, at worst 0.2 V at cell>]
    """
    if not isinstance(circuit, Circuit):
        raise InputError(f"ir_drop takes a netlist, as imor.load reads it, not a {type(circuit).__name__}")
    check_tol(tol)
    timed = step is not None or stop is not None
    if static and timed:
        raise InputError("a static drop has no step or stop")
    cases = _listed(scenarios)
    if named := {str(name) for case in cases if isinstance(case, Mapping) for name in case}:
        circuit = circuit._driving(named)
    deck = circuit._deck
    card = transient_card(deck, step, stop) if timed or (not static and deck.has_card("tran")) else None
    require_memory(_BYTES_PER_STATE * circuit.order * len(cases), "the drop", "take fewer scenarios at once")
    loadings = [loading(deck.sources, scenario, card) for scenario in cases]
    equations = DeckEquations(circuit, uic=bool(card and card.uic))
    with serial_blas():
        nominal, found = _dynamic(equations, loadings, card, tol) if card else _static(equations, loadings)
    drops = _by_name(deck.equations.netlist, nominal, found, card, tol)
    return drops[0] if scenarios is None else drops


def _listed(scenarios: Any) -> list[Scenario]:
    if scenarios is None:
        return [{}]
    is_list = isinstance(scenarios, Iterable) and not isinstance(scenarios, Mapping | str)
    if not is_list or not (cases := list(scenarios)):
        raise InputError('scenarios must be a list of one or more, such as [1, 1.5, {"I1": imor.DC(0)}]')
    return cases


def _constant(departure: Array, time: float = 0.0) -> Extremes:
    times = np.full(len(departure), time)
    return Extremes(departure, departure, times, times)


def _static(equations: DeckEquations, loadings: list[Loading]) -> tuple[Array, list[Extremes]]:
    """The nominal voltages with a column for each scenario, and the departures from them."""
    report_progress("operating point")
    u = np.column_stack([own.unloaded for own in loadings] + [own.steady - own.unloaded for own in loadings])
    volts = steady_state(equations.deck, equations.pencil, u)[: equations.deck.equations.netlist.n_nodes]
    nominal, departures = np.hsplit(volts, 2)
    return nominal, [_constant(column) for column in departures.T]


def _dynamic(
    equations: DeckEquations, loadings: list[Loading], card: Tran, tol: float
) -> tuple[Array, list[Extremes]]:
    """The same for a transient."""
    deck, pencil, t = equations.deck, equations.pencil, output_times(card)
    n_nodes = deck.equations.netlist.n_nodes
    unloaded = np.column_stack([own.unloaded for own in loadings])
    initial = np.column_stack([own.drive.initial for own in loadings])
    analyze = partial(pencil.analyze, FIRST_PASSES * len(loadings) * card.stop / card.step)
    if equations.starts_steady:
        nominal, x0 = np.hsplit(initial_state(equations, np.hstack([unloaded, initial]), analyze), 2)
    else:
        nominal, x0 = steady_state(deck, pencil, unloaded), initial_state(equations, initial, analyze)
    return_freed_memory()  # that of the factor at s = 0
    C = sp.eye_array(n_nodes, len(x0), format="csr")
    D = sp.csr_array((n_nodes, len(initial)))
    found, runs = {}, {}
    for k, own in enumerate(loadings):
        levels = x0[:n_nodes, k] - nominal[:n_nodes, k]
        if equations.starts_steady and not own.drive.gains.count_nonzero():
            found[k] = _constant(levels, card.start)
        elif system := Departure(equations, own.drive, C, D, x0[:, k]).as_driven_system():
            runs[k] = system, levels
        else:
            raise StructureError(
                "controlled sources make a voltage follow the second derivative of a source, which is "
                "unbounded at a corner: take the waveforms from imor.transient"
            )
    found |= dict(zip(runs, _shared_out(list(runs.values()), pencil, t, card.step, tol), strict=True))
    return nominal[:n_nodes], [found[k] for k in range(len(loadings))]


def _shared_out(runs: list[Run], pencil: Pencil, t: Array, step: float, tol: float) -> list[Extremes]:
    """Each worker takes one batch of the runs, so that it factors once."""
    if not runs:
        return []
    shared, workers = (runs, pencil, t, step, tol), worker_count()
    if not workers:
        return extremes(*shared)
    batches = np.array_split(np.arange(len(runs)), min(workers, len(runs)))
    return [found for batch in map_shared(_batch, shared, batches, "batches of scenarios") for found in batch]


def _batch(shared: tuple[list[Run], Pencil, Array, float, float], numbers: Array) -> list[Extremes]:
    return extremes([shared[0][k] for k in numbers], *shared[1:])


def _by_name(
    netlist: Netlist, nominal: Array, found: list[Extremes], card: Tran | None, tol: float
) -> list[Drop]:
    """The results for the nodes of the file: shorts have merged some, and parts have added others."""
    numbers = np.flatnonzero(netlist.places != ABSENT)
    names, places = tuple(netlist.naming.nodes(numbers)), netlist.places[numbers]

    def spread(values: Array, ground: float = 0.0) -> Array:
        return np.append(values, ground)[places]

    drops, start = [], card.start if card else 0.0
    for k, own in enumerate(found):
        if not k or not np.array_equal(nominal[:, k], nominal[:, k - 1]):
            net_of, net_names = find_nets(netlist, nominal[:, k])
        volts = own.error * float(max(-own.lowest.min(), own.highest.max()))
        if own.error > tol:
            warn(
                f"no affordable time step meets tol = {tol:g}: the extremes may be off by {volts:.2g} V. "
                "Try a shorter step",
                AccuracyWarning,
            )
        drop = Drop(
            nodes=names,
            nominal=spread(nominal[:, k]),
            lowest=spread(nominal[:, k] + own.lowest),
            highest=spread(nominal[:, k] + own.highest),
            lowest_at=spread(own.lowest_at, start),
            highest_at=spread(own.highest_at, start),
            steps=own.steps,
            estimated_error=volts,
            converged=own.error <= tol,
            summary=_summary(len(names), card, own.steps, volts),
            _net_of=net_of[places],
            _net_names=net_names,
        )
        drops.append(drop)
    return drops


def _summary(n_nodes: int, card: Tran | None, steps: int, volts: float) -> str:
    nodes = f"{n_nodes} node{'s' * (n_nodes != 1)}"
    if card is None:
        return f"static drop of {nodes}"
    if not steps:
        return f"static drop of {nodes}, since no source changes"
    return (
        f"dynamic drop of {nodes} from {card.start:g} to {card.stop:g} s in {steps} steps, "
        f"estimated error {volts:.1e} V"
    )
