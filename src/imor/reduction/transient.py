"""Reduction for one transient: the model grows until its waveforms stop changing."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imor._errors import StructureError
from imor._linalg.dense import Realization
from imor._linalg.products import multiply
from imor._options import report_progress
from imor._types import Array
from imor.analysis import integration, stepping
from imor.analysis.inputs import Inputs
from imor.analysis.simulation import polynomial_response
from imor.reduction.problem import Problem
from imor.reduction.projection import Projection

#: An output counts as large as this share of the largest of its kind, at the least.
_FLOOR = 1e-3
#: The widest ratio of rates that one shift serves.
_SPAN = 300.0
#: Each model that is tried has at least this many times the states of the one before.
_GROWTH = 1.25
#: Few models settle with fewer blocks.
_FEWEST_BLOCKS = 6


@dataclass(frozen=True)
class Response:
    """The outputs; and the reduced model that gave them, or the reason why the full one had to."""

    y: Array
    order: int | None = None
    estimated_error: float | None = None
    reason: str = ""


def choose_shifts(inputs: Inputs, t: Array) -> list[float]:
    """Real shifts, evenly spread in logarithm over the rates at which the inputs move and the outputs show."""
    widths = np.diff(inputs.knots)
    u = inputs.polynomials(inputs.knots[:-1] + widths / 2, 0)
    slopes = inputs.polynomials(inputs.knots[:-1] + widths / 2, 1)
    size, sampling = np.abs(u).max(axis=0), 1 / np.median(np.diff(t))
    rates = np.abs(slopes).max(axis=0) / np.where(size > 0, size, np.inf)
    low = 10 / (t[-1] - t[0])
    high = max(2 * min(rates.max() if rates.all() else np.inf, sampling), low)  # a step has every rate
    count = max(math.ceil(math.log(high / low, _SPAN)), 1)
    return (low * (high / low) ** ((np.arange(count)[::-1] + 0.62) / count)).tolist()


def respond(problem: Problem, inputs: Inputs, t: Array, tol: float, kinds: Array, full: bool) -> Response:
    """The response from rest, where the problem's inputs are the shapes of `inputs`.

    `tol` bounds the error of each output as a share of its swing. Outputs of equal `kinds` share a unit.
    """
    direct = polynomial_response(problem.parts.polynomial, inputs, t)
    width, most = min(problem.system.n_inputs, problem.system.n_outputs), _affordable(problem, inputs)
    reason = "" if full else _obstacle(problem, width, most)
    if not (full or reason):
        before, error = None, math.inf
        for model in _models(problem, choose_shifts(inputs, t), most):
            try:
                y = direct + stepping.respond(*model, np.zeros(model.order), inputs, t)
            except StructureError:
                continue
            error = math.inf if before is None else _difference(y, before, kinds)
            if error <= tol:
                return Response(y, model.order, error)
            before = y
        reason = f"no model of up to {most} states meets tol = {tol:g}, and a larger one would be slower"
    rest, accuracy = np.zeros(problem.system.order), max(tol / 100, 1e-13)
    y = integration.integrate(problem.parts, problem.pencil, problem.B, problem.C, rest, inputs, t, accuracy)
    return Response(direct + y, reason=reason)


def _affordable(problem: Problem, inputs: Inputs) -> int:
    """The order at which reducing takes about as long as simulating the full model."""
    n, solve = problem.system.order, integration.solve_cost(problem.pencil)
    budget = min(integration.costs(problem.pencil, np.count_nonzero(problem.weights), len(inputs.knots)))
    orders = np.arange(problem.parts.n_differential // 2 + 1.0)
    costs = 5e7 + orders * (solve + 2e5) + 0.3 * n * orders**2 + 6 * orders**3
    return int(orders[costs <= budget].max(initial=0))


def _obstacle(problem: Problem, width: int, most: int) -> str:
    """Why reduction cannot pay, if that is plain from the sizes."""
    system, dynamic = problem.system, problem.parts.n_differential
    if _FEWEST_BLOCKS * width <= most:
        return ""
    if most < 2 * _FEWEST_BLOCKS:
        return f"it has only {dynamic} differential states"
    return (
        f"{system.n_inputs} different waveforms and {system.n_outputs} outputs are too many for "
        f"{dynamic} differential states"
    )


def _models(problem: Problem, shifts: list[float], most: int) -> Iterator[Realization]:
    """Galerkin models on a growing rational Krylov space, built from the side with fewer columns."""
    dual = problem.system.n_outputs < problem.system.n_inputs
    side = problem.dual if dual else problem
    factors = [integration.factor_near(side.pencil, shift)[1] for shift in shifts]
    basis, projection, block, tried = side.basis(), Projection(side), side.B, 0
    basis.reserve(most + block.shape[1])
    for step, factor in enumerate(itertools.cycle(factors), 1):
        report_progress("reducing", basis.size)
        added = basis.extend(factor.solve(block))
        last = basis.size + added > most
        due = step % (2 * len(factors)) == 0 and step > 2 and basis.size >= max(_GROWTH * tried, tried + 8)
        if due or not added or (last and basis.size >= 1.1 * tried):
            model, tried = projection.onto(basis.vectors), basis.size
            # An invariant space is exact, which the same model given twice shows.
            yield from [model.T if dual else model] * (1 if added else 2)
        if last or not added:
            return
        block = multiply(side.E, basis.vectors[:, -added:])


def _difference(y: Array, before: Array, kinds: Array) -> float:
    swing = np.abs(y).max(axis=0)
    largest = np.zeros(kinds.max() + 1)
    np.maximum.at(largest, kinds, swing)
    scale = np.maximum(swing, _FLOOR * largest[kinds])
    return float((np.abs(y - before).max(axis=0) / np.where(scale > 0, scale, 1)).max())
