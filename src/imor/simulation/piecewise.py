"""Piecewise polynomials, and their adaptive fit to a function of time."""

from collections.abc import Callable
from dataclasses import dataclass
from math import perm

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from imor._errors import TooLargeError
from imor._types import Array
from imor.simulation.polylines import SAME_TIME

DEGREE = 8
#: The error of a fit, as a fraction of the function's largest value; and what rounding in it may add.
_TOL, _NOISE = 1e-12, 1e-6
#: The most numbers that a fit may hold.
_MAX_SIZE = 2**24
_NODES = (1 + chebyshev.chebpts1(DEGREE + 1)) / 2
#: Where a piece is checked. A transient that starts at a corner may be over long before the first node.
_CHECKS = np.array([0.0, 2.0**-28, 2.0**-21, 2.0**-15, 2.0**-10, 0.23, 0.59, 1.0])
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE))
_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef, (0, DEGREE - k))
        for k in range(DEGREE + 1)
    ]
).T


@dataclass(frozen=True)
class Piecewise:
    """On piece i the value is Σ_j coefficients[i, j] θʲ, where θ runs from 0 to 1 between its knots."""

    knots: Array
    coefficients: Array

    @classmethod
    def through(cls, t: Array, samples: Array) -> "Piecewise":
        """Straight lines through the samples."""
        return cls(t, np.stack([samples[:-1], np.diff(samples, axis=0)], axis=1))

    @property
    def degree(self) -> int:
        """The degree of the pieces."""
        return int(self.coefficients.shape[1]) - 1

    def __call__(self, t: Array, derivative: int = 0) -> Array:
        """The value or a derivative, with a row for each time. At a knot it looks forward."""
        piece = np.searchsorted(self.knots[1:-1], t + SAME_TIME * np.abs(t), side="right")
        width = (self.knots[piece + 1] - self.knots[piece])[:, None]
        theta = (t - self.knots[piece])[:, None] / width
        values = np.zeros((len(t), self.coefficients.shape[2]))
        for j in range(self.degree, derivative - 1, -1):
            values = values * theta + perm(j, derivative) * self.coefficients[piece, j]
        return values / width**derivative


def fit(
    function: Callable[[Array], Array], knots: Array, t: Array, known: Array, *, most: int = _MAX_SIZE
) -> Piecewise:
    """Halve the pieces between the knots until each follows the function, whose values at t are known.

    Starting from long pieces keeps the derivatives accurate. A jump ends up in a level piece of negligible
    length. A function that needs more than `most` pieces is refused.
    """
    most = min(most, _MAX_SIZE // ((DEGREE + 1) * known.shape[1]))
    shortest = 16 * SAME_TIME * np.abs(knots).max()
    left, right, before = knots[:-1], knots[1:], np.full(len(knots) - 1, np.inf)
    scale, starts, pieces = np.abs(known).max(axis=0), list[Array](), list[Array]()
    while len(left):
        powers, misfit, size = _interpolate(function, left, right)
        _compare(powers, misfit, left, right, t, known)
        scale = np.maximum(scale, size)
        error = (misfit / np.where(scale > 0, scale, 1)).max(axis=1)
        done = (error <= _TOL) | ((error <= _NOISE) & (error > before / 1.5))
        jump = ~done & (right - left <= shortest)
        powers[jump, 1:] = 0
        done |= jump
        if sum(map(len, starts)) + len(left) + np.count_nonzero(~done) > most and not done.all():
            _check_resolved(left[~done], error[~done], most)
            done[:] = True
        starts.append(left[done])
        pieces.append(powers[done])
        left, right, before = left[~done], right[~done], np.repeat(error[~done], 2)
        middle = _middle(left, right, t)
        left, right = np.column_stack([left, middle]).ravel(), np.column_stack([middle, right]).ravel()
    order = np.argsort(np.concatenate(starts))
    return Piecewise(np.append(np.concatenate(starts)[order], knots[-1]), np.concatenate(pieces)[order])


def _interpolate(function: Callable[[Array], Array], left: Array, right: Array) -> tuple[Array, Array, Array]:
    """The polynomial of each piece, its misfit at the check points, and the largest values seen."""
    width = (right - left)[:, None]
    margin = np.minimum(4 * SAME_TIME * np.maximum(np.abs(left), np.abs(right))[:, None] / width, 0.25)
    checks = np.clip(_CHECKS, np.maximum(margin, 2.0**-60), 1 - margin)
    theta = np.hstack([np.broadcast_to(_NODES, (len(left), DEGREE + 1)), checks])
    values = function((left[:, None] + width * theta).ravel()).reshape(*theta.shape, -1)
    first = values[:, :1]  # taken out, so that a constant has no slope at all
    powers = _TO_POWERS @ (_TO_CHEBYSHEV @ (values[:, : DEGREE + 1] - first))
    powers[:, :1] += first
    misfit = np.abs(checks[..., None] ** np.arange(DEGREE + 1) @ powers - values[:, DEGREE + 1 :])
    return powers, misfit.max(axis=1), np.abs(values).max(axis=(0, 1))


def _compare(powers: Array, misfit: Array, left: Array, right: Array, t: Array, known: Array) -> None:
    """Raise each piece's misfit to that at the known times inside it."""
    slack = 4 * SAME_TIME * np.abs(t)
    piece = np.maximum(np.searchsorted(left, t) - 1, 0)
    inside = (t - slack > left[piece]) & (t + slack < right[piece])
    piece = piece[inside]
    theta = ((t[inside] - left[piece]) / (right - left)[piece])[:, None]
    values = powers[piece, DEGREE]
    for j in range(DEGREE - 1, -1, -1):
        values = values * theta + powers[piece, j]
    np.maximum.at(misfit, piece, np.abs(values - known[inside]))


def _middle(left: Array, right: Array, t: Array) -> Array:
    """Where to cut: at an output time if one is near the middle, since corners tend to fall on them."""
    middle = (left + right) / 2
    after = np.clip(np.searchsorted(t, middle), 1, len(t) - 1)
    nearest = np.where(t[after] - middle < middle - t[after - 1], t[after], t[after - 1])
    return np.where(np.abs(nearest - middle) < 0.4 * (right - left), nearest, middle)


def _check_resolved(starts: Array, errors: Array, most: int) -> None:
    if errors.max() > _NOISE:
        raise TooLargeError(
            f"the input varies too fast to follow with {most:,} polynomial pieces: near "
            f"t = {starts[errors.argmax()]:g} they miss it by {errors.max():.1e} of its size. "
            "Simulate a shorter time, or pass samples"
        )
