"""Every form of input as one: u(t) = gains · shapes(t), where the shapes are polynomials between knots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import InputError, TooLargeError
from imor._types import Array, Sparse
from imor.simulation.grouping import group
from imor.simulation.piecewise import Piecewise, fit
from imor.simulation.polylines import MAX_POINTS, SAME_TIME
from imor.simulation.waveforms import DC, Waveform

#: Up to this many values of straight shapes are worked out once, in place of at each use.
TABULATED = 2**22
#: Gives a derivative (0 for the value) of every shape, with a row for each time.
Shapes = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Inputs:
    """The inputs of one run."""

    gains: Sparse
    #: The shapes themselves, and the polynomials of `degree` that stand for them between the knots.
    shapes: Shapes
    polynomials: Shapes
    degree: int
    knots: Array
    sampled: bool = False

    @property
    def count(self) -> int:
        """The number of shapes."""
        return int(self.gains.shape[1])

    def expansions(self, starts: Array, widths: Array) -> Array:
        """hʲ times the j-th derivative at the start of each step h: shape (steps, degree + 1, shapes)."""
        terms = [self.polynomials(starts, j) * widths[:, None] ** j for j in range(self.degree + 1)]
        return np.stack(terms, axis=1)

    def grid(self, t: Array) -> Array:
        """The times t, and each knot that does not fall on one of them."""
        after = np.clip(np.searchsorted(t, self.knots), 1, len(t) - 1)
        distance = np.minimum(np.abs(t[after] - self.knots), np.abs(self.knots - t[after - 1]))
        return np.union1d(t, self.knots[distance > SAME_TIME / 2 * np.abs(self.knots)])


def checked_times(t: Any) -> Array:
    """A read-only copy of two or more increasing times."""
    times = _numbers("t", t)
    if times.ndim != 1 or len(times) < 2:
        raise InputError("t must list two or more times, as numpy.linspace(0, stop, 1001) does")
    if (backward := np.diff(times) <= 0).any():
        k = int(backward.argmax())
        raise InputError(f"t must increase, but t[{k + 1}] = {times[k + 1]:g} follows {times[k]:g}")
    times.flags.writeable = False
    return times


def as_inputs(u: Any, t: Array, m: int) -> Inputs:
    """Samples, constants, a function, a waveform, or a list with one of the last three for each input."""
    if isinstance(u, Inputs):
        return u
    if isinstance(u, Waveform):
        u = [u]
    if callable(u):
        return _from_function(partial(_call, u, m), t, t[[0, -1]], m)
    if isinstance(u, list | tuple) and any(map(callable, u)):
        if len(u) != m:
            raise InputError(f"the model has {m} inputs, but u gives {len(u)}; put 0 for an idle one")
        return _from_list(u, t)
    samples = _numbers("u", u)
    if samples.shape == (len(t), m) or (m == 1 and samples.shape == t.shape):
        lines = Piecewise.through(t, samples.reshape(len(t), m))
        corners = np.diff(lines(t[:-1], 1), axis=0).any(axis=1)
        return Inputs(_identity(m), lines, lines, 1, t[np.concatenate([[True], corners, [True]])], True)
    if samples.shape == (m,) or (samples.ndim == 0 and (m == 1 or samples == 0)):
        return from_shapes(sp.csr_array(np.broadcast_to(samples, m)[:, None]), [DC(1.0)], t)
    hint = "; pass its transpose" if samples.shape == (m, len(t)) else ""
    raise InputError(
        f"u has the shape {samples.shape}, but samples must have the shape ({len(t)}, {m}): "
        f"a row for each time and a column for each input{hint}"
    )


def from_shapes(gains: Sparse, shapes: Sequence[Waveform], t: Array) -> Inputs:
    """The inputs gains · shapes(t), for waveforms whose defaults are filled in."""
    values, knots = partial(_evaluate, shapes), _knots(shapes, t)
    if not all(shape._straight for shape in shapes):
        pieces = fit(values, knots, t, values(t))
    elif len(knots) * len(shapes) <= TABULATED:
        rises = values(knots[:-1], 1) * np.diff(knots)[:, None]
        pieces = Piecewise(knots, np.stack([values(knots[:-1]), rises], axis=1))
    else:
        return Inputs(gains, values, values, 1, knots)
    return Inputs(gains, values, pieces, pieces.degree, pieces.knots)


def _from_list(items: Sequence[Any], t: Array) -> Inputs:
    step, stop = float(t[1] - t[0]), float(t[-1])
    items = [DC(float(item)) if isinstance(item, Real) else item for item in items]
    if not all(map(callable, items)):
        raise InputError("each entry of u must be a number, a waveform or a function of time")
    if all(isinstance(item, Waveform) for item in items):
        offsets, gains, shapes = group(items)
        shapes = [shape.with_defaults(step, stop) for shape in shapes]
        return from_shapes(sp.hstack([sp.csr_array(offsets[:, None]), gains], "csr"), [DC(1.0), *shapes], t)
    parts = [w.with_defaults(step, stop) if isinstance(w, Waveform) else partial(_call, w, 1) for w in items]
    knots = _knots([part for part in parts if isinstance(part, Waveform)], t)
    return _from_function(lambda times: np.column_stack([f(times) for f in parts]), t, knots, len(items))


def _from_function(function: Callable[[Array], Array], t: Array, knots: Array, m: int) -> Inputs:
    known = function(t)
    pieces = fit(function, knots, t, known, most=max(50_000, 2 * len(t), 2 * len(knots)))

    def shapes(times: Array, derivative: int) -> Array:
        """The value at an output time is the function's own, even where it jumps."""
        rows = np.searchsorted(t[:-1], times)
        return np.where(
            (t[rows] == times)[:, None] & (derivative == 0), known[rows], pieces(times, derivative)
        )

    return Inputs(_identity(m), shapes, pieces, pieces.degree, pieces.knots)


def _evaluate(shapes: Sequence[Waveform], t: Array, derivative: int = 0) -> Array:
    with np.errstate(all="ignore"):
        values = np.array([shape._values(t, derivative) for shape in shapes]).T
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"the waveform {shapes[column]} overflows at t = {t[row]:g}")
    return values


def _call(function: Callable[[float], Any], m: int, t: Array) -> Array:
    results = [function(time) for time in t.tolist()]
    values = _numbers("u(t)", results, t).reshape(len(t), -1)
    if values.shape[1] != m:
        raise InputError(f"u(t) must give {m} values, one for each input, but it gives {values.shape[1]}")
    return values


def _knots(waveforms: Sequence[Waveform], t: Array) -> Array:
    """The ends of the run and every breakpoint, once each."""
    knots, start, stop = [np.zeros(0)], float(t[0]), float(t[-1])
    count = 0
    for waveform in waveforms:
        knots.append(waveform.breakpoints(start, stop))
        count += len(knots[-1])
        if count > MAX_POINTS:
            raise TooLargeError(f"the inputs have more than {MAX_POINTS:,} corners: simulate a shorter time")
    inner = np.unique(np.concatenate(knots))
    slack = SAME_TIME / 2 * np.abs(inner)
    distinct = (np.diff(inner, prepend=start) > slack) & (stop - inner > slack)
    return np.concatenate([[start], inner[distinct], [stop]])


def _identity(m: int) -> Sparse:
    return sp.eye_array(m, format="csr")


def _numbers(name: str, value: Any, times: Array | None = None) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers in rows of one length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        place = f"in row {row}" if times is None else f"at t = {times[row]:g}"
        raise InputError(f"{name} holds NaN or infinity {place}")
    return array.astype(float)
