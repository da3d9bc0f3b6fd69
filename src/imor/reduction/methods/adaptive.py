"""The default method: shifts and order chosen from the band and the tolerance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from imor._errors import InputError
from imor._linalg.dense.realization import Realization
from imor._options import report_progress
from imor._types import Array
from imor.reduction.accuracy import many_ports
from imor.reduction.accuracy.compression import Ranking, rank_one_sided, rank_two_sided, smallest_order
from imor.reduction.accuracy.growth import ROUNDING, SURROGATE_SHARE, WHOLE_SHARE
from imor.reduction.accuracy.reference import EXACT_DC, OtherTerms
from imor.reduction.accuracy.surrogate import Surrogate, build_surrogate
from imor.reduction.problem import Outcome, Problem
from imor.reduction.products.growth import surrogate_by_products
from imor.reduction.products.problem import ProductProblem
from imor.reduction.stability import stabilization
from imor.reduction.stiff.choice import with_digits_kept
from imor.systems.validation import choice, whole_number

TAKES = ()
SIZED_BY = ()
FIRST_SHIFT = 0j
BY_PRODUCTS = True
KEEPS_DIGITS = True


@dataclass(frozen=True)
class _Candidate:
    model: Realization
    #: Its states in the coordinates of the surrogate.
    V: Array
    error: float
    removed: int = 0
    spurious: int = 0


def reduce(
    problem: Problem,
    *,
    side: str = "auto",
    keep_states: bool = False,
    max_basis: int | None = None,
    exact_dc: bool | None = None,
) -> Outcome:
    """Grow a rational Krylov surrogate past the tolerance, then compress it as far as that allows.

    Args:
        side: "input" or "output", the Krylov space to work in. "auto" takes the output side when the inputs
            are many more, at the price that internal states cannot be recovered.
        keep_states: compress one-sidedly, so that internal states stay accurate and not only the outputs.
            It costs a higher order. A passive model is always compressed this way.
        max_basis: the most Krylov vectors to hold.
        exact_dc: match H(0), whatever the band. It costs up to one state for each input. The default is
            True for a netlist, a model with ports or in passive form, and a band from 0.
    """
    side = choice("side", side, ("auto", "input", "output"))
    most = None if max_basis is None else whole_number("max_basis", max_basis)
    if not isinstance(exact_dc, bool | np.bool_ | None):
        raise InputError(f"exact_dc must be True or False, not {exact_dc!r}")
    if exact_dc is None:
        from_zero = problem.request.band_hz is not None and not problem.request.band_hz[0]
        exact_dc = problem.is_circuit or problem.passive or from_zero
    p, m = problem.system.D.shape

    def plain() -> Outcome:
        if side == "input" or (side == "auto" and (keep_states or m <= 2 * p + 4)):
            return _from_inputs(problem, keep_states, most, bool(exact_dc))
        _ = problem.band  # settles the band before the dual copies it
        return _from_inputs(problem.dual, keep_states, most, bool(exact_dc)).transposed()

    return with_digits_kept(problem, plain, most)


def _from_inputs(whole: Problem, one_sided: bool, most: int | None, exact_dc: bool) -> Outcome:
    """The modes at 0 as they are, beside the reduction of the rest."""
    problem, (zero, V0) = whole.deflated(), whole.zero_part()
    room = None if problem.order is None else max(problem.order - zero.order, 0)
    if room != 0 and not isinstance(problem, ProductProblem) and many_ports.suits(problem):
        return many_ports.reduce_many_ports(problem, (zero, V0), room, most, exact_dc)
    if problem.order and not most:
        most = 3 * problem.order + 15 * problem.system.n_inputs
    goal = SURROGATE_SHARE * (problem.tol or 1e-12)
    if isinstance(problem, ProductProblem):
        surrogate = surrogate_by_products(problem, goal, most)
    else:
        surrogate = build_surrogate(problem, goal, most)
    reference, steady = surrogate.reference, surrogate.n_steady if exact_dc else None
    with problem.phase("compression"):
        report_progress("compressing")
        best, true = _Compression(problem, surrogate, room, steady).best(one_sided)
    details: dict[str, object] = {"krylov_vectors": surrogate.vectors.shape[1]}
    if best.removed:
        details["spurious_poles_removed"] = best.removed
    if len(true):
        details["true_unstable_poles"] = [f"{pole:.4g}" if pole.imag else f"{pole.real:.4g}" for pole in true]
    model, V = zero.beside(best.model), surrogate.layout.states(surrogate.vectors, best.V)
    error, dc_error = best.error, reference.dc_error(best.model) if exact_dc else None
    if problem.order and zero.order > problem.order:
        model = zero.leading(problem.order)
        error, dc_error = (
            reference.error(OtherTerms(model, reference.measure, reference.band)),
            np.inf if exact_dc else None,
        )
    limited = model.order == problem.order
    return Outcome(
        model=model,
        basis=(lambda: np.hstack([V0, V()])[:, : model.order]) if zero.order else V,
        shifts=surrogate.shifts,
        moments=surrogate.moments,
        estimated_error=error,
        obstacle=f"the order is limited to {problem.order}" if limited else surrogate.obstacle or ROUNDING,
        dc_error=dc_error,
        floor=reference.floor,
        cancellation=reference.cancellation(exact_dc),
        passive=problem.passive or None,
        details=details,
        warnings=_remarks(best, true),
    )


class _Compression:
    """The search for the best small model inside a surrogate.

    Args:
        room: the most states.
        steady: how many leading states of the surrogate must stay for DC to be exact; None if it need not be.
    """

    def __init__(self, problem: Problem, surrogate: Surrogate, room: int | None, steady: int | None) -> None:
        self._problem, self._surrogate, self._reference = problem, surrogate, surrogate.reference
        order = self._reference.sweep.model.order
        self._top = order if room is None else min(room, order)
        self._exact = steady is not None and steady <= self._top
        self._steady = steady if steady and self._exact else 0
        self._own = own = float(self._reference.uncertainty.max())
        self._goal = problem.tol and max(WHOLE_SHARE * problem.tol, min(1.1 * own, own + 0.1))

    def best(self, one_sided: bool) -> tuple[_Candidate, Array]:
        """The best small model, and the unstable poles of the original that were found."""
        large, dissipative = self._reference.sweep.model, self._problem.structure.dissipative
        true = np.zeros(0, dtype=complex)
        if not large.order:
            return _Candidate(large, np.eye(0), self._own), true
        if not dissipative:
            true = stabilization.true_unstable_poles(self._problem, self._surrogate)
        tried = []
        for candidate in self._candidates(true, one_sided):
            if self._goal and self._merit(candidate) == (self._goal, False, 0):
                return candidate, true
            tried.append(candidate)
        return min([c for c in tried if not (dissipative and c.spurious)], key=self._merit), true

    def _candidates(self, true: Array, one_sided: bool) -> Iterator[_Candidate]:
        reference, dissipative = self._reference, self._problem.structure.dissipative
        large = reference.sweep.model
        if not (one_sided or self._problem.passive):
            keep = stabilization.invariant_subspaces(reference.sweep, true)
            yield self._shrunk(rank_two_sided(reference, keep, self._steady), true)
        if dissipative or one_sided:
            yield self._shrunk(rank_one_sided(reference, self._steady), None if dissipative else true)
        if large.order == self._top:
            whole = _Candidate(large, np.eye(large.order), self._own)
            yield whole if dissipative else min(self._cures(whole, true), key=self._merit)

    def _merit(self, candidate: _Candidate) -> tuple[float, bool, int]:
        return max(candidate.error, self._goal or 0), self._misses_dc(candidate.model), candidate.spurious

    def _misses_dc(self, model: Realization) -> bool:
        reference = self._reference
        return self._exact and not reference.dc_error(model) <= max(EXACT_DC, 2 * reference.dc_uncertainty)

    def _shrunk(self, ranking: Ranking, true: Array | None) -> _Candidate:
        """The lowest order that meets the goal, or else the highest; with no unstable poles but `true`."""
        top, goal = min(self._top, len(ranking.values)), self._goal
        error_at = cache(lambda order: self._reference.error(ranking.model.leading(order)))

        def score(order: int) -> float:
            error = error_at(order)
            return (
                2 * goal
                if goal and error <= goal and self._misses_dc(ranking.model.leading(order))
                else error
            )

        lowest = min(ranking.kept, top)
        order = smallest_order(score, ranking.values[:top], goal, lowest) if goal else None
        chosen = top if order is None else order
        if order is None and top > lowest and self._misses_dc(ranking.model.leading(top)):
            chosen -= 1  # a lossless model of odd order has a pole at 0
        best = _truncated(ranking, chosen, error_at(chosen))
        if true is None:
            return best
        bar = goal if goal and order is not None else 3 * best.error
        for r in [chosen, *_neighbours(chosen, lowest, top, upwards=order is not None)]:
            for cured in self._cures(_truncated(ranking, r, error_at(r)), true):
                if cured.error <= bar and not cured.spurious and not self._misses_dc(cured.model):
                    return cured
        return next(self._cures(best, true))

    def _cures(self, candidate: _Candidate, true: Array) -> Iterator[_Candidate]:
        """The candidate with its spurious poles counted; then, if there are any, with them mirrored."""
        poles = stabilization.spurious_poles(candidate.model, true)
        yield replace(candidate, spurious=len(poles))
        if len(poles):
            model = stabilization.mirrored(candidate.model, poles, self._reference, self._exact)
            left = len(stabilization.spurious_poles(model, true))
            yield _Candidate(model, candidate.V, self._reference.error(model), len(poles), left)


def _truncated(ranking: Ranking, order: int, error: float) -> _Candidate:
    return _Candidate(ranking.model.leading(order), ranking.V[:, :order], error)


def _neighbours(order: int, lowest: int, top: int, upwards: bool) -> list[int]:
    """Other orders to try when one is unstable, at growing distances."""
    steps = np.unique(np.round(1.35 ** np.arange(16))).astype(int)
    return [
        r for r in (order + steps if upwards else order - steps[:5]).tolist() if max(lowest, 1) <= r <= top
    ]


def _remarks(best: _Candidate, true: Array) -> list[str]:
    remarks = []
    if len(true):
        worst = max(true, key=lambda pole: pole.real)
        where = f"{worst:.4g}" if worst.imag else f"{worst.real:.4g}"
        remarks.append(f"the original model is unstable: it has a pole at {where} rad/s")
    if best.spurious:
        remarks.append(
            f"{best.spurious} unstable poles were not found in the original, and removing them would have "
            "cost too much accuracy; method='cure' is stable by construction"
        )
    return remarks
