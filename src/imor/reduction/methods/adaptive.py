"""The default method: shifts and order chosen from the band and the tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from imor._linalg.dense import Realization
from imor._options import report_progress
from imor._types import Array
from imor.reduction import stabilization
from imor.reduction.arguments import choice, whole_number
from imor.reduction.compression import Ranking, rank_states, smallest_order
from imor.reduction.problem import Outcome, Problem
from imor.reduction.surrogate import Surrogate, build_surrogate
from imor.reduction.target import Target

TAKES = ()
DEFAULT_TOL = 1e-4
#: The parts of the tolerance that the surrogate's estimate may use, and that the whole estimate may.
_SURROGATE_SHARE, _WHOLE_SHARE = 0.4, 0.9


@dataclass(frozen=True)
class _Candidate:
    model: Realization
    #: Its states in the coordinates of the surrogate.
    V: Array
    error: float
    removed: int = 0
    spurious: int = 0


def reduce(problem: Problem, *, side: str = "auto", max_basis: int | None = None) -> Outcome:
    """Grow a rational Krylov surrogate past the tolerance, then compress it as far as that allows.

    Args:
        side: "input" or "output", the Krylov space to work in. "auto" takes the output side when the inputs
            are many more, at the price that internal states cannot be recovered.
        max_basis: the most Krylov vectors to hold.
    """
    side = choice("side", side, ("auto", "input", "output"))
    p, m = problem.system.D.shape
    if side == "output" or (side == "auto" and m > 2 * p + 4):
        problem.band  # noqa: B018  (settles the band before the dual copies it)
        return reduce(problem.dual, side="input", max_basis=max_basis).transposed()
    most = None if max_basis is None else whole_number("max_basis", max_basis)
    tol = problem.tol or (None if problem.order else DEFAULT_TOL)
    if problem.order and not most:
        most = 3 * problem.order + 12 * m
    surrogate = build_surrogate(problem, _SURROGATE_SHARE * (tol or 1e-12), most)
    with problem.phase("compression"):
        report_progress("compressing")
        best, true = _compress(problem, surrogate, tol)
    details: dict[str, object] = {"krylov_vectors": surrogate.vectors.shape[1]}
    if best.removed:
        details["spurious_poles_removed"] = best.removed
    if len(true):
        details["true_unstable_poles"] = [f"{pole:.4g}" if pole.imag else f"{pole.real:.4g}" for pole in true]
    if tol and best.error > tol:
        details["obstacle"] = surrogate.obstacle or f"the order is limited to {problem.order}"
    return Outcome(
        model=best.model,
        basis=lambda: surrogate.vectors @ best.V,
        shifts=surrogate.shifts,
        moments=[surrogate.moments] * len(surrogate.shifts),
        tol=tol,
        estimated_error=best.error,
        passive=problem.passive or None,
        details=details,
        warnings=_remarks(best, true),
    )


def _compress(problem: Problem, surrogate: Surrogate, tol: float | None) -> tuple[_Candidate, Array]:
    target, galerkin = surrogate.target, problem.structure.dissipative
    large, own = target.sweep.model, float(target.uncertainty.max())
    whole, none = _Candidate(large, np.eye(large.order), own), np.zeros(0, dtype=complex)
    if not large.order:
        return whole, none
    true = none if galerkin else stabilization.true_unstable_poles(problem, surrogate)
    keep = stabilization.invariant_subspaces(large, true)
    ranking = rank_states(target, galerkin, keep)
    top = min(len(ranking.values), problem.order or large.order)
    goal = max(_WHOLE_SHARE * (tol or 0), min(1.1 * own, own + 0.1), 1e-14)
    errors: dict[int, float] = {}

    def error_at(order: int) -> float:
        if order not in errors:
            errors[order] = target.error(ranking.model.leading(order))
        return errors[order]

    lowest = 0 if keep is None else min(keep[0].shape[1], top)
    order = smallest_order(error_at, ranking.values[:top], goal, lowest) if tol else None
    options = [
        _truncated(ranking, top if order is None else order, error_at(top if order is None else order))
    ]
    if order is None and large.order <= (problem.order or large.order):
        options.append(whole)
    best = min(options, key=lambda candidate: candidate.error)
    if galerkin:
        return best, true
    bar = max(goal, best.error) if tol else 3 * best.error
    others = _neighbours(best.model.order, lowest, top, upwards=order is not None)
    for candidate in (best if r is None else _truncated(ranking, r, error_at(r)) for r in [None, *others]):
        if (cured := _cured(candidate, true, target)).error <= bar and not cured.spurious:
            return cured, true
    return replace(best, spurious=len(stabilization.spurious_poles(best.model, true))), true


def _truncated(ranking: Ranking, order: int, error: float) -> _Candidate:
    return _Candidate(ranking.model.leading(order), ranking.V[:, :order], error)


def _neighbours(order: int, lowest: int, top: int, upwards: bool) -> list[int]:
    """Other orders to try when one is unstable, at growing distances."""
    steps = np.unique(np.round(1.35 ** np.arange(16))).astype(int)
    return [
        r for r in (order + steps if upwards else order - steps[:5]).tolist() if max(lowest, 1) <= r <= top
    ]


def _cured(candidate: _Candidate, true: Array, target: Target) -> _Candidate:
    """The candidate with its spurious poles mirrored."""
    poles = stabilization.spurious_poles(candidate.model, true)
    if not len(poles):
        return candidate
    model = stabilization.mirrored(candidate.model, poles, target)
    left = len(stabilization.spurious_poles(model, true))
    return _Candidate(model, candidate.V, target.error(model), len(poles), left)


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
