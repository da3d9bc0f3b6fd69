"""A model that is more accurate than asked for, grown by greedy choice of shifts after one at 0.

Its error is estimated without the full model. The *check model* is the projection that leaves out the last
moments at every shift. It is the worse of the two, so their distance overstates the surrogate's error, and
the next shifts go where that distance peaks. Each factorization also solves the original system, which
measures what rounding costs and checks the split.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic

import numpy as np

from imor._linalg.sparse.arnoldi import Chain
from imor._linalg.sparse.basis import Basis
from imor._options import report_progress
from imor._types import Array
from imor.reduction.accuracy.measure import Measure
from imor.reduction.accuracy.reference import R, Reference

#: Rounds without progress after which rounding is taken to be the obstacle.
_PATIENCE = 3
ROUNDING = "rounding errors allow no better"
#: The parts of the tolerance that the surrogate's estimate may use, and that the whole estimate may.
SURROGATE_SHARE, WHOLE_SHARE = 0.4, 0.9
#: A mode that both models miss can stand 1 / (2 ζ) times above what it adds to their distance. So the
#: distance must be below the goal by this many times the least damping ratio ζ in the band, but by no more
#: than _MARGIN.
_PER_DAMPING, _MARGIN = 4.0, 0.02


class Growth(ABC, Generic[R]):
    """A basis that grows by chains of moments, and the check model's subspace in its coordinates.

    Attributes:
        n_steady: how many leading vectors span the response at DC.
        rounding: the error at the shifts, where it would be zero in exact arithmetic.
    """

    def __init__(self, basis: Basis, measure: Measure, band: tuple[float, float], moments: int) -> None:
        self.basis = basis
        self.measure = measure
        self.band = band
        self.moments = moments
        self.shifts: list[complex] = []
        self.n_steady = 0
        self.rounding = 0.0
        self._check = np.zeros((0, 0))

    @abstractmethod
    def chains(self, omega: Array) -> Iterator[Chain]:
        """The chain at each jω, or beside it if that is a pole."""

    @abstractmethod
    def models(self, check: Array | None) -> tuple[R, R]:
        """The projections on the basis, and on the subspace with these coordinates if there are any."""

    @abstractmethod
    def verify(self, reference: Reference[R], goal: float) -> Array | float:
        """Set `rounding` and the reference's uncertainty at DC. Returns the noise at each frequency."""

    @property
    def complete(self) -> bool:
        """Whether the basis spans the whole differential part."""
        return self.basis.size == self.basis.limit

    def add(self, omega: Array) -> int:
        """Expand at these frequencies, and return how many vectors that made."""
        start = self.basis.size
        for chain in self.chains(omega):
            for moment, block in enumerate(chain.blocks()):
                self.basis.extend(block)
                if not (moment or chain.shift):
                    self.n_steady = self.basis.size
            exhausted = len(chain.ends) < self.moments or chain.ends[-1] == chain.ends[-2]
            early = chain.vectors if exhausted else chain.vectors[:, : chain.ends[-2]]
            self._check = self._joined(self._check, self.basis.coordinates(early))
            self.shifts.append(chain.shift)
        return self.basis.size - start

    def _joined(self, check: Array, coordinates: Array) -> Array:
        """An orthonormal basis of both, where `check` may date from a smaller basis."""
        space = Basis(self.basis.size)
        space.extend(np.pad(check, ((0, self.basis.size - len(check)), (0, 0))))
        space.extend(coordinates, self.basis.deflation)
        return space.vectors

    def start(self, omega: Array, most: int) -> int:
        """The first expansion, for which these frequencies are proposed. Returns how many vectors it made."""
        return self.add(omega)

    def add_real(self, reference: Reference[R], distance: Array, aim: float) -> int:
        """Expand on the real axis, if that promises more for its cost. Returns how many vectors it made."""
        return 0

    def assess(self) -> tuple[Reference[R], R, Array]:
        """The surrogate, the check model, and their distance at each frequency."""
        sweep, check = self.models(None if self.complete else self._check)
        reference = Reference(sweep, self.measure, self.band)
        return reference, check, reference.distances(check)


def grow(
    growth: Growth[R], omega: Array, goal: Callable[[Reference[R]], float], most: int
) -> tuple[Reference[R], R, str]:
    """Add shifts, from `omega` on, until the estimated error is below the goal or there are `most` vectors.

    Returns the surrogate, its check model, and why it stopped short of the goal if it did.
    """
    best, idle = np.inf, 0
    added = growth.start(omega, most)
    taken = np.abs(growth.shifts)
    while True:
        reference, check, distance = growth.assess()
        wanted = goal(reference)
        reference.uncertainty = distance + growth.verify(reference, wanted) + growth.rounding
        error = float(reference.uncertainty.max())
        report_progress(
            f"choosing shifts: error {error:.1e} at order {growth.basis.size}", len(growth.shifts)
        )
        rounding = not added or distance.max() < max(10 * growth.rounding, 1e-9)
        idle = idle + 1 if rounding and not error < 0.5 * best else 0  # also where both are infinite
        best = min(best, error)
        aim = wanted * margin(reference.sweep.poles, reference.band)
        if error <= wanted and (distance.max() <= aim or rounding or growth.basis.size >= most):
            return reference, check, ""
        if idle >= _PATIENCE or growth.complete:
            return reference, check, ROUNDING
        if growth.basis.size >= most:
            return reference, check, f"the basis reached its limit of {most} vectors"
        if added := growth.add_real(reference, distance, aim):
            continue
        size = 2 * reference.proper.shape[2] * growth.moments
        count = min(max(2, growth.basis.size // (4 * size)), -((growth.basis.size - most) // size))
        omega = peaks(reference.omega, distance, taken[taken > 0], count, aim)
        added = growth.add(omega)
        taken = np.append(taken, omega)


def margin(poles: Array, band: tuple[float, float]) -> float:
    """The part of the goal that the error must fall to, lest it hide a resonance as sharp as these."""
    inside = poles[(poles.imag > band[0] / 2) & (poles.imag < 2 * band[1])]
    return float(np.clip(_PER_DAMPING * (np.abs(inside.real) / np.abs(inside)).min(initial=1), _MARGIN, 1))


def peaks(omega: Array, distance: Array, taken: Array, count: int, goal: float) -> Array:
    """Where the distance is largest, but apart: a choice rules out half of the gap between earlier shifts."""
    x, known = np.log(omega), np.log(taken)
    room = np.abs(x[:, None] - known).min(axis=1) if len(known) else np.ones(len(x))
    score = np.where(room > 1e-9, distance, -1.0)
    chosen: list[float] = []
    while len(chosen) < count and (not chosen or score.max() > goal):
        k = int(score.argmax())
        chosen.append(omega[k])
        score[np.abs(x - x[k]) <= 0.6 * room[k]] = -1
    return np.array(chosen)
