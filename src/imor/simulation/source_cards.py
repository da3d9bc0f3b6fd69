"""Waveforms as the numbers of SPICE cards, and back."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from imor._errors import InputError
from imor.simulation.waveforms import DC, PWL, Burst, Exp, Pulse, Sine, Waveform
from imor.systems.sources import SourceCard

#: SPICE keyword → the class, and the fewest and the most numbers that it takes.
_KINDS: dict[str, tuple[type[Waveform], int, int]] = {
    "dc": (DC, 1, 1),
    "pulse": (Pulse, 2, 8),
    "sin": (Sine, 2, 6),
    "sine": (Sine, 2, 6),
    "exp": (Exp, 2, 6),
}


def from_spice(
    kind: str, numbers: Sequence[float], *, delay: float = 0.0, repeat: float | None = None
) -> Waveform:
    """The waveform that a source card writes as kind(numbers). `delay` and `repeat` are PWL's td= and r=."""
    kind = kind.lower()
    if kind == "pwl":
        return PWL(numbers[::2], numbers[1::2], delay=delay, repeat=repeat)
    if kind not in _KINDS:
        raise InputError(f"the waveform {kind.upper()} is not supported: use DC, PULSE, PWL, SIN or EXP")
    build, fewest, most = _KINDS[kind]
    if not fewest <= len(numbers) <= most:
        wanted = "one number" if most == 1 else f"{fewest} to {most} numbers"
        raise InputError(f"{kind.upper()} takes {wanted}, not {len(numbers)}")
    return build(*numbers)


def from_card(kind: str, numbers: Sequence[float], options: Mapping[str, float]) -> Waveform:
    """As in ngspice, r=-1 does not repeat. As in LTspice, a seventh number of SIN counts its cycles."""
    if kind == "sin" and len(numbers) == 7:
        if numbers[6] < 0:
            raise InputError(f"SIN: cycles must not be negative, but it is {numbers[6]:g}")
        return Burst(*numbers) if numbers[6] else Sine(*numbers[:6])
    repeat = options.get("r")
    return from_spice(kind, numbers, delay=options.get("td", 0.0), repeat=None if repeat == -1 else repeat)


def card_of(shape: Waveform, dc: float) -> SourceCard:
    """The card that every SPICE reads as this waveform."""
    if isinstance(shape, Pulse):
        return _pulse_card(shape, dc)
    if isinstance(shape, PWL):
        return _line_card(shape, dc)
    if isinstance(shape, Exp):
        timing = shape.rise_delay, shape.rise, shape.fall_delay, shape.fall
        return SourceCard("exp", (shape.initial, shape.pulsed, *timing), dc)
    if isinstance(shape, Sine):
        numbers = shape.offset, shape.amplitude, shape.frequency, shape.delay, shape.damping, shape.phase
        return SourceCard("sin", (*numbers, shape.cycles) if isinstance(shape, Burst) else numbers, dc)
    raise InputError(f"a source of the kind {type(shape).__name__} cannot be kept")


def waveform_of(card: SourceCard) -> Waveform:
    """The waveform of a card."""
    numbers = list(card.numbers)
    options = {"r": numbers.pop()} if card.kind == "pwl" and len(numbers) % 2 else {}
    return from_card(card.kind, numbers, options)


def _pulse_card(pulse: Pulse, dc: float) -> SourceCard:
    """Simulators disagree on an eighth number, so a pulse that ends after some cycles is spelled out."""
    if pulse.period and pulse.cycles:
        times = pulse.breakpoints(-math.inf, pulse.delay + pulse.period * (math.ceil(pulse.cycles) + 1))
        return _line_card(PWL(times, pulse(times)), dc)
    numbers = [pulse.initial, pulse.pulsed, pulse.delay, pulse.rise, pulse.fall]
    if pulse.period:
        numbers += [pulse.period if pulse.width is None else pulse.width, pulse.period]
    elif pulse.width is not None:
        numbers.append(pulse.width)
    return SourceCard("pulse", tuple(numbers), dc)


def _line_card(line: PWL, dc: float) -> SourceCard:
    """The delay goes into the times. ngspice repeats only from a point, so that time becomes one."""
    times = line.times
    values = line.values
    if line.repeat is not None and line.repeat not in times:
        place = np.searchsorted(times, line.repeat)
        values = np.insert(values, place, np.interp(line.repeat, times, values))
        times = np.insert(times, place, line.repeat)
    numbers = np.column_stack([times + line.delay, values]).ravel().tolist()
    return SourceCard("pwl", (*numbers, *([] if line.repeat is None else [line.repeat + line.delay])), dc)
