"""Waveforms that differ only in offset and gain have one shape, and so need only one input between them."""

from collections.abc import Hashable, Iterable
from dataclasses import fields, replace

import numpy as np
import scipy.sparse as sp

from imor._types import Array, Sparse
from imor.simulation.waveforms import DC, PWL, Exp, Pulse, Sine, Waveform

#: Two polylines whose levels agree to so many digits of their swings have one shape.
LEVEL_DIGITS = 13


def group(waveforms: Iterable[Waveform]) -> tuple[Array, Sparse, list[Waveform]]:
    """Offsets, gains and the distinct shapes, such that u(t) = offsets + gains @ shapes(t)."""
    offsets, rows, columns, gains = [], [], [], []
    column_of: dict[Hashable, int] = {}
    shapes: list[Waveform] = []
    for row, waveform in enumerate(waveforms):
        offset, gain, key = _factors(waveform)
        offsets.append(offset)
        if gain:
            column = column_of.setdefault(key, len(shapes))
            if column == len(shapes):
                shapes.append(_shape(waveform, offset, gain))
            rows.append(row)
            columns.append(column)
            gains.append(gain)
    matrix = sp.csr_array((gains, (rows, columns)), shape=(len(offsets), len(shapes)), dtype=float)
    return np.array(offsets, dtype=float), matrix, shapes


def _factors(waveform: Waveform) -> tuple[float, float, Hashable]:
    """Offset, gain and a key: the waveform is offset + gain · shape, and equal keys mean equal shapes."""
    if isinstance(waveform, DC):
        return waveform.value, 0.0, None
    if isinstance(waveform, PWL):
        swing = waveform.values - waveform.values[0]
        gain = float(swing[np.abs(swing).argmax()])
        levels = np.round(swing / (gain or 1.0), LEVEL_DIGITS) + 0.0  # the sum turns -0 into 0
        key = waveform.times.tobytes(), levels.tobytes(), waveform.delay, waveform.repeat
        return float(waveform.values[0]), gain, key
    if isinstance(waveform, Pulse | Exp | Sine):
        first, second, *timing = (getattr(waveform, field.name) for field in fields(waveform))
        gain = second if isinstance(waveform, Sine) else second - first
        return first, gain, (type(waveform).__name__, *timing)
    raise TypeError("use DC, Pulse, PWL, Sine or Exp")


def _shape(waveform: Waveform, offset: float, gain: float) -> Waveform:
    if isinstance(waveform, Sine):
        return replace(waveform, offset=0.0, amplitude=1.0)
    if isinstance(waveform, Pulse | Exp):
        return replace(waveform, initial=0.0, pulsed=1.0)
    assert isinstance(waveform, PWL)
    levels = (waveform.values - offset) / gain
    return PWL(waveform.times, levels, delay=waveform.delay, repeat=waveform.repeat)
