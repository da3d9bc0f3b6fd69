"""The even steps that the compiled stepper takes between the output times, chosen from the sources alone."""

import math
from dataclasses import replace

import numpy as np

from imor._errors import TooLargeError
from imor._types import Array
from imor.simulation.polylines import MAX_POINTS
from imor.simulation.source_table import SourceTable

#: A run has at least so many steps, so that the pass with twice the step checks most of it.
_FEWEST_STEPS = 32
#: A step is at most so many of the fastest edges long, or passes could agree by damping the same ringing
#: away.
_EDGES_IN_A_STEP = 16
#: The steps in a period of a sine. Samples so close come within 2% of its peak.
_STEPS_IN_A_PERIOD = 16
#: The steps for extremes come this close to each peak of a source, as a share of its swing.
PEAK_MISS = 0.02
#: The parts that each step is cut into for the sake of round peaks, if that is free.
_FOR_ROUND_PEAKS = 4
#: The cycles of a waveform whose corners are held against the steps, and the share of a step that is no gap.
_CYCLES_SEEN = 3
_ON_A_STEP = 1e-4
#: The parts that edges and peaks may cut an output step into. Corners on a decimal grid favour some numbers.
_DIVISIONS = (1, 2, 4, 5, 8, 10, 16, 20, 32, 50, 64, 100)


def divisions(table: SourceTable, step: float, stop: float) -> int:
    """How many steps to take for each output step, so that they see what the sources do."""
    busiest = max(
        table.corner_counts(stop).max(initial=0) / 2, _STEPS_IN_A_PERIOD * table.turns(stop).max(initial=0)
    )
    for_edges = min(step / (_EDGES_IN_A_STEP * table.shortest_edge()), _DIVISIONS[-1])
    wanted = max(max(busiest, _FEWEST_STEPS) * step / stop, for_edges)
    return 1 if wanted <= 1 + 1e-9 else 2 * math.ceil(wanted / 2)


def divisions_for_peaks(
    table: SourceTable, step: float, start: float, stop: float, tol: float, free: float
) -> int:
    """`divisions`, raised until the steps meet the peaks of the sources.

    Up to `free` of them cost nothing to speak of. Those are spent on coming within `tol` of those peaks, and
    on the round peaks of the circuit's own response.
    """
    least = divisions(table, step, stop)
    _check_count(least * stop / step)
    least *= int(np.clip(free / least, 1, _FOR_ROUND_PEAKS))
    for count in [least, *(count for count in _DIVISIONS if count > least)]:
        if peak_miss(table, start, stop, step / count) <= (
            min(tol, PEAK_MISS) if count < free else PEAK_MISS
        ):
            break
    return count


def bends_on_steps(table: SourceTable, start: float, stop: float, h: float) -> bool:
    """Whether the waveforms are straight between the times start + k h."""
    return not (len(table.rate) or len(_corners_between(table, start, stop, h)[0]))


def peak_miss(table: SourceTable, start: float, stop: float, h: float) -> float:
    """How far a waveform reaches beyond its values at the steps on either side, as a share of its swing."""
    shapes, times = _corners_between(table, start, stop, h)
    before = start + h * np.floor((times - start) / h)
    corner, left, right = (table.at(t, shapes) for t in (times, before, before + h))
    outside = np.maximum(corner - np.maximum(left, right), np.minimum(left, right) - corner)
    of_corners = (outside / np.maximum(table.swings[shapes], np.finfo(float).tiny)).max(initial=0)
    of_sines = min((h * np.abs(table.rate.imag).max(initial=0)) ** 2 / 8, 1)
    return float(max(of_corners, of_sines))


def _corners_between(table: SourceTable, start: float, stop: float, h: float) -> tuple[Array, Array]:
    """The waveforms and times of corners that lie on no step. The first cycles stand for all the others."""
    shapes, times = replace(table, cycles=np.minimum(table.cycles, _CYCLES_SEEN)).corners(stop)
    place = (times - start) / h
    between = (np.abs(place - place.round()) > _ON_A_STEP) & ((place > 0) | (table.cycles[shapes] > 1))
    return shapes[between], times[between]


def step_times(t: Array, h: float) -> tuple[Array, Array]:
    """Times from 0 on, at most h apart, and the place of each of the times t among them."""
    edges = np.union1d(0.0, t)
    counts = np.maximum(np.ceil(np.diff(edges) / h - 1e-6), 1)
    _check_count(counts.sum())
    places = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    return np.interp(np.arange(places[-1] + 1), places, edges), places[-len(t) :]


def _check_count(steps: float) -> None:
    if not steps <= MAX_POINTS:
        raise TooLargeError(
            f"following the sources takes more than {MAX_POINTS:,} steps: check the units of their periods, "
            "or simulate a shorter time"
        )
