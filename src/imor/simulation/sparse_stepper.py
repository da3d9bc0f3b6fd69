"""Exact time steps of the differential part of a full model, E x' = A x + B u with x in the range of P_r.

A small one is written as a dense ODE and handed to `exact_stepper`. A large one takes the shift-and-invert
Krylov method of van den Eshof and Hochbruck (Preconditioning Lanczos approximations to the matrix
exponential, 2006). Between two knots the input is a polynomial, which joins the states as w_j = θʲ / j!. With
time scaled to θ from 0 to 1, the whole is z' = X z. Arnoldi's method on (σh - X)⁻¹, at one solve with σE - A
a vector, gives

    (σh - X)⁻¹ V = V H + (next vector),    z(θ) ≈ ‖z(0)‖ V exp(θ (σh - H⁻¹)) e₁.

V is orthonormal in the weights of `state_weights`, and stays in the range of P_r. So a few real
factorizations serve steps of any length, no oscillation is damped, and no order is lost at a high index. The
cost is some twenty solves for each knot, and more where many periods of ringing lie between two knots.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from imor._errors import ConvergenceError
from imor._linalg.dense.exponentials import by_squaring
from imor._linalg.dense.realization import EPS
from imor._linalg.sparse.pencil import Pencil
from imor._linalg.sparse.products import apply, multiply
from imor._options import report_progress
from imor._types import Array, Sparse
from imor.decoupling.split_system import SplitSystem
from imor.simulation import exact_stepper
from imor.simulation.inputs import Inputs
from imor.simulation.polylines import SAME_TIME

#: The largest Krylov space of one step, and the share of it that the choice of steps aims at.
_MOST_VECTORS = 48
_AIMED_SHARE = 0.7
#: A step that needs too many vectors shrinks by this factor. Steps grow with the spare vectors to this power.
_SHRINKING = 3.0
_GROWTH_EXPONENT = 1.5
#: The first step after a knot is at most so many times the distance to the next output.
_FIRST_STEP = 64
#: A step may be this share longer than wanted, if that saves one before the knot.
_OVERSHOOT = 0.1
#: Shifts are powers of this ratio, so that few need factoring. The last few factors are kept.
_SHIFT_RATIO = 8.0
_KEPT_FACTORS = 3
#: The product σh that a step aims at.
_SHIFT_STEP = 30.0
#: No round number, which keeps a shift off the poles of made-up models.
_UNROUND = 1.0371
#: Convergence is checked at these sizes, ever more rarely since each check costs a Schur form.
_CHECKED_SIZES = frozenset([4, 6, 8, 10, 12, 15, 18, 21, 24, 28, 32, 36, 40, 44, 48])
#: It is checked at these θ, and at the first output if that lies between the next two values.
_CHECKED_TIMES = (1 / 16, 1 / 4, 1.0)
_EARLY = (1 / 128, 1 / 16)
#: An entry may change by this many times the tolerance, which is meant for the energy norm.
_ENTRY_SLACK = 10
#: A state is projected again when its drift from the range of P_r exceeds this share of the tolerance.
_DRIFT_SHARE = 1e-3
#: A new Krylov vector this much shorter than the first image shows that the space is invariant.
_BREAKDOWN = 1e-14
#: A negative Ritz value is doubted if it is below this share of 1/σ, and below so many times its residual.
_NEAR_ZERO = 0.1
_UNCONVERGED = 1e3
#: A state beyond this has overflowed, for all purposes.
_HUGE = 1e100
#: Steps in θ that agree to so many digits share their exponential. So many exponentials are taken at once.
_THETA_DIGITS = 14
_EXPONENTIALS_AT_ONCE = 256
#: The most entries of the basis of a dense ODE.
_DENSE_ENTRIES = 2**24

# The model of the costs, in nanoseconds.
_PER_ENTRY = 6.0  # of E and A, in one column of a block solve
_PER_CUBE = 3.0  # of the order, in an eigendecomposition
_PER_COLUMN = 1e5  # of the basis of a dense ODE, beside its solves
_PER_VECTOR = 1.2e6  # of a Krylov space, beside its solve
_VECTORS_PER_KNOT = 16
_STARTING_KNOTS = 10  # the factorizations cost as much as so many knots


class OverBudget(Exception):
    """The steps have cost more than was allowed."""


def state_weights(E: Sparse) -> Array:
    """√(largest entry of each column of E). For a circuit, Σ (w_i x_i)² is about twice the energy."""
    return np.sqrt(abs(E).max(axis=0).toarray().ravel())


def integrate(
    parts: SplitSystem,
    pencil: Pencil,
    B: Sparse | Array,
    C: Sparse,
    x0: Array,
    inputs: Inputs,
    t: Array,
    tol: float,
    budget: float = math.inf,
) -> Array:
    """C x at the times t, where B has a column for each shape of the inputs.

    Raises OverBudget once the Krylov steps have taken about `budget` nanoseconds by the model of the costs.
    """
    if not parts.n_differential:
        return np.zeros((len(t), C.shape[0]))
    weights = state_weights(pencil.E)
    dense, sparse = costs(pencil, len(np.flatnonzero(weights)), len(inputs.knots))
    if dense <= sparse:
        return exact_stepper.respond(*_dense_ode(parts, pencil, weights, B, C, x0, t), inputs, t)
    with np.errstate(all="ignore"):
        y = _KrylovStepper(parts, pencil, weights, B, C, tol, budget).run(x0, inputs, t)
    exact_stepper.check_bounded(y, t)
    return y


def costs(pencil: Pencil, n_dynamic: int, n_knots: int) -> tuple[float, float]:
    """Rough nanoseconds of the dense and of the sparse way, for so many states that E touches."""
    fits = n_dynamic * pencil.A.shape[0] <= _DENSE_ENTRIES
    dense = _PER_CUBE * n_dynamic**3 + n_dynamic * (2 * solve_cost(pencil) + _PER_COLUMN)
    return dense if fits else math.inf, (n_knots + _STARTING_KNOTS) * _VECTORS_PER_KNOT * _vector_cost(pencil)


def solve_cost(pencil: Pencil) -> float:
    """Rough nanoseconds for one column of a block solve. A lone column takes twice as long."""
    return _PER_ENTRY * (pencil.A.nnz + pencil.E.nnz)


def _vector_cost(pencil: Pencil) -> float:
    return 2 * solve_cost(pencil) + _PER_VECTOR


def _dense_ode(
    parts: SplitSystem, pencil: Pencil, weights: Array, B: Sparse | Array, C: Sparse, x0: Array, t: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """E, A, B, C and z(0) of the differential part in a basis V of the range of P_r.

    P_r x depends only on the states that E touches. On those, weighted, V is orthonormal.
    """
    rows = np.flatnonzero(weights)
    scale = weights[rows]
    V = np.zeros((len(weights), len(rows)), order="F")
    V[rows, np.arange(len(rows))] = 1 / scale
    V = parts.split.right(V)
    inverse = np.diag(scale)
    if parts.n_differential < len(rows):
        U = la.qr(scale[:, None] * V[rows], pivoting=True)[0][:, : parts.n_differential]
        inverse = U.T @ (scale[:, None] * V[rows] * scale)
        V = V @ U
    sigma, factor = pencil.factor_clear(exact_stepper.central_rate(t))
    M = inverse @ factor.solve(multiply(pencil.E, V))[rows]
    A = sigma * M - np.eye(len(M))
    return M, A, inverse @ factor.solve(B)[rows], apply(C, V), inverse @ x0[rows]


@dataclass(frozen=True)
class _Flow:
    """c(θ) = exp(θ X) e_1 for the Arnoldi matrix H of (σ - X)⁻¹, through H's Schur form Q T Qᴴ."""

    Q: Array
    X: Array
    #: The last row of H⁻¹Q, times the length of the next Krylov vector.
    tail: Array

    @classmethod
    def of(cls, H: Array, sigma: float) -> "_Flow":
        """H has one more row than columns."""
        T, Q = la.schur(H[:-1], output="complex", check_finite=False)
        mu = np.diag(T)
        mu = np.where(np.abs(mu) > EPS / sigma, mu, EPS / sigma)
        # A Ritz value that has not converged may stray past zero, where it would be a fast unstable pole.
        residuals = np.abs(H[-1, -1] * Q[-1])
        doubtful = (mu.real < 0) & (np.abs(mu) < np.minimum(_NEAR_ZERO / sigma, _UNCONVERGED * residuals))
        np.fill_diagonal(T, np.where(doubtful | exact_stepper.stray(sigma - 1 / mu, sigma), -mu.conj(), mu))
        inverse = la.lapack.ztrtri(T)[0]
        return cls(Q, sigma * np.eye(len(T)) - inverse, H[-1, -1] * Q[-1] @ inverse)

    def at(self, theta: Array) -> Array:
        """A row of coefficients for each θ, which must increase.

        The last belongs to the next Krylov vector. With it the state is (σE - A)⁻¹ of something, which
        sets the algebraic states and those of tiny weight right.
        """
        steps, kinds = np.unique(np.diff(theta, prepend=0.0).round(_THETA_DIGITS), return_inverse=True)
        chunks = np.array_split(steps, 1 + len(steps) // _EXPONENTIALS_AT_ONCE)
        propagators = [P for chunk in chunks for P in by_squaring(chunk[:, None, None] * self.X, 1)[0]]
        c = self.Q[0].conj()
        rows = []
        for kind in kinds:
            rows.append(c := propagators[kind] @ c)
        return (np.array(rows) @ np.column_stack([self.Q.T, self.tail])).real


class _KrylovStepper:
    """Shift-and-invert Krylov steps. Time is scaled so that the present step runs from θ = 0 to 1."""

    def __init__(
        self,
        parts: SplitSystem,
        pencil: Pencil,
        weights: Array,
        B: Sparse | Array,
        C: Sparse,
        tol: float,
        budget: float,
    ) -> None:
        self.E, self.B, self.C = pencil.E, B, C
        self.tol = tol
        self.split = parts.split
        self.index = parts.index
        self.rows = np.flatnonzero(weights)
        self.scale = weights[self.rows]
        self.factor = lru_cache(_KEPT_FACTORS)(
            lambda level: pencil.factor_clear(_UNROUND * _SHIFT_RATIO**level)
        )
        self.V = np.empty((len(weights), _MOST_VECTORS + 1), order="F")
        #: The largest weighted norm and the largest entry of a state so far.
        self.peaks = np.zeros(2)
        self.vectors_left = budget / _vector_cost(pencil)

    def run(self, x: Array, inputs: Inputs, t: Array) -> Array:
        """The outputs. A step ends at the next knot, or sooner if its Krylov space would grow too large.

        `longest` bounds the next step. `reach` is what the steps so far suggest for the one after a knot.
        """
        y = np.empty((len(t), self.C.shape[0]))
        y[0] = self.C @ x
        done = 1
        reach = math.inf
        for now, knot in zip(inputs.knots[:-1], inputs.knots[1:], strict=True):
            # Just after a corner the fast poles ring, and one shift cannot serve very different times.
            early = t[min(np.searchsorted(t, now + 8 * SAME_TIME * abs(now), side="right"), len(t) - 1)]
            longest = min(reach, _FIRST_STEP * (early - now))
            while now < knot:
                report_progress("stepping", done, len(t))
                steps = max(math.ceil((knot - now) / longest - _OVERSHOOT), 1)
                end = knot if steps == 1 else now + (knot - now) / steps
                h = end - now
                count = np.searchsorted(t, end, side="right") - done
                theta = np.append((t[done : done + count] - now) / h, 1.0)
                c = self._step(x, inputs.expansions(np.array([now]), np.array([h]))[0], h, theta)
                if c is None:
                    reach = longest = h / _SHRINKING
                    self._check_progress(x, now, h, t)
                    if done > 1 and (t[-1] - now) / h * _MOST_VECTORS > self.vectors_left:
                        raise OverBudget  # the steps have stopped growing
                    continue
                V = self.V[:, : c.shape[1]]
                y[done : done + count] = c[:-1] @ apply(self.C, V).T
                x = self._projected(V @ c[-1:].T)[:, 0]
                spare = min(_AIMED_SHARE * _MOST_VECTORS / c.shape[1], _SHRINKING)
                longest = max(longest, h * spare**_GROWTH_EXPONENT)
                reach = max(reach, longest)
                now = end
                done += count
        return y

    def _projected(self, X: Array) -> Array:
        """P_r X, which is X unless rounding has let it drift."""
        drifted = self.index and self.split.drift(X).max() > _DRIFT_SHARE * self.tol
        return self.split.right(X) if drifted else X

    def _check_progress(self, x: Array, now: float, h: float, t: Array) -> None:
        if np.abs(x).max() > _HUGE:
            raise exact_stepper.overflow(now)
        if h < SAME_TIME * max(abs(now), t[1] - t[0]):
            raise ConvergenceError(
                f"no time step from t = {now:g} meets tol = {self.tol:g}: the model has a very fast "
                "unstable pole, or is too ill-conditioned for that tolerance"
            )

    def _step(self, x: Array, u: Array, h: float, theta: Array) -> Array | None:
        """The coefficients in `self.V` of the state at each θ; None if the step is too long.

        The input is Σ u_j w_j for the extra states w_j = θʲ / j!, which obey w_j' = w_{j-1}. A Krylov vector
        is a column of `self.V` with such a w. Its row of `heads` holds what counts in the inner product: its
        weighted entries on the rows of E, and then w.
        """
        sigma, factor = self.factor(round(math.log(_SHIFT_STEP / h, _SHIFT_RATIO)))
        u = u[: max(np.flatnonzero(u.any(axis=1)), default=0) + 1]
        F = self._projected(factor.solve(self.B @ u.T))
        powers = np.subtract.outer(np.arange(len(u)), np.arange(len(u)))
        resolvent = np.tril((sigma * h) ** -(np.abs(powers) + 1.0))
        # The extra states are scaled to weigh about as much as the response that they cause.
        sizes = np.linalg.norm(self.scale[:, None] * np.column_stack([x, F])[self.rows], axis=0)
        unit = sizes.max()
        if not 0 < unit < math.inf:
            self.V[:, 0] = 0
            return None if unit else np.zeros((len(theta), 1))
        heads = np.zeros((_MOST_VECTORS + 1, len(self.rows) + len(u)))
        heads[0, : len(self.rows)] = self.scale * x[self.rows]
        heads[0, -len(u)] = unit
        beta = float(np.linalg.norm(heads[0]))
        heads[0] /= beta
        self.V[:, 0] = x / beta
        H = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        # By θ = 1 two poor spaces may agree by damping the same ringing away, so earlier times count too.
        probes = np.union1d(np.clip(theta[0], *_EARLY), _CHECKED_TIMES)
        before = None
        for k in range(1, _MOST_VECTORS + 1):
            self.vectors_left -= 1
            if self.vectors_left < 0:
                raise OverBudget
            w = resolvent @ heads[k - 1, -len(u) :]
            v = factor.solve(multiply(self.E, self.V[:, k - 1])) / h + F @ (w[:, None] / unit)
            complete = self._orthogonalize(v[:, 0], w, heads, H, k)
            if not np.isfinite(H[: k + 1, k - 1]).all():
                return None
            if k in _CHECKED_SIZES or complete:
                flow = _Flow.of(H[: k + 1, :k], sigma * h)
                c = beta * flow.at(probes)
                if np.isfinite(c).all() and self._settled(c, c if complete else before, beta):
                    return beta * flow.at(theta)
                if complete:
                    return None
                before = c
        return None

    def _orthogonalize(self, v: Array, w: Array, heads: Array, H: Array, k: int) -> bool:
        """Make (v, w) the Krylov vector k, and tell whether the space was invariant without it."""
        for second in (False, True):
            if second and self.index > 1:  # at index 1 the drift stays in the kernel of E, unseen
                v = self._projected(v)
            head = np.concatenate([self.scale * v[self.rows], w])
            overlap = heads[:k] @ head
            head -= overlap @ heads[:k]
            v = v - self.V[:, :k] @ overlap
            w = head[-len(w) :]
            H[:k, k - 1] += overlap
        length = float(np.linalg.norm(head))
        complete = bool(length <= _BREAKDOWN * H[0, 0])
        H[k, k - 1] = length = max(length, EPS**2)
        heads[k], self.V[:, k] = head / length, v / length
        self.V[self.rows, k] = heads[k, : -len(w)] / self.scale
        return complete

    def _settled(self, c: Array, before: Array | None, beta: float) -> bool:
        """Whether the last vectors changed the states by less than `tol`, in energy and entry by entry."""
        if before is None:
            return False
        change = c - np.pad(before, ((0, 0), (0, c.shape[1] - before.shape[1])))
        energy = max(self.peaks[0], beta)
        if not np.linalg.norm(change, axis=1).max() <= self.tol * energy:
            return False
        states = np.abs(self.V[:, : c.shape[1]] @ np.vstack([c, change]).T).max(axis=0)
        entry = max(self.peaks[1], states[: len(c)].max())
        if not states[len(c) :].max() <= _ENTRY_SLACK * self.tol * entry:
            return False
        self.peaks[:] = energy, entry
        return True
