"""The analyses of a deck with open parameters at many samples, through a reduced model where it pays."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import AccuracyWarning, ConvergenceError, InputError, NetlistError, StructureError, muted
from imor._types import Array, Sparse
from imor.circuits.controls import Tran
from imor.circuits.decks.drive import drive_of
from imor.circuits.decks.transients import output_times
from imor.circuits.mna.probes import Probes
from imor.parametric import ParametricSystem
from imor.parametric.systems.coefficients import ONE
from imor.parametric.systems.model import ParametricModel
from imor.simulation.inputs import from_shapes
from imor.simulation.waveforms import DC

#: A reduction pays from so many states, solves or transient runs on, and up to so many inputs.
_MANY_STATES, _MANY_SOLVES, _MANY_RUNS, _MOST_INPUTS = 200, 1000, 50, 32
#: The supplies are one input, scaled by this so that their gain of 1 does not hide the loads' response.
_SUPPLY_SCALE = 1e-3


def driven(family: ParametricSystem, gains: Sparse, seen: Probes) -> ParametricSystem:
    """The system from some combinations of the deck's sources to some probes."""
    deck = family._circuit._deck
    family._circuit._varied.check_run(seen.names)
    A = {**family.A, ONE: family.A.get(ONE, 0) + deck.termination}
    return ParametricSystem(
        family.E,
        A,
        deck.sources.B @ gains,
        seen.C,
        seen.D @ gains,
        parameters=family.parameters,
        output_names=seen.names,
        state_names=family.state_names,
    )


def ac_phasors(
    family: ParametricSystem, seen: Probes, hertz: Array, samples: Any, tol: float | None
) -> tuple[Array, str]:
    """The deck's .ac sweep: samples × frequencies × probes, and which model gave it."""
    sources = family._circuit._deck.sources
    if not sources.ac.any():
        path = sources.netlist.naming.path
        raise NetlistError(f"{path}: no source has an AC value: add `AC 1` to the one that drives the sweep")
    ac = sources.ac
    gains = sp.csr_array(np.column_stack([ac.real, ac.imag] if ac.imag.any() else [ac.real]))
    H, summary = responses(driven(family, gains, seen), hertz, samples, tol)
    return H @ np.array([1, 1j])[: gains.shape[1]], summary


def responses(model: ParametricModel, hertz: Array, samples: Any, tol: float | None) -> tuple[Array, str]:
    """H at each sample and frequency, and which model gave it. Without `tol` nothing is reduced."""
    worth = len(hertz) * _count(samples) >= _MANY_SOLVES and hertz.min() < hertz.max()
    chosen, summary = _cheapest(model, (hertz.min(), hertz.max()), tol if worth else None)
    return chosen.sweep_transfer(2j * np.pi * hertz, samples).H, summary


def tran_waveforms(
    family: ParametricSystem, seen: Probes, card: Tran, samples: Any, tol: float | None
) -> tuple[Array, Array, str]:
    """The deck's .tran: the times, samples × times × probes, and which model gave it."""
    deck = family._circuit._deck
    if card.uic or deck.controls.initial:
        raise InputError("a sweep starts each run at its operating point: leave out uic and .ic")
    deck.check_dc()
    drive = drive_of(deck.sources, card.step, card.stop, {})
    gains = sp.hstack([sp.csr_array(_SUPPLY_SCALE * drive.offsets[:, None]), drive.gains], format="csr")
    t = output_times(card)
    times = np.union1d(0.0, t)
    shapes = [DC(1 / _SUPPLY_SCALE), *drive.shapes]
    inputs = from_shapes(sp.eye_array(len(shapes), format="csr"), shapes, times)
    y, summary = waveforms(driven(family, gains, seen), inputs, times, "dc", samples, tol)
    return t, y[:, -len(t) :], summary


def waveforms(
    model: ParametricModel, u: Any, t: Array, x0: str | None, samples: Any, tol: float | None
) -> tuple[Array, str]:
    """The outputs at each sample, and which model gave them.

    `tol` bounds a response over a band, and not a waveform. So the runs with the least and with the largest
    swing are repeated on the full model, and all of them are if those miss `tol` of their swing.
    """
    band = 0.0, 0.5 / float(np.median(np.diff(t)))
    chosen, summary = _cheapest(model, band, tol / 4 if tol and _count(samples) >= _MANY_RUNS else None)
    y = chosen.sweep(u, t, samples, x0=x0).y
    if chosen is model or tol is None:
        return y, summary
    swings = np.ptp(y, axis=1).max(axis=1)
    ends = [swings.argmin(), swings.argmax()]
    exact = model.sweep(u, t, {name: values[ends] for name, values in samples.items()}, x0=x0).y
    sizes = np.ptp(exact, axis=1)
    sizes = np.maximum(sizes, tol * sizes.max(axis=1, keepdims=True))
    if (abs(exact - y[ends]).max(axis=1) <= tol * sizes).all():
        return y, summary
    return model.sweep(u, t, samples, x0=x0).y, _missed(model, tol)


def _cheapest(model: Any, band: tuple[float, float], tol: float | None) -> tuple[ParametricModel, str]:
    if not isinstance(model, ParametricSystem):
        return model, f"reduced model of order {model.order}"
    if not (tol and model._is_linear and model.order >= _MANY_STATES and model.n_inputs <= _MOST_INPUTS):
        return model, f"full model of {model.order} states"
    with muted(AccuracyWarning):  # a model that misses is not used
        try:
            rom = model.reduce(band_hz=band, tol=tol, method="adaptive")
        except (ConvergenceError, StructureError):
            return model, _missed(model, tol)
    if rom.report is None or not (rom.report.converged and rom.report.stable):
        return model, _missed(model, tol)
    error = f"estimated error {rom.report.estimated_error:.1e}"
    return rom, f"reduced model of order {rom.order} in place of {model.order} states, {error}"


def _missed(model: Any, tol: float) -> str:
    return f"full model of {model.order} states, since no reduced model meets tol = {tol:g}"


def _count(samples: Any) -> int:
    return max(map(len, samples.values()), default=1)
