"""Proper orthogonal decomposition: bases from runs of the full model, for the inputs that it will meet.

The states of each run are snapshots X, scaled so that every run counts alike. A part's basis is the leading
left singular vectors of its rows of X, in the energy norm of E; they come from the eigenvectors of the Gram
matrix (Sirovich's method of snapshots). The snapshots are those of the decoupled equations, so they satisfy
the constraints, and the multipliers stay out of the norm. Unlike moments, they hold the effect of the
quadratic term to every order, but only for inputs like those of the runs.

The differential part is also projected as in `balanced_pod.py`. That is as a rule the more accurate, but
promises less for a strong quadratic term, so the runs decide between the two.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from imor._errors import ConvergenceError, ImorError, InputError
from imor._memory import require_memory
from imor._parallel.workers import map_shared
from imor._types import Array
from imor.parametric.reduction.balanced_pod import balanced
from imor.parametric.reduction.part import Part
from imor.parametric.reduction.parts import OrderedParts, free_order
from imor.parametric.reduction.report import Findings, Stopwatch
from imor.parametric.reduction.settings import Settings
from imor.parametric.simulation.implicit_stepper import ImplicitRun, Stages
from imor.parametric.simulation.stack import PartBases, Stack
from imor.parametric.simulation.time_grid import TimeGrid
from imor.parametric.systems.full import ParametricSystem
from imor.parametric.systems.parameters import Parameters
from imor.reduction.accuracy.compression import smallest_order
from imor.simulation.inputs import Inputs, as_inputs, checked_times
from imor.simulation.sparse_stepper import state_weights

#: The least and the most snapshots of a run. Times that are more than the most are taken as its steps.
_SNAPSHOTS = 100, 400
#: The tolerance of the steps of a run with fewer times. A basis needs likely states, not exact ones.
_STEP_TOL = 1e-4
#: But they measure the model too, so the steps get at most this share of `tol`, down to the second number.
_STEP_SHARE, _TIGHTEST_STEP = 0.1, 1e-10
#: The Gram matrix resolves the singular values down to this part of the largest.
_RESOLVED = 1e-7
#: The most states without `order`, since the reduced tensor grows as their cube.
_MOST_STATES = 200
#: Balancing chooses among this many times the vectors that it keeps.
_CHOICE = 3
#: The runs get this share of `tol`: other inputs are met less well.
_SHARE = 0.25
#: An output counts as no smaller in one run than this part of its size in any other.
_FLOOR = 1e-2


@dataclass(frozen=True)
class TrainingRun:
    """Inputs and times, and the sample if the run is for one alone."""

    inputs: Inputs
    t: Array
    sample: Array | None

    def grids(self, tol: float | None) -> list[TimeGrid]:
        """The grid to try for a model with this tolerance, and any to fall back on."""
        step_tol = _STEP_TOL if tol is None else float(np.clip(_STEP_SHARE * tol, _TIGHTEST_STEP, _STEP_TOL))
        least, most = _SNAPSHOTS
        controlled = TimeGrid.controlled(self.inputs, self.t, step_tol, -(-least // (len(self.t) - 1)))
        grids = [controlled]
        if len(self.t) > most:
            grids.insert(0, replace(TimeGrid.fixed(self.inputs, self.t, "bdf2", 1), tol=step_tol / 100))
        return [grid.showing(most) for grid in grids]


@dataclass(frozen=True)
class _Record:
    """A run at one sample: its outputs less D u, and for each part the vectors U Σ of its snapshots."""

    grid: TimeGrid
    sample: Array
    y: Array
    modes: list[Array]


@dataclass(frozen=True)
class _Candidate:
    """A model of the order that was asked for, or that `tol` needs. A lower `merit` is better."""

    stack: Stack
    order: int
    error: float
    stable: bool
    balanced: bool
    merit: tuple[bool, float, int]


def checked_runs(system: ParametricSystem, training: Any) -> list[TrainingRun]:
    """The runs that the user gave as `training`."""
    runs = list(training) if np.iterable(training) else []
    if not runs or not all(isinstance(run, tuple | list) and len(run) in (2, 3) for run in runs):
        raise InputError("training must be a list of runs, each (u, t) or (u, t, mu), as for simulate")
    checked = []
    for number, (u, t, *mu) in enumerate(runs):
        try:
            times = checked_times(t)
            sample = system.parameters.sample(mu[0]) if mu else None
            checked.append(TrainingRun(as_inputs(u, times, system.n_inputs), times, sample))
        except InputError as error:
            raise InputError(f"training run {number}: {error}") from None
    return checked


def default_samples(parameters: Parameters) -> int:
    """Each run is repeated at this many samples, unless it names its own."""
    return 4 * max(len(parameters), 1)


def reduce(
    cascade: OrderedParts, runs: Sequence[TrainingRun], settings: Settings, clock: Stopwatch
) -> tuple[Stack, Findings, Array]:
    """The reduced equations, what the report should say, and the samples that were run."""
    most = free_order(cascade.parts, settings.order) or _MOST_STATES
    tasks = [
        (run.grids(settings.tol), sample)
        for run in runs
        for sample in (settings.samples if run.sample is None else run.sample[None])
    ]
    require_memory(8 * cascade.equations.size * (3 * _SNAPSHOTS[1] + most * len(tasks)), "the snapshots")
    stages = Stages.in_turn(cascade.equations, [(part.rows, part.differential) for part in cascade.parts])
    weights = [None if part.exact else _weights(part) for part in cascade.parts]
    records = map_shared(_record, (stages, weights, 2 * most), tasks, "training runs")
    clock.book("runs")
    samples = np.array([record.sample for record in records])

    def candidate(balance: bool, most: int) -> _Candidate:
        models = _NestedModels(cascade, weights, records, most, balance)
        order, goal = len(models.values), _SHARE * (settings.tol or 0)
        if goal and (least := smallest_order(models.error, models.values, goal)) is not None:
            order = least
        stack, error = models.leading(order), models.error(order)
        stable = stack.is_stable(samples, singular=settings.method == "direct")
        return _Candidate(stack, order, error, stable, balance, (not stable, max(error, goal), order))

    best = candidate(any(map(_can_balance, cascade.parts)), most)
    if best.balanced:
        plain = candidate(False, best.order if best.stable else most)
        best = min(plain, best, key=lambda each: each.merit)
    details: dict[str, Any] = {"training_runs": len(records), "balanced": best.balanced}
    if len(records) > 2:
        others = _NestedModels(cascade, weights, records[:-1], best.order, best.balanced)
        details["held_out_error"] = others.error(best.order, records[-1:])
    findings = Findings(
        error=best.error,
        stable=best.stable,
        details=details,
        advice="give an order, or a looser tol",
    )
    clock.book("truncate")
    return best.stack, findings, samples


def _weights(part: Part) -> Array:
    """Of each state in the norm: √E_ii, or √|A_ii| in an algebraic part; ones where nothing is decoupled."""
    if part.galerkin:
        return np.ones(part.size)
    return state_weights((part.E if part.differential else part.A).at(part.centre))


def _can_balance(part: Part) -> bool:
    return part.differential and not part.galerkin


def _record(shared: tuple[Stages, list[Array | None], int], task: tuple[list[TimeGrid], Array]) -> _Record:
    (stages, weights, most), (grids, sample) = shared, task
    for grid in grids:
        try:
            X = ImplicitRun(stages.equations, stages, grid).states(sample).T
            break
        except ConvergenceError:
            if grid is grids[-1]:
                raise
    if not np.isfinite(X).all():
        raise ConvergenceError("a training run overflows: the model is unstable for its input")
    modes = []
    for stage, w in zip(stages.step, weights, strict=True):
        vectors, values = _principal(X[stage.rows], w, most)
        modes.append(vectors * (values / (np.linalg.norm(values) or 1)))
    return _Record(grid, sample, (stages.equations.C.at(sample) @ X).T, modes)


def _principal(X: Array, weights: Array | None, most: int) -> tuple[Array, Array]:
    """The leading left singular vectors of X in a weighted norm, and their values. None for a whole part."""
    if weights is None or not X.any():
        return X[:, :0], np.zeros(0)
    weighted = weights[:, None] * X
    squares, mixtures = np.linalg.eigh(weighted.T @ weighted)
    kept = np.flatnonzero(squares > _RESOLVED**2 * squares[-1])[::-1][:most]
    values = np.sqrt(squares[kept])
    return X @ (mixtures[:, kept] / values), values


class _NestedModels:
    """The models on the first r vectors of all parts together, by their singular values."""

    def __init__(
        self,
        cascade: OrderedParts,
        weights: Sequence[Array | None],
        records: Sequence[_Record],
        most: int,
        balance: bool,
    ) -> None:
        self._records = records
        found = [
            _principal(np.hstack([record.modes[k] for record in records]), w, _CHOICE * most)
            for k, w in enumerate(weights)
        ]
        values = np.concatenate([own for _, own in found])
        ranking = np.argsort(-values, kind="stable")[:most]
        self.values = values[ranking]
        self._owners = np.repeat(np.arange(len(found)), [len(own) for _, own in found])[ranking]
        bases = []
        for k, (part, w, (vectors, sizes)) in enumerate(zip(cascade.parts, weights, found, strict=True)):
            count, own = int((self._owners == k).sum()), None
            if balance and count and w is not None and _can_balance(part):
                with suppress(np.linalg.LinAlgError):
                    own = balanced(part, _bases(part, vectors), vectors * sizes, w)
            if own is None or own.V.shape[1] < count:
                bases.append(_bases(part, vectors[:, :count]))
            else:
                bases.append(replace(own, V=own.V[:, :count], W=own.W[:, :count]))
        self._present = [(k, cascade.parts[k]) for k, own in enumerate(bases) if own.V.shape[1]]
        self._stack = Stack.project(cascade.equations, bases)
        self.leading = cache(self._leading)

    def _leading(self, r: int) -> Stack:
        counts = [
            part.size if part.exact else int((self._owners[:r] == k).sum()) for k, part in self._present
        ]
        return self._stack.leading(counts)

    def error(self, r: int, records: Sequence[_Record] = ()) -> float:
        """The largest relative 2-norm error of an output in one of the runs; by default, of its own runs."""
        gaps, sizes = [], []
        for record in records or self._records:
            stack, grid = self.leading(r), record.grid
            try:
                y = stack.integrate(grid, None, record.sample[None])[0]
            except ImorError:
                return np.inf
            D = stack.linear(stack.weights(record.sample[None])[0])[4]
            y = y - grid.with_inputs(D.shape[1]).u[grid.shown] @ D.T
            direct = grid.u[grid.shown] @ D[:, : grid.u.shape[1]].T
            gaps.append(np.linalg.norm(y - record.y, axis=0))
            sizes.append(np.linalg.norm(record.y + direct, axis=0))
        scale = np.maximum(sizes, _FLOOR * np.max(sizes, axis=0))
        return float(np.nan_to_num(np.array(gaps) / np.where(scale > 0, scale, np.inf), nan=np.inf).max())


def _bases(part: Part, vectors: Array) -> PartBases:
    """The vectors enter one at a time, since the columns of a block would be mixed and lose their ranking."""
    basis = part.basis()
    for vector in part.inside(vectors).T if vectors.size else ():
        basis.extend(vector[:, None])
    return PartBases(part.rows, part.differential, basis.vectors, part.tests(basis.vectors))
