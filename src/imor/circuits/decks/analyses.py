"""The operating point and the AC sweep of a deck."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from imor._errors import AccuracyWarning, ConvergenceError, NetlistError, SingularShiftError, muted
from imor._linalg.sparse.pencil import Pencil
from imor._types import Array
from imor.circuits.circuit import Circuit
from imor.circuits.decks.departure import loaded
from imor.circuits.decks.drive import drive_of, steady_state
from imor.circuits.decks.transients import chosen_probes
from imor.circuits.mna.probes import Probes
from imor.reduction import reduce
from imor.systems.descriptor import DescriptorSystem
from imor.systems.reduced import ReducedModel

#: A reduction factors the full model some tens of times, so it pays only for a longer sweep of a large one.
_MANY_FREQUENCIES, _MANY_STATES = 80, 2000


def operating_point(circuit: Circuit, probes: Sequence[str] | None = None) -> tuple[tuple[str, ...], Array]:
    """Names and values. A source has its DC value, or else that of its waveform at t = 0."""
    deck, seen = circuit._deck, chosen_probes(circuit._deck, "op", probes)
    u = np.where(np.isnan(deck.sources.dc), drive_of(deck.sources, 1.0, 1.0, {}).initial, deck.sources.dc)
    x = steady_state(deck, Pencil(circuit.E, loaded(circuit), circuit.state_names), u)
    values = seen.C @ x + seen.D @ u
    return seen.names, np.array(
        [part_of(value, part) for value, part in zip(values, seen.parts, strict=True)]
    )


def ac_sweep(
    circuit: Circuit, hertz: Array, probes: Sequence[str] | None = None, tol: float = 1e-4, full: bool = False
) -> tuple[Probes, Array, str]:
    """The probes, their phasors with a row for each frequency, and how they were found."""
    deck, seen = circuit._deck, chosen_probes(circuit._deck, "ac", probes)
    if not deck.sources.ac.any():
        path = deck.equations.netlist.naming.path
        raise NetlistError(f"{path}: no source has an AC value: add `AC 1` to the one that drives the sweep")
    ac = deck.sources.ac
    gains = sp.csr_array(np.column_stack([ac.real, ac.imag] if ac.imag.any() else [ac.real]))
    B, D = deck.sources.B @ gains, seen.D @ gains
    system = DescriptorSystem(circuit.E, loaded(circuit), B, seen.C, D, state_names=circuit.state_names)
    try:
        H, summary = sweep(system, hertz, tol, full)
    except SingularShiftError:
        if not hertz.all():
            deck.check_dc()
        raise
    return seen, H @ np.array([1, 1j])[: gains.shape[1]], summary


def sweep(model: DescriptorSystem | ReducedModel, hertz: Array, tol: float, full: bool) -> tuple[Array, str]:
    """The transfer function at each frequency, through a reduced model where that pays, and which it was."""
    s, summary = 2j * np.pi * hertz, f"full model of {model.order} states"
    if isinstance(model, ReducedModel):
        return model.transfer(s), f"reduced model of order {model.order}"
    if full:
        return model.transfer(s), summary
    if model.order < _MANY_STATES:
        return model.transfer(s), f"{summary}, since it is small"
    if len(hertz) < _MANY_FREQUENCIES:
        return model.transfer(s), f"{summary}, since there are only {len(hertz)} frequencies"
    with muted(AccuracyWarning):  # a model that misses is not used
        try:
            rom = reduce(model, band_hz=(hertz.min(), hertz.max()), tol=tol)
        except ConvergenceError:
            rom = None
    if rom is None or rom.report is None or not rom.report.converged:
        return model.transfer(s), f"{summary}, since no reduced model meets tol = {tol:g}"
    return rom.transfer(s), (
        f"reduced model of order {rom.order} in place of {model.order} states, "
        f"estimated error {rom.report.estimated_error:.1e}"
    )


def part_of(phasor: Array, part: str) -> Array:
    """The magnitude ("m"), phase in degrees ("p"), decibels ("db"), imaginary ("i") or else real part."""
    if part == "db":
        return 20 * np.log10(np.maximum(np.abs(phasor), 1e-300))
    if part == "p":
        return np.degrees(np.angle(phasor))
    return np.abs(phasor) if part == "m" else np.imag(phasor) if part == "i" else np.real(phasor)
