"""The truth solutions at one sample of μ, which measure a reduced model and give its snapshots."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from imor._linalg.dense.realization import Realization, solve_at
from imor._linalg.sparse.pencil import Pencil
from imor._linalg.sparse.products import apply, columns
from imor._types import Array
from imor.decoupling.split_system import SplitSystem
from imor.parametric.reduction.subspaces import Lifts
from imor.parametric.systems.full import ParametricSystem
from imor.reduction.accuracy.reference import EXACT_DC, OtherTerms
from imor.reduction.accuracy.surrogate import build_surrogate
from imor.reduction.problem import DEFAULT_TOL, Problem, Request

#: The surrogate is this part of `tol` from the full model.
_SURROGATE_SHARE = 0.05
#: A polynomial part is exact if each entry is this close, beside the largest of its row and of its column.
_EXACT_POLYNOMIAL = 1e-10
#: The most frequencies that give snapshots at one time.
_MOST_FREQUENCIES = 200


def problem_at(
    system: ParametricSystem, sample: Array, request: Request, like: Problem | None = None
) -> Problem:
    """The linear problem at a sample; at the split's own, unless it is `like` an earlier one."""
    fixed = system._with_terminals(system._split.system_at(sample))
    parts = SplitSystem.of(fixed) if like else system._split.parts.with_system(fixed)
    return Problem(parts, request, Pencil(fixed.E, fixed.A, fixed.state_names, like.pencil if like else None))


class Truth(ABC):
    """One respect in which a reduced model must match the system at a sample."""

    subject: str
    #: The error that is allowed, and that of this truth itself.
    bound: float
    uncertainty = 0.0
    #: How many times its bound an error may be before it brings a warning.
    slack = 1.0
    #: How much its snapshots count where the order is limited.
    priority = 1.0

    def __init__(self, problem: Problem, sample: Array) -> None:
        self.sample = sample
        self._problem = problem
        self._count = 0

    @abstractmethod
    def error(self, model: Realization, polynomial: list[Array]) -> float:
        """The error of the model at this sample."""

    @abstractmethod
    def states(self, lifts: Lifts) -> Array:
        """Real states that satisfy the constraints without inputs. `lifts` satisfy them with inputs."""

    def snapshots(self, goal: float) -> tuple[Array, Array]:
        """Combinations of `states`, and their weights, for wherever the last error was above the goal."""
        return np.eye(self._count), np.ones(self._count)

    def _whole(self, lifts: Lifts, differential: Callable[[Problem], Any]) -> Array:
        """X₀ plus some differential states, less the lift; and those of the dual, if that has one."""
        problem = self._problem
        states = [differential(problem) + columns(problem.parts.algebraic_states[0]) - lifts.X]
        if lifts.Y is not None:
            dual = problem.dual.deflated()
            Y = differential(dual) + columns(dual.parts.algebraic_states[0])
            states.append(Y / lifts.factors[:, None] - lifts.Y)
        self._count = sum(X.shape[1] for X in states)
        return np.hstack(states)

    def forget_states(self) -> None:
        """Keep only what `error` needs, which is small."""
        del self._problem


class Polynomial(Truth):
    """M₀ and M₁ are exact when the basis holds X₀."""

    subject = "the polynomial part"
    bound = _EXACT_POLYNOMIAL
    slack = 10.0
    priority = 1e6

    def __init__(self, problem: Problem, sample: Array) -> None:
        super().__init__(problem, sample)
        self._terms = problem.parts.polynomial
        # What M₀ is summed from: it is not known to more digits than they have.
        self._noise = 1e-3 * apply(abs(problem.C), abs(columns(problem.parts.algebraic_states[0])))
        if len(self._terms) > 1:
            self._noise += 1e-4 * problem.natural_frequency * abs(self._terms[1])

    def error(self, model: Realization, polynomial: list[Array]) -> float:
        ours = [*polynomial, 0 * polynomial[0]]
        errors = [0.0]
        for k, M in enumerate(self._terms):
            sizes = np.sqrt(np.outer(abs(M).max(axis=1), abs(M).max(axis=0))) + (0 if k else self._noise)
            sizes = np.where(sizes > 0, sizes, sizes.max() or np.inf)
            errors.append((abs(M - ours[k]) / sizes).max())
        return float(np.max(errors))

    def states(self, lifts: Lifts) -> Array:
        return self._whole(lifts, lambda problem: 0)


class Steady(Truth):
    """H(0) is exact when the basis holds the states at DC. With poles at 0, it is the finite part of H."""

    subject = "DC"
    bound = EXACT_DC
    priority = 1e3

    def __init__(self, problem: Problem, sample: Array) -> None:
        super().__init__(problem.deflated(), sample)
        rest = self._problem
        self._X = _steady_states(rest)
        self._measure = rest.measure
        self._H = apply(rest.C, self._X)[None] + 0j
        self._weights = self._measure.weights(np.zeros(1), self._H, 1e-6 * abs(self._H).max() or 1.0)

    def error(self, model: Realization, polynomial: list[Array]) -> float:
        E, A, B, C = model
        moving = A.any(axis=0) | A.any(axis=1)
        E, A, B, C = E[moving][:, moving], A[moving][:, moving], B[moving], C[:, moving]
        ours = polynomial[0] - self._measure.polynomial[0] + (C @ solve_at(E, A, B, 0) if len(E) else 0)
        return self._measure.dc_error(self._weights, self._H - ours)

    def states(self, lifts: Lifts) -> Array:
        whole = self._whole(lifts, lambda part: self._X if part is self._problem else _steady_states(part))
        states = np.hstack([whole, self._problem.zero_part()[1]])
        self._count = states.shape[1]
        return states

    def snapshots(self, goal: float) -> tuple[Array, Array]:
        return _modes(np.eye(self._count, dtype=complex)[None], self._weights.right)[0], np.ones(self._count)

    def forget_states(self) -> None:
        del self._problem, self._X


class Band(Truth):
    """The response over the band, from the rational Krylov surrogate of the default method."""

    def __init__(self, problem: Problem, sample: Array) -> None:
        super().__init__(problem.deflated(), sample)
        self.bound = problem.tol or DEFAULT_TOL
        self._surrogate = build_surrogate(self._problem, _SURROGATE_SHARE * self.bound)
        self._reference = self._surrogate.reference
        self.uncertainty = float(self._reference.uncertainty.max())
        self._judged: OtherTerms | None = None

    def error(self, model: Realization, polynomial: list[Array]) -> float:
        reference = self._reference
        self._judged = OtherTerms(model, reference.measure, reference.band, polynomial)
        return reference.error(self._judged)

    def states(self, lifts: Lifts) -> Array:
        V = self._surrogate.layout.states(self._surrogate.vectors)()
        return np.hstack([V, self._zero_states])

    @cached_property
    def _zero_states(self) -> Array:
        return self._problem.zero_part()[1]

    def snapshots(self, goal: float) -> tuple[Array, Array]:
        reference = self._reference
        errors = reference.distances(self._judged) if goal and self._judged else np.ones(len(reference.omega))
        errors = np.clip(np.nan_to_num(errors, nan=1), 1e-30, 1)
        chosen = np.flatnonzero(errors >= min(goal, 0.1 * errors.max()))
        weights = reference.weights.at(chosen[:: -(-len(chosen) // _MOST_FREQUENCIES)])
        X = _modes(reference.sweep.states(weights.omega), weights.right)
        # Where the polynomial part hides the states, they count for less.
        shares = np.sqrt(np.clip(reference.measure.errors(weights, weights.proper), 1e-8, 1))
        zero_count = self._zero_states.shape[1]
        Z = la.block_diag(np.hstack(list(X)), np.eye(zero_count))
        return Z, np.append(np.repeat(shares, X.shape[2]), np.full(zero_count, 100.0))

    def forget_states(self) -> None:
        del self._problem, self._surrogate
        vars(self).pop("_zero_states", None)


def _steady_states(problem: Problem) -> Array:
    """x_p at DC, for a problem without modes at 0."""
    solver = problem.removed or problem.pencil.factor(0)
    return columns(problem.parts.split.right(solver.solve(problem.B)))


def _modes(X: Array, mixing: Array | None) -> Array:
    """A network's responses to the modes of its ports, since `tol` holds each of them to its own size."""
    if mixing is not None:
        count = mixing.shape[1]
        X[:, :, :count] = X[:, :, :count] @ mixing
    return X
