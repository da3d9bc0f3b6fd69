"""Any number of waveforms in a few flat arrays, which is how the compiled stepper reads them.

Each waveform is a polyline plus exponentials. The polyline is level before its first point and after its
last, and its part from `again` on runs `cycles` times. An exponential adds Re(amplitude · exp(rate ·
(t - begin))) from `begin` until `end`. At a corner a waveform looks forward.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from imor._types import Array
from imor.simulation.polylines import SAME_TIME
from imor.simulation.waveforms import Waveform

#: An exponential has died after so many time constants.
_LIFETIME = 30.0


@dataclass(frozen=True, eq=False)
class SourceTable:
    """Waveform k has the points from `point_start[k]` on, and the exponentials from `term_start[k]` on."""

    point_start: Array
    term_start: Array
    times: Array
    values: Array
    again: Array
    cycles: Array
    begin: Array
    end: Array
    amplitude: Array
    rate: Array

    @staticmethod
    def of(waveforms: Sequence[Waveform]) -> "SourceTable":
        """The table of some waveforms, whose defaults are filled in."""
        pieces = [waveform._pieces() for waveform in waveforms]
        lines = [line for line, _ in pieces]
        terms = [own for _, own in pieces]
        begin, end, amplitude, rate = np.array([x for own in terms for x in own], complex).reshape(-1, 4).T
        return SourceTable(
            point_start=_starts([len(line.times) for line in lines]),
            term_start=_starts([len(own) for own in terms]),
            times=np.concatenate([np.zeros(0), *(line.times for line in lines)]),
            values=np.concatenate([np.zeros(0), *(line.values for line in lines)]),
            again=np.array([line.again for line in lines], float),
            cycles=np.array([line.cycles for line in lines], float),
            begin=begin.real,
            end=end.real,
            amplitude=amplitude,
            rate=rate,
        )

    @staticmethod
    def of_polylines(times: Array, values: Array, again: Array, cycles: Array) -> "SourceTable":
        """The table of polylines with equally many points: `times` and `values` have a row for each."""
        count, points = times.shape
        return replace(
            SourceTable.of([]),
            point_start=points * np.arange(count + 1),
            term_start=np.zeros(count + 1, np.int64),
            times=times.ravel(),
            values=np.broadcast_to(values, times.shape).ravel(),
            again=again,
            cycles=cycles,
        )

    @staticmethod
    def joined(tables: Sequence["SourceTable"]) -> "SourceTable":
        """The waveforms of one or more tables, in their order."""
        arrays = {
            field.name: [getattr(table, field.name) for table in tables] for field in fields(SourceTable)
        }
        for name in ("point_start", "term_start"):
            arrays[name] = [_starts(np.concatenate([np.diff(start) for start in arrays[name]]))]
        return SourceTable(**{name: np.concatenate(parts) for name, parts in arrays.items()})

    def __len__(self) -> int:
        return len(self.again)

    def take(self, shapes: Array) -> "SourceTable":
        """The table of the waveforms with these numbers."""
        points, terms = _members(self.point_start, shapes), _members(self.term_start, shapes)
        return SourceTable(
            *(_starts(np.diff(start)[shapes]) for start in (self.point_start, self.term_start)),
            *(array[points] for array in (self.times, self.values)),
            *(array[shapes] for array in (self.again, self.cycles)),
            *(array[terms] for array in (self.begin, self.end, self.amplitude, self.rate)),
        )

    def minus(self, levels: Array) -> "SourceTable":
        """The table with a constant taken from each waveform."""
        return replace(self, values=self.values - levels[self.point_owner])

    @cached_property
    def point_owner(self) -> Array:
        """The waveform of each point."""
        return np.repeat(np.arange(len(self)), np.diff(self.point_start))

    @cached_property
    def periods(self) -> Array:
        """The period of each polyline; infinite if it does not repeat."""
        return np.where(self.cycles > 1, self.times[self.point_start[1:] - 1] - self.again, np.inf)

    @cached_property
    def swings(self) -> Array:
        """About how far each waveform moves."""
        first = self.point_start[:-1]
        swings = np.maximum.reduceat(self.values, first) - np.minimum.reduceat(self.values, first)
        np.maximum.at(swings, self._term_owner, np.abs(self.amplitude))
        return swings

    @cached_property
    def _term_owner(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.term_start))

    @cached_property
    def _keys(self) -> Array:
        """Complex numbers sort by their real part first, so one search serves all the waveforms."""
        return self.point_owner + 1j * self.times

    def at(self, t: Array | float, shapes: Array | None = None, *, slope: bool = False) -> Array:
        """The value, or the slope, of waveform shapes[i] at t[i]. The default is every waveform."""
        shapes = np.arange(len(self)) if shapes is None else shapes
        t = np.broadcast_to(t, shapes.shape)
        result = self._polylines_at(t, shapes, slope)
        if len(self.rate):
            terms = _members(self.term_start, shapes)
            places = np.repeat(np.arange(len(shapes)), np.diff(self.term_start)[shapes])
            after, rate = t[places] + SAME_TIME * np.abs(t[places]), self.rate[terms]
            waves = self.amplitude[terms] * np.exp(rate * np.maximum(t[places] - self.begin[terms], 0))
            alive = (self.begin[terms] <= after) & (after < self.end[terms])
            np.add.at(result, places[alive], (waves * rate if slope else waves).real[alive])
        return result

    def _polylines_at(self, t: Array, shapes: Array, slope: bool) -> Array:
        again, cycles = self.again[shapes], self.cycles[shapes]
        slack = SAME_TIME * np.maximum(np.abs(t), np.abs(again))
        period = np.where(cycles > 1, self.periods[shapes], 1.0)
        t = t - period * np.clip(np.floor((t + slack - again) / period), 0, cycles - 1)
        following = np.searchsorted(self._keys, shapes + 1j * (t + slack), side="right")
        left = np.maximum(following - 1, self.point_start[shapes])
        right = np.minimum(following, self.point_start[shapes + 1] - 1)
        width = self.times[right] - self.times[left]
        slopes = (self.values[right] - self.values[left]) / np.where(width > 0, width, np.inf)
        return slopes if slope else self.values[left] + slopes * np.maximum(t - self.times[left], 0)

    def _repeats(self, stop: float) -> Array:
        """How often each point occurs up to `stop`."""
        owner = self.point_owner
        more = np.clip(np.floor((stop - self.times) / self.periods[owner]), 0, self.cycles[owner] - 1)
        return (self.times <= stop) * (1 + more * (self.times > self.again[owner]))

    def corners(self, stop: float) -> tuple[Array, Array]:
        """The waveform and the time of every corner from 0 to `stop`."""
        repeats = self._repeats(stop).astype(np.int64)
        points = np.repeat(np.arange(len(repeats)), repeats)
        shapes, cycle = self.point_owner[points], np.arange(len(points)) - _starts(repeats)[points]
        times = self.times[points] + cycle * np.where(cycle > 0, self.periods[shapes], 0)
        return shapes[times >= 0], times[times >= 0]

    def corner_counts(self, stop: float) -> Array:
        """How many corners each waveform has up to `stop`."""
        return np.bincount(self.point_owner, self._repeats(stop), len(self))

    def turns(self, stop: float) -> Array:
        """How many periods each exponential oscillates up to `stop`."""
        with np.errstate(divide="ignore"):
            life = np.where(self.rate.real < 0, -_LIFETIME / self.rate.real, np.inf)
        alive = np.clip(np.minimum(self.end, stop) - np.maximum(self.begin, 0), 0, life)
        return alive * np.abs(self.rate.imag) / (2 * np.pi)

    def has_jumps(self) -> bool:
        """Whether a polyline without exponentials has two values at one time."""
        plain = (np.diff(self.term_start) == 0)[self.point_owner[1:]]
        return bool((plain & (np.diff(self._keys) == 0) & (np.diff(self.values) != 0)).any())

    def shortest_edge(self) -> float:
        """The least time in which a waveform, at its steepest, would cover its swing. Jumps do not count."""
        widths, rises = np.diff(self.times), np.abs(np.diff(self.values))
        sloped = (np.diff(self.point_owner) == 0) & (widths > 0) & (rises > 0)
        rates = rises[sloped] / widths[sloped] / self.swings[self.point_owner[1:][sloped]]
        fastest = max(rates.max(initial=0), np.abs(self.rate).max(initial=0))
        return 1 / float(fastest) if fastest else np.inf


def _starts(counts: Sequence[int] | Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _members(start: Array, groups: Array) -> Array:
    """start[g], start[g] + 1, ..., start[g + 1] - 1 for each of the groups in turn."""
    counts = np.diff(start)[groups]
    return np.repeat(start[groups] - _starts(counts)[:-1], counts) + np.arange(counts.sum())
