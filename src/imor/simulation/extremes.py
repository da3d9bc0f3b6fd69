"""The lowest and the highest value of every output during a run, to a tolerance, with no waveform kept.

Two passes of the compiled stepper, of order 3, take steps of h and of 2h. The first keeps its extremes over
the even and over the odd steps apart. That gives two estimates of the error:

- Of the integration: the even steps against the pass with 2h, which has the same times. It falls as h³.
- Of the sampling: the even and the odd steps differ by up to sh at a peak of slope s. That peak is missed
  by up to half as much, or by as much if it ends in a jump. It falls as h. It does not count if the sources
  bend only on the steps, since then every sharp peak lies on a step.

While either is too large, both passes run again with a step that should just do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imor._linalg.sparse.pencil import Pencil
from imor._options import options, progress_listener
from imor._parallel.threads import parallel_map
from imor._types import Array
from imor.simulation.compiled_stepper import (
    FIRST_PASSES,
    DrivenSystem,
    Pass,
    Resolution,
    first_passes,
    step_cost,
)
from imor.simulation.polylines import MAX_POINTS
from imor.simulation.time_steps import PEAK_MISS, bends_on_steps, divisions_for_peaks, peak_miss, step_times

#: A pass of so many nanoseconds is not noticed, so a small circuit may take shorter steps unasked.
_UNNOTICED = 3e7
#: Refinement ends at this many times the first steps, unless a pass still takes under so many nanoseconds.
_MOST_EFFORT = 32
_AFFORDABLE = 5e9
#: The steps shrink by this much more than the estimates ask for; and for the integration by at most so much,
#: since a large difference says little about its own rate.
_MARGIN = 1.25
_MOST_GROWTH = 8
#: The rows of a set of extremes.
_LOWEST, _HIGHEST, _LOWEST_AT, _HIGHEST_AT = range(4)


@dataclass(frozen=True)
class Extremes:
    """The lowest and the highest value of each output, and when they first occur.

    The errors are shares of the largest of them all. `steps` counts those of the last pass.
    """

    lowest: Array
    highest: Array
    lowest_at: Array
    highest_at: Array
    integration_error: float = 0.0
    sampling_error: float = 0.0
    steps: int = 0

    @property
    def error(self) -> float:
        """The larger of the two."""
        return max(self.integration_error, self.sampling_error)


#: A system, and a constant to add to each of its outputs.
Run = tuple[DrivenSystem, Array]


def extremes(runs: Sequence[Run], pencil: Pencil, t: Array, step: float, tol: float) -> list[Extremes]:
    """The extremes from t[0] to t[-1] of systems that start at time 0 and share all factors of their pencil.

    The times t are `step` apart, but for the last. An error exceeds `tol` if no affordable step met it.
    """
    start, stop = float(t[0]), float(t[-1])
    tables = [system.table for system, _ in runs]
    cost = stop / step * step_cost(pencil, max(map(len, tables)), len(runs[0][1]))
    count = max(divisions_for_peaks(table, step, start, stop, tol, _UNNOTICED / cost) for table in tables)
    most = int(min(max(_MOST_EFFORT * count, _AFFORDABLE / cost), MAX_POINTS / 2 * step / stop))
    pencil.analyze(FIRST_PASSES * len(runs) * count * stop / step)
    found: dict[int, Extremes] = {}
    pending, rounding = list(range(len(runs))), tol
    while pending:
        times, places = step_times(t, step / count)
        judged = _both_passes(
            [runs[k] for k in pending], pencil, times, int(places[0]), step / count, rounding
        )
        found |= dict(zip(pending, judged, strict=True))
        pending = [k for k in pending if found[k].error > tol and count < most]
        integration = max(own.integration_error for own in judged)
        sampling = max(own.sampling_error for own in judged)
        growth = _MARGIN * max(min((integration / tol) ** (1 / 3), _MOST_GROWTH), sampling / tol)
        count = min(math.ceil(count * growth), most)
        if (
            integration * growth**2 > tol
        ):  # it may come from rounded factors, and then grows as the steps shrink
            rounding = 0.0
    return [found[k] for k in range(len(runs))]


def _both_passes(
    runs: Sequence[Run], pencil: Pencil, t: Array, first: int, h: float, rounding: float
) -> list[Extremes]:
    """The extremes over t[first:] of each run. The factors may be rounded to the tolerance `rounding`."""
    coarse, fine = Resolution(pencil, rounding, 2, stride=2), Resolution(pencil, rounding, 2)
    checks, results = first_passes(
        pencil, coarse, fine, t, lambda resolution: _one_pass(runs, resolution, t, first), len(runs)
    )
    return [
        _judged(system, sets, check[0], t, first, h)
        for (system, _), sets, check in zip(runs, results, checks, strict=True)
    ]


def _one_pass(runs: Sequence[Run], resolution: Resolution, t: Array, first: int) -> list[Array]:
    """For each run the extremes over t[0::2] and, if the pass has them, those over t[1::2]."""
    stride, listener, done = resolution.stride, progress_listener(), [0] * len(runs)

    def sets_of(k: int) -> Array:
        def progress(stage: str, steps: int, total: int | None) -> None:
            done[k] = steps
            if listener and total:
                listener(stage, sum(done), total * len(runs))

        system, levels = runs[k]
        run, sets = Pass(system, resolution, t), np.zeros((2 // stride, 4, len(levels)))
        with options(progress=progress):
            if first:
                run.advance((first - 1) // stride, sets)
            sets[:, _LOWEST], sets[:, _HIGHEST] = np.inf, -np.inf
            if not first:
                sets[0, :_LOWEST_AT] = system.first_outputs
            run.advance(len(run.t) - 1, sets)
        sets[:, :_LOWEST_AT] += levels
        return sets

    resolution.prepare(t)
    results = parallel_map(sets_of, range(len(runs)))
    resolution.release()
    return results


def _judged(system: DrivenSystem, sets: Array, check: Array, t: Array, first: int, h: float) -> Extremes:
    """The extremes of both sets together, with their errors."""
    lowest, highest = sets[:, _LOWEST].min(axis=0), sets[:, _HIGHEST].max(axis=0)
    lowest_at = np.where(sets[:, _LOWEST] == lowest, sets[:, _LOWEST_AT], np.inf).min(axis=0)
    highest_at = np.where(sets[:, _HIGHEST] == highest, sets[:, _HIGHEST_AT], np.inf).min(axis=0)
    places = np.array([lowest_at, highest_at], dtype=np.int64)
    size = max(-lowest.min(), highest.max()) or 1.0
    integration = np.abs(sets[0, :_LOWEST_AT] - check[:_LOWEST_AT]).max() / size
    sampling = 0.0
    jumps = system.slope_gains.nnz or system.table.has_jumps()
    if jumps or not bends_on_steps(system.table, t[first], t[-1], h):
        peaks = (places > first) & (places < len(t) - 1)
        gap = np.abs(sets[0, :_LOWEST_AT] - sets[1, :_LOWEST_AT])[peaks].max(initial=0) / size
        sampling = gap if jumps else gap / 2
        if (miss := peak_miss(system.table, t[first], t[-1], h)) > PEAK_MISS:
            sampling = max(sampling, miss)
    return Extremes(
        lowest, highest, t[places[0]], t[places[1]], float(integration), float(sampling), len(t) - 1
    )
