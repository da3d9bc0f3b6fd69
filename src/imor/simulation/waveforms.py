"""The source waveforms of SPICE: DC, PULSE, PWL, SIN and EXP."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from imor._errors import InputError, TooLargeError
from imor._types import Array
from imor.simulation.polylines import SAME_TIME, Pieces, Polyline, staircase

#: The most periods of a sine in one run.
_MAX_PERIODS = 100_000


class Waveform:
    """A function of time that knows its derivatives and its corners. At a corner it looks forward."""

    #: Whether it is a straight line between one breakpoint and the next.
    _straight = True

    def __call__(self, t: Any, derivative: int = 0) -> Array:
        """The value, or a derivative, at the times t.

        Args:
            t: times in seconds, of any shape.
            derivative: how often to differentiate.

        Returns:
            An array of the shape of t.
        """
        times = np.asarray(t, dtype=float)
        return self._values(times.reshape(-1), derivative).reshape(times.shape)

    def breakpoints(self, start: float, stop: float) -> Array:
        """The times at which the value or a derivative may jump.

        Args:
            start, stop: the ends of the interval, in seconds. They are not part of it.

        Returns:
            The times, in increasing order.
        """
        times = np.unique(self._corners(start, stop))
        return times[(times > start) & (times < stop)]

    def with_defaults(self, step: float, stop: float) -> Self:
        """Fill in the parameters that SPICE takes from the .tran card.

        Args:
            step, stop: the card's time step and stop time, in seconds.

        Returns:
            The waveform with those parameters set.
        """
        return self

    def _values(self, t: Array, derivative: int) -> Array:
        raise TypeError("use DC, Pulse, PWL, Sine or Exp")

    def _corners(self, start: float, stop: float) -> Any:
        return ()

    def _pieces(self) -> Pieces:
        """The waveform as a polyline plus exponentials, as in a `SourceTable`."""
        raise TypeError("use DC, Pulse, PWL, Sine or Exp")


@dataclass(frozen=True)
class DC(Waveform):
    """A constant source.

    Args:
        value: in volts or amperes.

    >>> DC(1.8)([0, 1])
    array([1.8, 1.8])
    """

    value: float

    def __post_init__(self) -> None:
        _check("DC", self)

    def _values(self, t: Array, derivative: int) -> Array:
        return np.full(len(t), 0.0 if derivative else float(self.value))

    def _pieces(self) -> Pieces:
        return Polyline(np.zeros(1), np.array([self.value], float)), []


@dataclass(frozen=True)
class Pulse(Waveform):
    """SPICE's PULSE: a trapezoid, once or periodic. Times are in seconds.

    Args:
        initial, pulsed: the two levels.
        delay: when the first rise begins.
        rise, fall: the lengths of the edges. One of 0 takes one time step.
        width: the time at the pulsed level. With None the pulse stays on.
        period: from one rise to the next. With 0 the pulse comes once.
        cycles: how many periods there are; 0 means no end.

    Raises:
        InputError: a value is not finite, or a duration is negative.

    >>> Pulse(0, 5, delay=1, rise=1, fall=1, width=2)([0, 1.5, 3, 6])
    array([0. , 2.5, 5. , 0. ])
    """

    initial: float
    pulsed: float
    delay: float = 0.0
    rise: float = 0.0
    fall: float = 0.0
    width: float | None = None
    period: float = 0.0
    cycles: float = 0.0

    def __post_init__(self) -> None:
        _check("PULSE", self, ("rise", "fall", "width", "period", "cycles"))

    def with_defaults(self, step: float, stop: float) -> Self:
        return replace(self, rise=self.rise or step, fall=self.fall or step)

    @cached_property
    def _line(self) -> Polyline:
        times, values = np.array([0.0, self.rise]), np.array([self.initial, self.pulsed], dtype=float)
        if self.width is not None:
            times = np.cumsum([0.0, self.rise, self.width, self.fall])
            values = values[[0, 1, 1, 0]]
        if not self.delay + self.period > self.delay:
            return Polyline(self.delay + times, values)
        kept = times < self.period  # a pulse longer than its period is cut short
        end = Polyline(times, values).at(np.array([self.period]), 0)[0]
        if self.period in times:
            end = values[np.count_nonzero(kept)]
        times = np.append(times[kept], [self.period, self.period])
        values = np.append(values[kept], [end, self.initial])
        return Polyline(self.delay + times, values, self.delay, float(np.ceil(self.cycles)) or math.inf)

    def _values(self, t: Array, derivative: int) -> Array:
        return self._line.at(t, derivative)

    def _corners(self, start: float, stop: float) -> Array:
        return self._line.corners(start, stop)

    def _pieces(self) -> Pieces:
        return self._line, []


class PWL(Waveform):
    """SPICE's PWL: straight lines through points, level before the first and after the last.

    Args:
        times: in seconds, not decreasing. A time given twice makes a jump.
        values: one for each time.
        delay: added to every time.
        repeat: the part from this time to the last point recurs for ever.

    Raises:
        InputError: the points are not finite pairs in order, or `repeat` lies outside them.

    >>> PWL([0, 1, 2], [0, 4, 0], repeat=0)([0.5, 1, 2.5])
    array([2., 4., 2.])
    """

    def __init__(self, times: Any, values: Any, *, delay: float = 0.0, repeat: float | None = None) -> None:
        try:
            times, values = np.array(times, dtype=float), np.array(values, dtype=float)
            finite = np.isfinite(times).all() and np.isfinite(values).all()
            finite = finite and math.isfinite(delay + (repeat or 0.0))
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise InputError("the times and values of PWL must be finite numbers")
        if times.ndim != 1 or times.shape != values.shape or not len(times):
            raise InputError("PWL needs one or more pairs of a time and a value")
        if (backward := times[1:] < times[:-1]).any():
            k = int(backward.argmax())
            raise InputError(f"the times of PWL must not decrease, but {times[k + 1]:g} follows {times[k]:g}")
        if repeat is not None and not min(times[0], 0.0) + delay <= repeat + delay < times[-1] + delay:
            raise InputError(f"PWL cannot repeat from {repeat:g}: its points end at {times[-1]:g}")
        times.flags.writeable = values.flags.writeable = False
        self.times, self.values, self.delay, self.repeat = times, values, delay, repeat

    @cached_property
    def _line(self) -> Polyline:
        if self.repeat is None:
            return Polyline(self.times + self.delay, self.values)
        return Polyline(self.times + self.delay, self.values, self.repeat + self.delay, math.inf)

    def _values(self, t: Array, derivative: int) -> Array:
        return self._line.at(t, derivative)

    def _corners(self, start: float, stop: float) -> Array:
        return self._line.corners(start, stop)

    def _pieces(self) -> Pieces:
        return self._line, []

    def __repr__(self) -> str:
        return f"<PWL: {len(self.times)} points from {self.times[0]:g} s to {self.times[-1]:g} s>"


@dataclass(frozen=True)
class Sine(Waveform):
    """SPICE's SIN: offset + amplitude · exp(-damping τ) · sin(2π frequency τ + phase), τ = max(t - delay, 0).

    Args:
        offset, amplitude: in volts or amperes.
        frequency: in Hz; 0 means one period in the whole run.
        delay: in seconds.
        damping: in 1/s.
        phase: in degrees.

    Raises:
        InputError: a value is not finite.

    >>> Sine(1, 2, frequency=50)([0, 0.005])
    array([1., 3.])
    """

    offset: float
    amplitude: float
    frequency: float = 0.0
    delay: float = 0.0
    damping: float = 0.0
    phase: float = 0.0
    _straight = False

    def __post_init__(self) -> None:
        _check("SIN", self)

    def with_defaults(self, step: float, stop: float) -> Self:
        return self if self.frequency or not stop else replace(self, frequency=1 / stop)

    def _values(self, t: Array, derivative: int) -> Array:
        rate = np.complex128(complex(-self.damping, 2 * math.pi * self.frequency))
        turn = np.exp(rate * np.maximum(t - self.delay, 0) + 1j * math.radians(self.phase))
        if not derivative:
            return self.offset + self.amplitude * turn.imag
        return self.amplitude * (rate**derivative * turn).imag * _from(self.delay, t)

    def _corners(self, start: float, stop: float) -> Any:
        alive = min(stop - max(start, self.delay), 30 / self.damping if self.damping > 0 else math.inf)
        if abs(self.frequency) * alive > _MAX_PERIODS:
            raise TooLargeError(
                f"a sine of {self.frequency:g} Hz has more than {_MAX_PERIODS:,} periods before "
                f"t = {stop:g} s: check its units, simulate a shorter time, or run an AC analysis"
            )
        return (self.delay,)

    def _pieces(self) -> Pieces:
        return self._pieces_until(math.inf)

    def _pieces_until(self, end: float) -> Pieces:
        """The pieces if, from `end` on, the sine rests at the value that it had before its delay."""
        amplitude = -1j * self.amplitude * cmath.exp(1j * math.radians(self.phase))
        rest = self.offset + amplitude.real
        times = [self.delay, end] if end < math.inf else [self.delay]
        rate = complex(-self.damping, 2 * math.pi * self.frequency)
        levels = [rest, self.offset, rest][: len(times) + 1]
        return staircase(times, levels), [(self.delay, end, amplitude, rate)]


@dataclass(frozen=True)
class Burst(Sine):
    """The SINE of LTspice, which after some cycles rests at the value that it had before the delay."""

    cycles: float = 1.0

    @property
    def _end(self) -> float:
        return self.delay + self.cycles / abs(self.frequency)

    def _values(self, t: Array, derivative: int) -> Array:
        rest = 0.0 if derivative else super()._values(np.array([self.delay]), 0)
        return np.where(t + SAME_TIME * np.abs(t) >= self._end, rest, super()._values(t, derivative))

    def _corners(self, start: float, stop: float) -> Any:
        return (*super()._corners(start, min(stop, self._end)), self._end)

    def _pieces(self) -> Pieces:
        return self._pieces_until(self._end)


@dataclass(frozen=True)
class Exp(Waveform):
    """SPICE's EXP: an exponential rise to a second level, and a fall back. Times are in seconds.

    Args:
        initial, pulsed: the two levels.
        rise_delay: when the rise begins; one time step if it is 0.
        rise, fall: the time constants; each one time step if it is 0.
        fall_delay: when the fall begins; one step after `rise_delay` if it is 0.

    Raises:
        InputError: a value is not finite, or a time constant is negative.

    >>> Exp(0, 1, rise_delay=1, rise=1, fall_delay=5, fall=1)([1, 2]).round(4)
    array([0.    , 0.6321])
    """

    initial: float
    pulsed: float
    rise_delay: float = 0.0
    rise: float = 0.0
    fall_delay: float = 0.0
    fall: float = 0.0
    _straight = False

    def __post_init__(self) -> None:
        _check("EXP", self, ("rise", "fall"))

    def with_defaults(self, step: float, stop: float) -> Self:
        begin = self.rise_delay or step
        end = self.fall_delay or begin + step
        return replace(self, rise_delay=begin, rise=self.rise or step, fall_delay=end, fall=self.fall or step)

    def _values(self, t: Array, derivative: int) -> Array:
        rising = _approach(t, self.rise_delay, self.rise, derivative)
        falling = _approach(t, self.fall_delay, self.fall, derivative) * _from(self.rise_delay, t)
        return (0.0 if derivative else self.initial) + (self.pulsed - self.initial) * (rising - falling)

    def _corners(self, start: float, stop: float) -> Any:
        return self.rise_delay, self.fall_delay

    def _pieces(self) -> Pieces:
        swing = self.pulsed - self.initial
        falling = max(self.fall_delay, self.rise_delay)
        left_to_fall = swing * math.exp((self.fall_delay - falling) / self.fall)
        return staircase([self.rise_delay, falling], [self.initial, self.pulsed, self.initial]), [
            (self.rise_delay, math.inf, -swing, -1 / self.rise),
            (falling, math.inf, left_to_fall, -1 / self.fall),
        ]


def _from(start: float, t: Array) -> Array:
    return t + SAME_TIME * np.abs(t) >= start


def _approach(t: Array, start: float, constant: float, derivative: int) -> Array:
    """1 - exp(-(t - start) / constant) from `start` on, or a derivative of it."""
    if not constant:
        return _from(start, t) * float(not derivative)
    exponent = -np.maximum(t - start, 0) / constant
    if not derivative:
        return -np.expm1(exponent)
    return -(np.float64(-1 / constant) ** derivative) * np.exp(exponent) * _from(start, t)


def _check(kind: str, waveform: Waveform, not_negative: Sequence[str] = ()) -> None:
    for name, value in vars(waveform).items():
        try:
            finite = math.isfinite(value)
        except TypeError:
            finite = value is None and name == "width"
        if not finite:
            raise InputError(f"{kind}: {name} must be a finite number, not {value!r}")
        if value and value < 0 and name in not_negative:
            raise InputError(f"{kind}: {name} must not be negative, but it is {value:g}")
