"""The default method on the factored form of a network, for when its stamped matrices do not serve.

The basis holds whole states of the network with a typical load at each port, in volts and in amperes times
that load. Its leading vectors are the steady states that the ports see, the response at DC, and the response
far above the band, which holds the algebraic part. Galerkin's projection of the factors keeps the network
passive, and adds no leakage to it. The basis grows and is cut as that of any other model, by the same
measure.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import scipy.linalg as la

from imor._errors import SingularShiftError
from imor._linalg.factored import Tableau
from imor._linalg.sparse.arnoldi import Chain
from imor._linalg.sparse.basis import Basis
from imor._types import Array
from imor.reduction.accuracy.band import eventful_band
from imor.reduction.accuracy.compression import principal_directions, smallest_order
from imor.reduction.accuracy.growth import ROUNDING, SURROGATE_SHARE, WHOLE_SHARE, Growth, grow
from imor.reduction.accuracy.measure import Measure
from imor.reduction.accuracy.reference import EXACT_DC, Reference
from imor.reduction.problem import Outcome, Problem
from imor.reduction.stiff.forms import PASSIVE_GAIN, FullNetwork, ProjectedNetwork

_MOMENTS, _MOST_VECTORS = 3, 500
#: A network of up to this many unknowns is its own surrogate.
FEW_UNKNOWNS = 150
#: The first shifts are at most this far apart, and the snapshots for the compression this far.
_SPACING, _SNAPSHOT_SPACING = 300.0, 2.0
#: A pole beyond this many times the top of the band, over `tol`, counts as infinite.
_INFINITE = 100.0
#: The part of its length that a vector must add to the basis. The solves are good to the last digits.
_NEW = 1e-14
#: Where the features of a network that has no band are sought, in rad/s.
_PHYSICAL = 1e-4, 1e13
#: What a conversion raises when the projected pencil is singular.
BREAKDOWNS = SingularShiftError, np.linalg.LinAlgError


def reduce_factored(problem: Problem, full: FullNetwork, units: Array, most: int | None) -> Outcome:
    """The reduced network in both forms. `units` takes the states of the factored form to the system's."""
    tol = problem.tol or 1e-8
    problem.band_hz = problem.request.band_hz or tuple(
        np.divide(_own_band(full, problem.settled), 2 * np.pi).tolist()
    )
    growth = FactoredGrowth(full, positive_band(full, problem.band_hz, problem.settled), tol)
    reference, obstacle = growth.grown(SURROGATE_SHARE * tol, most)
    best, V = _compressed(growth, reference, problem.tol, problem.order)
    own, terminated = best.both_forms()
    details: dict[str, object] = {
        "krylov_vectors": growth.basis.size,
        "form": "factored, with a load at each port",
    }
    return Outcome(
        model=own,
        polynomial=best.polynomial
        if best.polynomial[1].any() or problem.parts.index > 1
        else best.polynomial[:1],
        terminated=terminated,
        basis=lambda: units[:, None] * (V @ best.states()),
        shifts=growth.shifts,
        moments=[_MOMENTS] * len(growth.shifts),
        estimated_error=reference.error(best),
        dc_error=reference.dc_error(best),
        obstacle=obstacle,
        passive=(full.network.passive and is_passive(best)) or None,
        details=details,
    )


def positive_band(full: FullNetwork, band_hz: Sequence[float], settled: float) -> tuple[float, float]:
    """The band in rad/s. One from 0 starts below where the response has settled."""
    low, high = 2 * np.pi * np.array(band_hz)
    return low or min(_own_band(full, settled)[0] / 10, high / 1e3), high


def _own_band(full: FullNetwork, settled: float) -> tuple[float, float]:
    growth = FactoredGrowth(full, _PHYSICAL, 1e-3)
    if not growth.exact:
        growth.add(np.append(0, _spread(_PHYSICAL, _SPACING**1.5)))
    model = growth.models(None)[0]
    sizes = np.minimum(np.abs(model.poles), _PHYSICAL[1])
    return eventful_band(model, growth.measure, sizes[sizes > 0] if sizes.any() else np.ones(1), settled)


def _spread(band: tuple[float, float], spacing: float) -> Array:
    return np.geomspace(*band, 2 + int(np.log(band[1] / band[0]) / np.log(spacing)))


class FactoredGrowth(Growth[ProjectedNetwork]):
    """Chains of the terminated network. At each shift, the true responses of both forms are the check."""

    def __init__(self, full: FullNetwork, band: tuple[float, float], tol: float) -> None:
        self.full, m = full, len(full.feedback)
        measure = Measure([np.zeros((2 * m, m))], admittance=full.admittance, stacked=True)
        n, hidden = full.hidden.shape
        basis = Basis(n, purge=full.without_hidden if hidden else None, limit=n - hidden, deflation=_NEW)
        super().__init__(basis, measure, band, _MOMENTS)
        self.fastest = _INFINITE * band[1] / tol
        self.steady = full.unbounded.shape[1]
        self._truths: dict[float, Array] = {}

    @cached_property
    def exact(self) -> tuple[ProjectedNetwork, Array] | None:
        """A small network as it is, and its states."""
        if self.basis.n > FEW_UNKNOWNS:
            return None
        whole, V = self.full.unprojected()
        return ProjectedNetwork(self.full, whole, self.steady, self.fastest), V

    def grown(self, goal: float, most: int | None = None) -> tuple[Reference[ProjectedNetwork], str]:
        """The surrogate, from shifts that cover the band, and what kept it from the goal."""
        omega = np.append(0, _spread(self.band, _SPACING))
        if not self.exact:
            return grow(self, omega, lambda _: goal, most or _MOST_VECTORS)[::2]
        self.add(omega)
        self.basis.extend(np.eye(self.basis.n))
        reference = Reference(self.exact[0], self.measure, self.band)
        self.verify(reference, goal)
        reference.uncertainty += self.rounding
        return reference, ROUNDING

    @property
    def complete(self) -> bool:
        return self._check.shape[1] == self.basis.size

    def chains(self, omega: Array) -> Iterator[Chain]:
        for w in omega.tolist():
            try:
                yield self._chain(1j * w)
            except SingularShiftError:  # a lossless resonance that no port sees
                yield self._chain((1e-3 + 1j) * w)

    def _chain(self, s: complex) -> Chain:
        full, network = self.full, self.full.terminated
        tableau, basis = Tableau(network, s, full.hidden), self.basis.empty(complex if s else float)
        X = tableau.solve(network.B)[0]
        if not s.real:
            self._truths[s.imag] = full.stacked(s.imag, network.C @ X)
        if not s:
            # They enter the main basis apart from the rest of their block, since a block's columns get mixed.
            self.steady = self.basis.extend(X @ (full.feedback[:, None] * full.unbounded))
            if self.steady:  # their term does not count in the peak
                _, b, c = full.network.projected(self.basis.vectors, self.steady).without_steady(self.steady)
                self.measure = replace(self.measure, at_zero=[np.vstack([c @ b, 0 * c @ b])])
        basis.extend(X)
        if not s:
            # The currents of the voltage sources store nothing. Testing with them holds the ports at their
            # voltages.
            basis.extend(network.B[:, full.admittance])
            with suppress(SingularShiftError):
                basis.extend(Tableau(network, self.fastest).solve(network.B)[0])
        ends = [0, basis.size]
        while len(ends) <= _MOMENTS and ends[-1] > ends[-2]:
            basis.extend(tableau.solve(stored=network.energies(basis.vectors[:, ends[-2] :]))[0])
            ends.append(basis.size)
        return Chain(s, basis.vectors, ends[1:], None)

    def models(self, check: Array | None) -> tuple[ProjectedNetwork, ProjectedNetwork]:
        V = self.basis.vectors
        whole = self.exact[0] if self.exact else self.projection(V)
        if check is None:
            return whole, whole
        k = self.steady
        moving = np.linalg.svd(check[k:], full_matrices=False)[0][:, : check.shape[1] - k]
        return whole, self.projection(V @ la.block_diag(np.eye(k), moving))

    def projection(self, V: Array) -> ProjectedNetwork:
        """The network on a basis whose leading vectors are those of this one."""
        steady = min(self.steady, V.shape[1])
        return ProjectedNetwork(self.full, self.full.network.projected(V, steady), steady, self.fastest)

    def ranked(self, reference: Reference[ProjectedNetwork]) -> tuple[Array, Array]:
        """Combinations of the basis by their share of the responses, with those shares. DC comes first."""
        whole, full = reference.sweep, self.full
        loaded = full.terminated if self.exact else whole.small.terminated(full.feedback)
        sharp = whole.poles[(whole.poles.imag > self.band[0]) & (whole.poles.imag < self.band[1])]
        omega = np.append(_spread(self.band, _SNAPSHOT_SPACING), sharp.imag)
        X = np.array([Tableau(loaded, (1e-6 + 1j) * w).solve(loaded.B)[0] for w in omega])
        X = self.basis.vectors.T @ X if self.exact else X
        return principal_directions(X, np.ones(len(X)), self.n_steady)

    def verify(self, reference: Reference[ProjectedNetwork], goal: float) -> float:
        omega = np.array(list(self._truths))
        weights = reference.weights_at(omega)
        gaps = np.nan_to_num(np.array(list(self._truths.values())) - weights.proper)
        reference.dc_uncertainty = reference.dc_distance(gaps[omega == 0])
        self.rounding = float(self.measure.errors(weights, gaps)[omega > 0].max(initial=0))
        return 0.0


def _compressed(
    growth: FactoredGrowth, reference: Reference[ProjectedNetwork], tol: float | None, order: int | None
) -> tuple[ProjectedNetwork, Array]:
    """The network of a low order that meets `tol`, at most `order`, and its basis."""
    whole, fixed = reference.sweep, growth.n_steady
    V, full = growth.basis.vectors, growth.full
    U, values = growth.ranked(reference)

    @cache
    def network(size: int) -> ProjectedNetwork | None:
        try:
            return whole if size == len(U) else growth.projection(V @ U[:, :size])
        except BREAKDOWNS:
            return None

    def too_large(size: int) -> bool:
        return order is not None and (each := network(size)) is not None and each.order > order

    own = float(reference.uncertainty.max())
    goal = max(WHOLE_SHARE * (tol or 0), min(1.1 * own, own + 0.1))
    dc_goal = max(EXACT_DC, 2 * reference.dc_uncertainty)

    def score(size: int) -> float:
        each = network(size)
        if each is None or not (is_passive(each) if full.network.passive else _as_stable(each, whole)):
            return np.inf
        return max(reference.error(each), reference.dc_error(each) * goal / dc_goal)

    size = smallest_order(score, values, goal, fixed) if tol else None
    if size is None or ((each := network(size)) and each.order >= whole.order):
        size = len(U)
    while size and (too_large(size) or network(size) is None):
        each = network(size)
        size -= max(1, each.order - order if each and order else 1)
    best = network(size)
    if best is None:
        raise SingularShiftError("every projection of this order is singular")
    if best is not whole:
        return best, V @ U[:, :size]
    return growth.exact or (whole, V)


def is_passive(network: ProjectedNetwork) -> bool:
    """Whether rounding, and the poles that were taken as infinite, have left it so."""
    sizes = np.abs(network.poles[network.poles != 0])
    return network.gain(np.concatenate([sizes / 3, sizes, 3 * sizes])) <= PASSIVE_GAIN


def _as_stable(network: ProjectedNetwork, whole: ProjectedNetwork) -> bool:
    return bool((network.poles.real > 0).sum() <= (whole.poles.real > 0).sum())
