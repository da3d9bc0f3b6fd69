"""Straight lines through points, of which the waveforms are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imor._errors import TooLargeError
from imor._types import Array

#: Two times that differ by less than this fraction of their size are the same time.
SAME_TIME = 2.0**-46
#: The most time points in one run, corners of the inputs included.
MAX_POINTS = 20_000_000


@dataclass(frozen=True)
class Polyline:
    """Straight lines through points, level before and after. The part from `again` on runs `cycles` times."""

    times: Array
    values: Array
    again: float = 0.0
    cycles: float = 1.0

    def at(self, t: Array, derivative: int) -> Array:
        """The values, or a derivative. At a corner it looks forward."""
        if derivative > 1:
            return np.zeros(len(t))
        slack = SAME_TIME * np.maximum(np.abs(t), abs(self.again))
        if self.cycles > 1:
            period = self.times[-1] - self.again
            t = t - period * np.clip(np.floor((t + slack - self.again) / period), 0, self.cycles - 1)
        following = np.searchsorted(self.times, t + slack, side="right")
        slope = self._slopes[following]
        if derivative:
            return slope
        last = np.maximum(following - 1, 0)
        return self.values[last] + slope * np.maximum(t - self.times[last], 0)

    @cached_property
    def _slopes(self) -> Array:
        widths = np.diff(self.times)
        return np.concatenate([[0.0], np.diff(self.values) / np.where(widths > 0, widths, np.inf), [0.0]])

    def corners(self, start: float, stop: float) -> Array:
        """The times of the points, with at least those cycles that reach from `start` to `stop`."""
        if self.cycles <= 1:
            return self.times
        period = float(self.times[-1] - self.again)
        first = max(np.floor((start - self.again) / period), 0.0)
        last = min(np.ceil((stop - self.again) / period), self.cycles)
        repeated = np.append(self.times[self.times > self.again], self.again)
        if not (last - first) * len(repeated) <= MAX_POINTS:
            raise TooLargeError(
                f"a waveform of period {period:g} s has more than {MAX_POINTS:,} corners before "
                f"t = {stop:g} s: check its units, or simulate a shorter time"
            )
        return np.append(self.times, repeated + period * np.arange(first, max(first, last))[:, None])


#: A polyline, and the beginning, end, amplitude and rate of each exponential that is added to it.
Pieces = tuple[Polyline, list[tuple[float, float, complex, complex]]]


def staircase(times: Sequence[float], levels: Sequence[float]) -> Polyline:
    """levels[0] before times[0], and levels[k + 1] from times[k] on."""
    return Polyline(np.repeat(np.array(times, float), 2), np.repeat(np.array(levels, float), 2)[1:-1])
