"""Holds a reduced model against the true responses of a netlist, which come from its factored form."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from imor._linalg.dense.realization import Realization, inverses, polynomial_values, response
from imor._types import Array
from imor.analysis.error import FLOOR
from imor.reduction.accuracy.growth import ROUNDING
from imor.reduction.accuracy.measure import Measure
from imor.reduction.accuracy.reference import EXACT_DC, SHARPEST
from imor.reduction.problem import Outcome, Problem
from imor.reduction.stiff.factored_projection import BREAKDOWNS
from imor.reduction.stiff.forms import LIGHT, FullNetwork
from imor.systems.reduced import ReducedModel
from imor.systems.termination import loaded, unloaded

#: The frequencies: so many a decade, and so many poles and zeros with a damping ratio below _SHARP, since
#: those magnify rounding.
_PER_DECADE, _RESONANCES, _SHARP = 1, 6, 0.05


def checked(problem: Problem, full: FullNetwork, outcome: Outcome, everywhere: bool) -> tuple[Outcome, bool]:
    """The outcome with its errors raised to what the true responses show, and whether they were too low.

    Unless `everywhere`, it looks only at the lower edge of the band and at DC, where H is largest.
    """
    low, high = problem.band
    polynomial = outcome.polynomial or problem.parts.polynomial
    omega = np.array([low])
    if everywhere:
        even = np.geomspace(low, high, 2 + int(_PER_DECADE * np.log10(high / low)))
        omega = np.concatenate(
            [even, *(_sharpest(each, low, high) for each in _resonances(outcome.model, polynomial))]
        )
    omega = omega if outcome.dc_error is None else np.append(omega, 0)
    m, band = len(full.feedback), omega > 0
    measure = Measure([np.zeros((2 * m, m))], admittance=full.admittance, stacked=True)
    with problem.phase("checks"), np.errstate(all="ignore"):
        try:
            truth = np.array([full.stacked(w) for w in omega])
            ours = _stacked(outcome.model, polynomial, omega, full.feedback)
        except BREAKDOWNS:
            return replace(outcome, obstacle=ROUNDING, estimated_error=np.inf), True
        known = np.isfinite(truth)
        floor = outcome.floor or FLOOR * np.nanmax(np.abs(truth[band, :m]), initial=0)
        weights = measure.weights(omega, np.where(known, truth, 0), floor)
        gaps = np.where(known, truth - ours, 0)
        error = float(measure.errors(weights, gaps)[band].max())
        dc = None if band.all() else measure.dc_error(weights.at(~band), gaps[~band])
        cancellation = float(np.nanmax(np.abs(ours[:, :m]).max(axis=(1, 2)) * weights.largest, initial=1))
    wrong = error > max(1.1 * (outcome.estimated_error or 0), 0.1 * (problem.tol or 1e-6))
    wrong |= dc is not None and dc > max(EXACT_DC, 2 * (outcome.dc_error or 0))
    return replace(
        outcome,
        cancellation=max(outcome.cancellation, cancellation),
        estimated_error=max(outcome.estimated_error or 0, error),
        dc_error=None if dc is None else max(outcome.dc_error or 0, dc),
        obstacle=ROUNDING if wrong else outcome.obstacle,
    ), wrong


def _resonances(model: Realization, polynomial: Sequence[Array]) -> tuple[Array, Array]:
    """The poles and the zeros of H: its parallel and its series resonances."""
    E, A, B, C = model
    slope = polynomial[1] if len(polynomial) > 1 else np.zeros_like(polynomial[0])
    pencil = np.block([[A, B], [C, polynomial[0]]]), la.block_diag(E, -slope)
    return ReducedModel(*model).poles(), la.eigvals(*pencil)


def _sharpest(points: Array, low: float, high: float) -> Array:
    """A frequency on the flank of each of the least damped."""
    points = points[(points.imag > low) & (points.imag < high) & (np.abs(points.real) < _SHARP * points.imag)]
    points = points[np.argsort(np.abs(points.real) / points.imag)[:_RESONANCES]]
    return points.imag + np.maximum(np.abs(points.real) / 2, SHARPEST * points.imag)


def _stacked(model: Realization, polynomial: Sequence[Array], omega: Array, feedback: Array) -> Array:
    """H on top of the response under the light load."""
    E, A, B, C = model
    band, terms = omega > 0, polynomial_values(polynomial, 1j * omega)
    H = terms.copy()
    H[band] += response(E, A, B, C, 1j * omega[band])
    H[~band] -= C @ inverses(A[None])[0] @ B
    G = loaded(model, terms, H, feedback, 1j * omega)
    return np.concatenate([H, unloaded(G, (1 - LIGHT) * feedback)], axis=1)
