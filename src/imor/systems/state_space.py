"""The state space behind an export: sparse, checked against the model, and for SPICE scaled to volts."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from imor._errors import AccuracyWarning, ConvergenceError, SingularShiftError, warn
from imor._linalg.dense.block_diagonal import StateSpace, single_block
from imor._linalg.dense.graded_blocks import (
    diagonal_blocks,
    graded_blocks,
    join_blocks,
    split_integrators,
    take_blocks,
)
from imor._linalg.dense.realization import EPS, Realization, polynomial_values
from imor._types import Array
from imor.systems.reduced import ReducedModel

#: A form this close to the model is taken at once; the best one is taken with a warning beyond _POOR.
_GOOD, _POOR = 1e-9, 1e-6
#: What to try in turn: where in the band σ lies, from 0 to 1 on a logarithmic scale, and the bound on the
#: transformations that separate blocks. A lower bound gives larger blocks and loses fewer digits.
_ATTEMPTS = ((0.5, 1e4), (0.85, 1e4), (0.6, 1e2))
_SAMPLES = 24
#: The most error of a form in which the C library steps the model.
_FIT_TO_STEP = 1e-7
#: An error at DC up to this is not worth a denser form.
_GOOD_AT_DC = 3e-8
#: A block of a block-diagonal A may be this wide and still be left as it is.
_WIDEST_BLOCK = 24
#: The relative error of a matrix that has been through a few transformations.
_ROUNDING = 100 * EPS
#: Where rounding leaves this much of the DC gain open, the model has a pole at 0 for all that one can tell.
_SINGULAR = 1e-2


def sample_points(model: ReducedModel) -> Array:
    """Points jω across the band of the reduction, or across the poles of a model that has no band."""
    if model.report and model.report.band_hz:
        low, high = 2 * np.pi * np.array(model.report.band_hz, dtype=float)
    else:
        sizes = np.abs(working_form(model)[0].poles())
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if sizes.size:  # poles far from the rest stand for zero or infinity
            middle = np.sort(sizes)[len(sizes) // 2]
            sizes = sizes[(sizes > 1e-8 * middle) & (sizes < 1e8 * middle)]
        low, high = (sizes.min() / 3, sizes.max() * 3) if sizes.size else (_corner(model),) * 2
    # The small real part keeps the points off the poles of a lossless model.
    return (1e-6 + 1j) * np.geomspace(low if low > 0 else 1e-6 * high, high, _SAMPLES)


def _corner(model: ReducedModel) -> float:
    """The frequency at which M_0 and s M_1 are equally large."""
    sizes = [np.abs(M).max() for M in model.polynomial[:2]]
    return float(sizes[0] / sizes[1]) if len(sizes) == 2 and all(sizes) else 1.0


def working_form(model: ReducedModel) -> tuple[ReducedModel, Array]:
    """The realization to put under load, and the feedback Γ of its inputs w = u + Γ y, by outputs."""
    if model._terminated:
        return model._terminated.model, model._terminated.feedback
    return model, np.zeros(model.n_outputs)


def realize(model: ReducedModel, points: Array, response: Array) -> StateSpace:
    """The sparsest form of the proper part that reproduces DC and `response`, H at the points."""
    space, error = closest_form(model, points, response)
    if error > _POOR:
        warn(f"the model is ill-conditioned: the export differs from it by {error:.1e}", AccuracyWarning)
    return space


def dc_defect(model: ReducedModel, space: StateSpace, response: Array) -> Array:
    """What a form from `realize` lacks of H(0), if adding that cannot harm `response`; otherwise zeros.

    A defect that is nothing beside H can still show at a pin that only a large resistor holds.
    """
    with suppress(SingularShiftError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        defect = (model.transfer(0) - model.D - space.response(np.zeros(1))[0]).real
        if np.linalg.norm(defect) <= _GOOD * np.linalg.norm(response, axis=(1, 2)).min():
            return defect
    return np.zeros(model.D.shape)


def closest_form(model: ReducedModel, points: Array, response: Array) -> tuple[StateSpace, float]:
    """What `realize` returns, and its relative error."""
    standing, rest = _split_standing(model)
    integrators, rest = split_integrators(rest)
    if not rest.order:
        return join_blocks([integrators, standing]), 0.0
    size = np.linalg.norm(response, axis=(1, 2))
    size = np.maximum(size, max(1e-9 * size.max(), np.finfo(float).tiny))
    proper = response - polynomial_values(model.polynomial, points)
    best, least = None, np.inf
    with np.errstate(all="ignore"):
        for part in _candidates(rest, abs(points[0]), abs(points[-1]), model.is_stable()):
            candidate = join_blocks([integrators, standing, part])
            error = np.max(np.linalg.norm(candidate.response(points) - proper, axis=(1, 2)) / size)
            if (at_dc := _error_at_dc(part, rest, size[0])) > _GOOD_AT_DC:
                error = max(error, at_dc)
            # A denser form must be clearly better, for the comparison has rounding errors of its own.
            if best is None or error < least / 10:
                best, least = candidate, np.nan_to_num(error, nan=np.inf, posinf=np.inf)
            if least <= _GOOD:
                break
    assert best is not None
    return best, float(least)


def stepping_form(model: ReducedModel) -> ReducedModel:
    """The model with E = I and a block-diagonal A, for cheap steps; or itself, if that costs digits."""
    tol = model.report.tol if model.report and model.report.tol else np.inf
    with suppress(SingularShiftError, ConvergenceError, ValueError), np.errstate(all="ignore"):
        if _split_standing(model)[1].order:
            points = sample_points(model)
            space, error = closest_form(model, points, model.transfer(points))
            if error <= min(_FIT_TO_STEP, tol / 100) and len(space.blocks) >= min(model.order / 2, 2):
                return ReducedModel(None, space.A, space.B, space.C, model.polynomial)
    return model


def _split_standing(model: ReducedModel) -> tuple[StateSpace, Realization]:
    """The narrow diagonal blocks in which E = I, which are best left alone, and the other states."""
    E, A, B, C = model.E, model.A, model.B, model.C
    blocks = diagonal_blocks((E != 0) | (A != 0))
    widths = np.array([block.stop - block.start for block in blocks], dtype=int)
    plain = np.array([np.array_equal(E[block, block], np.eye(len(E[block]))) for block in blocks], dtype=bool)
    # One block with all the dynamics is no block-diagonal form, but a dense one.
    narrow = (widths <= 2) | ((widths <= _WIDEST_BLOCK) & (widths < A.any(axis=0).sum()))
    rest = np.repeat(~(plain & narrow), widths)
    inner = np.ix_(rest, rest)
    standing = take_blocks(StateSpace(A, B, C, blocks), plain & narrow)
    return standing, Realization(E[inner], A[inner], B[rest], C[:, rest])


def _error_at_dc(space: StateSpace, model: Realization, least_size: float) -> float:
    """The relative error of C A⁻¹ B, beyond what the rounding of the model's own A leaves open."""
    try:
        X, Y = np.linalg.solve(model.A, model.B), np.linalg.solve(model.A.T, model.C.T).T
    except np.linalg.LinAlgError:
        return 0.0
    wanted = -model.C @ X
    size = max(float(np.linalg.norm(wanted)), least_size)
    doubt = _ROUNDING * np.linalg.norm(np.abs(Y) @ np.abs(model.A) @ np.abs(X))
    if not doubt < _SINGULAR * size:
        return 0.0
    try:
        return float(max(np.linalg.norm(space.response(np.zeros(1))[0] - wanted) - doubt, 0.0) / size)
    except np.linalg.LinAlgError:
        return np.inf


def _candidates(model: Realization, low: float, high: float, stable: bool) -> Iterator[StateSpace]:
    for place, growth in _ATTEMPTS:
        sigma = low * (high / low) ** place
        with suppress(SingularShiftError, np.linalg.LinAlgError):  # σ is a pole
            yield graded_blocks(model, sigma=sigma, growth=growth, stable=stable)
    yield single_block(*model)


def scale_states(space: StateSpace, inputs: Array, outputs: Array) -> StateSpace:
    """Multiply the inputs and outputs by these factors, and make each block as large as what it adds to y.

    The two states of a conjugate pair become equally large too.
    """
    A, B, C = space.A.copy(), space.B / inputs, outputs[:, None] * space.C
    for block in space.blocks:
        scale = np.ones(block.stop - block.start)
        if len(scale) == 2 and (pair := A[block, block])[0, 1] and pair[1, 0]:
            scale[1] = np.sqrt(abs(pair[1, 0] / pair[0, 1]))
        scale /= np.abs(C[:, block] * scale).max() or 1.0
        A[block, block] *= scale / scale[:, None]
        B[block] /= scale[:, None]
        C[:, block] *= scale
    return StateSpace(A, B, C, space.blocks)
