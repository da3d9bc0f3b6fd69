"""The default method for many ports: it adds only the directions in which the model is wrong.

A block moment costs one state for each port, and a surrogate several times that, while most combinations of
the ports are right after the first block. So the basis starts with the response at DC, and then grows by
tangential interpolation: at a shift jω, `sampling` finds the inputs u with an error above the goal, and the
states (jωE - A)⁻¹B_p u join the basis (Druskin, Simoncini and Zaslavsky, "Adaptive tangential interpolation
in rational Krylov subspaces for MIMO dynamical systems", 2014). The projection is Galerkin's, so a passive
model stays so.

The estimate is the true error, sampled at steps no longer than the distance to the nearest pole or zero of
the model. Work that is cubic in the ports or the order is done once for a shift or a sweep, not at each
frequency.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from imor._linalg.dense.realization import Realization, Sweep, solve_at
from imor._linalg.sparse.arnoldi import ChainTask
from imor._linalg.sparse.products import real_columns
from imor._linalg.sparse.shifts import side_by_side
from imor._options import report_progress
from imor._parallel.threads import parallel_map
from imor._types import Array
from imor.analysis.error import FLOOR
from imor.reduction.accuracy.growth import ROUNDING, WHOLE_SHARE, margin, peaks
from imor.reduction.accuracy.measure import MANY_PORTS, RELATIVE_DC
from imor.reduction.accuracy.reference import SHARPEST
from imor.reduction.accuracy.sampling import Errors, Original, Product, Sample, real_product
from imor.reduction.krylov.short_vectors import layout_for
from imor.reduction.problem import Outcome, Problem

#: The dense work on a surrogate for m ports is about this many times m³ multiplications.
_SURROGATE_COST = 1e5
#: A reduction takes about so many complex factorizations, and so many solves with each.
_FACTORIZATIONS, _SOLVES = 80, 50
#: The first shifts in a decade, and the samples of a sweep where no pole asks for more.
_SHIFTS_PER_DECADE, _SAMPLES_PER_DECADE = 1.5, 5
#: The widths of the blocks that measure the error, and of those that look for many directions.
_NARROW, _WIDE = 6, 48
#: A direction joins the basis if its error is above this part of the goal.
_WORTH = 0.4
#: At a shift the error must fall to this part of the goal, which leaves room for that between the shifts.
_AT_SHIFTS = 0.4
#: The basis may have so many vectors, or so many for each input if that is more.
_MOST_VECTORS, _MOST_PER_PORT = 3000, 4
#: Sweeps that fail to halve the error, after which rounding is taken to be the obstacle.
_PATIENCE = 3


def suits(problem: Problem) -> bool:
    """Whether the ports are many, Galerkin's projection is safe, and sampling costs less than a surrogate."""
    p, m = problem.system.D.shape
    forms = problem.admittance
    if min(p, m) <= MANY_PORTS or not problem.structure.dissipative:
        return False
    if forms is not None and not (problem.passive and len(forms) == m and forms.all() == forms.any()):
        return False
    factoring, solving = problem.pencil.multiplications
    return 4 * _FACTORIZATIONS * (factoring + _SOLVES * solving) < _SURROGATE_COST * m**3


def reduce_many_ports(
    problem: Problem, zero_part: tuple[Realization, Array], room: int | None, most: int | None, exact_dc: bool
) -> Outcome:
    """The poles at 0 as they are, beside a model of at most `room` states and `most` vectors."""
    zero, V0 = zero_part
    growth = _TangentialGrowth(problem, zero, min(filter(None, (room, most)), default=None))
    if exact_dc and growth.room >= min(problem.size, problem.system.n_inputs):
        growth.add_steady_states()
    goal = WHOLE_SHARE * (problem.tol or 1e-12)
    shifts = _spread(problem.band, _SHIFTS_PER_DECADE)[::-1]
    aim, best, idle = goal, np.inf, 0
    while True:
        start = growth.basis.size
        for omega in shifts:
            growth.interpolate(omega, min(aim, _AT_SHIFTS * goal))
        omega, errors, poles = growth.sweep(len(growth.shifts))
        error, aim = float(errors.max()), goal * margin(poles, problem.band)
        idle = idle + 1 if not error < 0.5 * best and growth.basis.size < 1.02 * start else 0
        best = min(best, error)
        if error <= aim or idle >= _PATIENCE or not growth.room:
            break
        shifts = peaks(omega, errors, np.zeros(0), len(omega), aim)
    obstacle = ROUNDING
    if growth.basis.size == room:
        obstacle = f"the order is limited to {problem.order}"
    elif growth.most <= growth.basis.size < problem.size:
        obstacle = f"the basis reached its limit of {growth.most} vectors"
    V = growth.layout.states(growth.basis.vectors)
    return Outcome(
        model=zero.beside(growth.model),
        basis=(lambda: np.hstack([V0, V()])) if zero.order else V,
        shifts=growth.shifts,
        moments=[1] * len(growth.shifts),
        estimated_error=error,
        obstacle=obstacle,
        dc_error=growth.dc_error() if exact_dc else None,
        passive=problem.passive or None,
        details={"krylov_vectors": growth.basis.size, "interpolation": "tangential"},
    )


class _TangentialGrowth:
    """The basis, Galerkin's model on it, and the original to hold that against."""

    def __init__(self, problem: Problem, zero: Realization, most: int | None) -> None:
        self._problem = problem
        self._zero = zero
        self._original = Original(problem)
        self.layout = layout_for(problem)
        self.basis = self.layout.basis()
        usual = max(_MOST_VECTORS, _MOST_PER_PORT * problem.system.n_inputs)
        self.most = min(most or usual, self.basis.affordable)
        self.shifts: list[complex] = []
        self.model = Realization.empty(*problem.system.D.shape)
        self._width = _WIDE
        # A random input, and the finite part of the original's output for it at DC.
        self._input = np.random.default_rng(0).standard_normal(problem.system.n_inputs)
        self._steady_output: Array | None = None

    @property
    def room(self) -> int:
        """How many more vectors the basis may take."""
        return min(self.most, self.basis.limit) - self.basis.size

    def add_steady_states(self) -> None:
        """The whole response at s = 0, if it has one."""
        problem = self._problem
        task = ChainTask(problem.B, {0j: 1}, self.basis, problem.whole_B @ self._input)
        with problem.phase("Krylov"):
            if not (chain := problem.chain_at_zero(task)):
                return
            self.basis.reserve(min(2 * len(self._input), self.room))
            self.basis.adopt(chain.vectors)
        x = problem.removed.split.right(chain.probed) if problem.removed else chain.probed
        self._steady_output = problem.C @ x + problem.system.D @ self._input
        self._grown(0j)

    def interpolate(self, omega: float, goal: float) -> None:
        """Add directions at jω until those that are found there have errors within the goal."""
        problem = self._problem
        if not self.room:
            return
        with problem.phase("Krylov"):
            sample = Sample(self._original, omega)
        self._original.note(sample.size)
        while self.room:
            with problem.phase("estimate"):
                values, inputs = sample.errors(_solved_at(self.model, sample.s), self._width, self.basis.size)
            if values[0] <= goal:
                self._width = _NARROW
                return
            wrong = values > _WORTH * goal
            with problem.phase("Krylov"):
                X = self.layout.held(sample.factor.solve(problem.B @ inputs[:, wrong]))
                added = self.basis.extend(self._principal(X, values[wrong] / (_WORTH * goal)))
            if not added:
                return
            self._grown(sample.s)
            found_all = 2 * (values > goal).sum() <= len(values)
            self._width = _NARROW if found_all else _WIDE
            if found_all:
                return

    def _principal(self, X: Array, excess: Array) -> Array:
        """Real combinations of the complex states X, without those that would gain too little.

        Galerkin's error is about the square of what a state lacks. So the new part of each is scaled to the
        root of its error over the least that counts, and the principal components above 1/2 are kept.
        """
        parts = real_columns(X)
        new = self.basis.remainders(parts)
        lengths = np.linalg.norm(new, axis=0).reshape(2, -1)
        scales = np.tile(np.sqrt(excess) / np.maximum(np.hypot(*lengths), np.finfo(float).tiny ** 0.25), 2)
        _, values, Wt = la.svd(np.linalg.qr(new * scales, mode="r"), full_matrices=False)
        return parts @ (scales[:, None] * Wt[values > 0.5][: self.room].T)

    def _grown(self, s: complex) -> None:
        if s not in self.shifts:
            self.shifts.append(s)
        with self._problem.phase("projection"):
            self.model = self.layout.project(self.basis.vectors)
        report_progress(f"choosing shifts: order {self.basis.size}", len(self.shifts))

    def sweep(self, seed: int) -> tuple[Array, Array, Array]:
        """Frequencies that resolve the model, its error at each, and its poles."""
        problem = self._problem
        with problem.phase("estimate"):
            tasks: list[Callable[[], Any]] = [partial(Sweep, self.model, problem.band), self._zeros]
            sweep, zeros = parallel_map(lambda task: task(), tasks)
            omega = _resolving(problem.band, np.append(sweep.poles, zeros))
            products = sweep.products(omega)

            def sampled(k: int) -> tuple[Errors, float]:
                report_progress("measuring the error", k, len(omega))
                sample = Sample(self._original, omega[k])
                return sample.errors(partial(products[k], sample.s), _NARROW, seed + k), sample.size

            found = parallel_map(sampled, range(len(omega)), side_by_side(problem.pencil, factors=2))
        self._original.note(max(size for _, size in found))
        return omega, np.array([errors.values[0] for errors, _ in found]), sweep.poles

    def _zeros(self) -> Array:
        """A network's poles under the load ρ: there a mode of H is small, and its error counts most."""
        if self._original.load is None:
            return np.zeros(0)
        E, A, B, C = self._zero.beside(self.model)
        M0, M1 = (*self._problem.parts.polynomial, np.zeros((len(C), len(C))))[:2]
        sigma = np.sqrt(self._problem.band[0]) * np.sqrt(self._problem.band[1])
        K = np.block([[sigma * E - A, -B], [C, M0 + sigma * M1 + self._original.load * np.eye(len(C))]])
        mass = la.block_diag(E, M1)
        dynamic = mass.any(axis=0)
        mu = np.linalg.eigvals(np.linalg.solve(K, mass[:, dynamic])[dynamic])
        return sigma - 1 / mu[mu != 0]

    def dc_error(self) -> float:
        """As `Reference.dc_error`. Beside poles at 0 it is the relative error alone, for one random input."""
        if self._steady_output is None:
            return np.inf
        problem, model, u = self._problem, self.model, self._input
        output = problem.parts.polynomial[0] @ u + model.C @ solve_at(model.E, model.A, model.B @ u, 0.0)
        size = max(la.norm(self._steady_output), FLOOR * self._original.peak, np.finfo(float).tiny)
        error = RELATIVE_DC * la.norm(output - self._steady_output) / size
        if self._original.load is not None and not problem.removed:
            error = max(
                error, Sample(self._original, 0.0).errors(_solved_at(model, 0j), _NARROW, 0).values[0]
            )
        return float(error)


def _solved_at(model: Realization, s: complex) -> Product:
    """Products with the model's response at one point."""
    lu = la.lu_factor(s * model.E - model.A, overwrite_a=True, check_finite=False)

    def product(U: Array, transposed: bool) -> Array:
        first, last = (model.C, model.B) if transposed else (model.B, model.C)
        X = la.lu_solve(lu, real_product(first, U, transposed), int(transposed), check_finite=False)
        return real_product(last, X, transposed)

    return product


def _spread(band: tuple[float, float], per_decade: float) -> Array:
    return np.geomspace(*band, 2 + int(per_decade * np.log10(band[1] / band[0])))


def _resolving(band: tuple[float, float], poles: Array) -> Array:
    """An even grid, bisected until no step is longer than the distance from its middle to a pole."""
    omega, poles = _spread(band, _SAMPLES_PER_DECADE), poles[poles.imag > 0]
    while len(poles):
        middle = (omega[1:] + omega[:-1]) / 2
        reach = np.maximum(np.abs(1j * middle[:, None] - poles).min(axis=1), 4 * SHARPEST * middle)
        if not (coarse := np.diff(omega) > reach).any():
            break
        omega = np.sort(np.append(omega, middle[coarse]))
    return omega
