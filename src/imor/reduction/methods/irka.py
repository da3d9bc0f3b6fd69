"""Tangential H2 interpolation: the iterative rational Krylov algorithm of Gugercin, Antoulas and Beattie."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from imor._errors import InputError
from imor._linalg.dense import Realization, solve_at
from imor._linalg.expansion import distinct
from imor._linalg.modes import Modes, find_modes, real_span
from imor._types import Array
from imor.reduction.arguments import whole_number
from imor.reduction.compression import rank_states, smallest_order
from imor.reduction.methods.adaptive import DEFAULT_TOL
from imor.reduction.problem import Outcome, Problem
from imor.reduction.sides import Demand, Sides
from imor.reduction.surrogate import build_surrogate

TAKES = ("shifts",)
#: The relative move of the shifts below which they have settled; the interpolation error is its square.
_SETTLED = 1e-4
_INNER_STEPS = 60


def reduce(problem: Problem, *, max_iterations: int = 20) -> Outcome:
    """Seek H_r = Σ c_k b_k / (s - λ_k) that matches H b_k, c_kᵀ H and c_kᵀ H' b_k at each s = -λ_k.

    These are the conditions for a local minimum of the H2 error. The start is a truncated surrogate, or the
    given shifts, whose number is then the order. With `tol`, the order rises until it is met over the band.

    Args:
        max_iterations: the most times that the full model is factored at a new set of shifts.
    """
    most = whole_number("max_iterations", max_iterations)
    if problem.shifts:
        return _optimal(problem, _given(problem), most)
    tol = problem.tol or (None if problem.order else DEFAULT_TOL)
    size = 3 * problem.order + 12 * problem.system.n_inputs if problem.order else None
    target = build_surrogate(problem, 0.1 * (tol or 1e-11), size).target
    if not target.proper.any():
        return _optimal(problem, {}, most)
    ranking, sigma = rank_states(target, galerkin=False), float(np.sqrt(np.prod(problem.band)))
    values = ranking.values[ranking.values > 1e-13 * ranking.values[0]][: problem.order]
    first = smallest_order(lambda r: target.error(ranking.model.leading(r)), values, tol, 1) if tol else None
    order = first or len(values)
    while True:
        outcome = _optimal(problem, _mirrored(find_modes(ranking.model.leading(order), sigma)), most)
        error = target.error(outcome.model)
        if not tol or error <= tol or order == len(values):
            return replace(outcome, tol=tol, estimated_error=error)
        order = min(order + max(2, order // 4), len(values))


def _optimal(problem: Problem, demands: dict[complex, Demand], most: int) -> Outcome:
    """Iterate on a small model that holds every interpolation so far, and check its fixed point on the full one."""
    sides, move, done = Sides(problem), np.inf if demands else 0.0, 0
    model, V, _ = sides.project()
    Y = np.zeros((0, 0))
    while move > _SETTLED and done < most:
        sides.add(demands)
        model, V, _ = sides.project()
        before, done, Y = demands, done + 1, np.eye(model.order)
        if not model.order:
            move = 0.0
            break
        model, Y, demands = _fixed_point(model, demands)
        move = _move(before, demands)
    remark = f"IRKA's shifts still moved by {move:.1e} after {done} iterations, so the model is not H2-optimal"
    return Outcome(
        model=model,
        basis=lambda: V @ Y,
        shifts=list(demands),
        moments=[1] * len(demands),
        details={"iterations": done, "last_move_of_shifts": float(move)},
        warnings=[remark] if move > _SETTLED else [],
    )


def _fixed_point(large: Realization, demands: dict[complex, Demand]) -> tuple[Realization, Array, dict[complex, Demand]]:
    """IRKA on a small model, in the Schur form of M = (σE - A)⁻¹E."""
    sizes = np.abs([s for s in demands if s] or [1])
    sigma = 1.0123 * float(np.sqrt(sizes.min() * sizes.max()))
    M, B = (solve_at(large.E, large.A, X, sigma) for X in (large.E, large.B))
    I, (T, Q) = np.eye(large.order), la.rsf2csf(*la.schur(M))
    large, B, C = Realization(M, sigma * M - I, B, large.C), Q.conj().T @ B, large.C @ Q
    for _ in range(_INNER_STEPS):
        right, left = [], []
        for s, (_, b, c) in demands.items():
            K = I + (s - sigma) * T
            right.append(la.solve_triangular(K, B @ b, check_finite=False))
            left.append(la.solve_triangular(K, C.T @ c, trans="T", check_finite=False))
        shifts = np.array(list(demands))
        V, W = (la.qr(real_span(np.array(X) @ U.T, shifts), mode="economic")[0] for X, U in ((right, Q), (left, Q.conj())))
        model = large.project(V, W)
        before, demands = demands, _mirrored(find_modes(model, sigma))
        if _move(before, demands) < 1e-2 * _SETTLED:
            break
    return model, V, demands


def _mirrored(modes: Modes) -> dict[complex, Demand]:
    """The next shifts and directions. An unstable pole gives the shift of its stable image, a little aside."""
    real = np.where(modes.poles.real < 0, -modes.poles.real, 1.01 * modes.poles.real)
    shifts = np.maximum(real, 1e-8 * np.abs(modes.poles)) + 1j * modes.poles.imag
    return {complex(s): (1, b, c) for s, b, c in zip(shifts, modes.b, modes.c, strict=True)}


def _move(before: dict[complex, Demand], after: dict[complex, Demand]) -> float:
    """The largest relative distance from a shift of either set to the other set."""
    old, new = np.array(list(before))[:, None], np.array(list(after))
    gaps = np.abs(old - new) / np.maximum(np.abs(old) + np.abs(new), np.finfo(float).tiny) * 2
    return float(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))


def _given(problem: Problem) -> dict[complex, Demand]:
    """The user's shifts, with fixed random directions."""
    shifts = list(dict.fromkeys(complex(s.real, abs(s.imag)) for s in distinct(problem.shifts or (), 1)))
    order, random = sum(2 if s.imag else 1 for s in shifts), np.random.default_rng(0)
    if problem.order not in (None, order):
        raise InputError(f"these shifts, with their conjugates, give order {order}, not {problem.order}")
    p, m = problem.system.D.shape
    return {s: (1, random.standard_normal(m), random.standard_normal(p)) for s in shifts}
