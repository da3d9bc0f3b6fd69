"""The reduced parametric model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from imor._errors import InputError, StructureError
from imor._linalg.dense import realization
from imor._options import thread_count
from imor._types import Array
from imor.parametric.reduction.estimators import ROUNDING
from imor.parametric.simulation.stack import Stack
from imor.parametric.simulation.time_grid import Stepping, TimeGrid, input_slopes
from imor.parametric.systems.model import ParametricModel, Run
from imor.parametric.systems.tensor import SparseTensor
from imor.simulation.inputs import Inputs
from imor.systems import summary, validation
from imor.systems.descriptor import DescriptorSystem
from imor.systems.reduced import ReducedModel
from imor.systems.report import Report

#: A task of a sweep is about this many multiplications: enough to hide its overhead, yet soon over.
_TASK = 1e9
#: About how many stages error control takes from one time to the next.
_POINTS_PER_INTERVAL = 20

#: At points s and one sample: the response of the untruncated model, and a bound on its error.
Certificate = Callable[[Array, Array], tuple[Array, Array]]


class ReducedParametricModel(ParametricModel):
    """What `imor.reduce` gives for a parametric or quadratic system. Users do not build one themselves.

    Nothing but `error_bound` depends on the size of the original. `parameters` holds the ranges on which it
    was trained; a μ outside them gives an `AccuracyWarning`.

    Args:
        stack: the reduced equations.
        input_names: one for each input.
        output_names: one for each output.
        report: how the model was made.
        certificate: what `error_bound` works from.

    >>> import imor
    >>> rc = imor.ParametricSystem(E={"c": [[1.0]]}, A=[[-1.0]], B=[1.0], parameters={"c": (1, 10)})
    >>> rom = imor.reduce(rc, band_hz=(0.01, 1))
    >>> rom.at({"c": 4}).poles().real
    array([-0.25])
    """

    report: Report | None
    _stack: Stack
    _certificate: Certificate | None

    def __init__(
        self,
        stack: Stack,
        input_names: Sequence[str],
        output_names: Sequence[str],
        report: Report | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        self._set(_stack=stack, parameters=stack.parameters, report=report, _certificate=certificate)
        self._set(input_names=tuple(input_names), output_names=tuple(output_names))

    @property
    def order(self) -> int:
        """The number of states, differential and algebraic together."""
        return self._stack.size

    @property
    def n_differential(self) -> int:
        """The number of differential states."""
        return sum(block.E.shape[1] for block in self._stack.blocks if block.differential)

    @property
    def n_algebraic(self) -> int:
        """The number of algebraic states."""
        return self.order - self.n_differential

    def at(self, mu: Any = None) -> ReducedModel | DescriptorSystem | ParametricModel:
        """The model at one μ.

        Args:
            mu: the value of each parameter, by name.

        Returns:
            A `ReducedModel` if it is linear and starts at rest, and else a `QuadraticSystem`, in which a
            nonzero initial state becomes one more state, the last, that stays at 1. A linear model from the
            method "direct", whose E may be singular, gives a `DescriptorSystem`.
        """
        return self._fixed(self._sample(mu))

    def error_bound(self, s: Any, mu: Any = None) -> Array:
        """An upper bound on each entry of |H - H_r|, at any s and μ.

        It needs the full system's matrices, which saving and pickling drop. At index 2, and for the methods
        "adaptive" and "pod", it solves the full model.

        Args:
            s: one complex frequency in rad/s, or a list of them.
            mu: the value of each parameter, by name.

        Returns:
            The bounds, in the shape of `transfer`.
        """
        if self._certificate is None:
            raise InputError("the error bound needs the full system, which a saved or pickled model lacks")
        points, sample = validation.complex_points(s), self.parameters.sample(mu)
        H, bound = (M[:, :, : self.n_inputs] for M in self._certificate(points.reshape(-1), sample))
        truncation = abs(H - self._transfer(points.reshape(-1), sample)[:, :, : self.n_inputs])
        bound = (1 + ROUNDING) * (bound + truncation)
        return bound if points.ndim else bound[0]

    @property
    def _kind(self) -> str:
        return ReducedParametricModel.__name__

    @property
    def _is_linear(self) -> bool:
        at_rest = self._stack.H.shape[2] == self.order + self.n_inputs
        return at_rest and not any(block.Q.any() for block in self._stack.blocks)

    def _fixed(self, sample: Array) -> ReducedModel | DescriptorSystem | ParametricModel:
        theta = self._stack.weights(sample[None])[0]
        if not self._is_linear:
            return self._as_quadratic(theta)
        if self.order and self.report and self.report.method == "direct":
            return self._with_terminals(DescriptorSystem(*self._stack.linear(theta), **self._names()))
        return self._with_terminals(self._without_algebraic_states(theta))

    def _as_quadratic(self, theta: Array) -> ParametricModel:
        """The states z are followed by w = u and w' if the outputs hold u', and by 1 for an initial state."""
        from imor.parametric.systems.full import QuadraticSystem

        E, A, B, C, D = self._stack.linear(theta)
        m, r, M = self.n_inputs, self.order, self._stack.slope(theta)
        k = 0 if M is None else m
        ones = B.shape[1] - m
        n = r + 2 * k + ones
        F = SparseTensor([], [], [], [], n)
        for own, a, b, Q in self._stack.quadratic(theta):
            row, pair = np.nonzero(Q)
            F += SparseTensor(own.start + row, a[pair], b[pair], Q[row, pair], n)
        E = la.block_diag(E, np.eye(2 * k, k=-k), np.eye(ones))
        A = la.block_diag(A, np.eye(2 * k), np.zeros((ones, ones)))
        A[:r, n - ones :] = B[:, m:]
        B = np.vstack([B[:, :m], -np.eye(k, m), np.zeros((k + ones, m))])
        C = np.hstack([C, np.zeros((len(C), k)), D[:, :0] if M is None else M[:, :m], D[:, m:]])
        return QuadraticSystem(E, A, B, C, D[:, :m], F, x0=np.arange(n) >= n - ones, **self._names())

    def _without_algebraic_states(self, theta: Array) -> ReducedModel:
        E, A, B, C, D = self._stack.linear(theta)
        p = np.array([block.differential for block in self._stack.blocks for _ in block.E[0]], bool)
        if realization.is_singular(A[~p][:, ~p]):
            raise StructureError("the algebraic equations are singular at these values of the parameters")
        S, r = np.block([[A, B], [C, D]]), int(p.sum())
        rows, columns = np.append(p, np.ones(len(D), bool)), np.append(p, np.ones(D.shape[1], bool))
        S = S[rows][:, columns] - S[rows][:, ~columns] @ np.linalg.solve(A[~p][:, ~p], S[~rows][:, columns])
        polynomial = [S[r:, r:]] if self._stack.M is None else [S[r:, r:], self._stack.slope(theta)]
        return ReducedModel(E[p][:, p], S[:r, :r], S[:r, r:], S[r:, :r], polynomial, **self._names())

    def _check_range(self, samples: Array) -> None:
        self.parameters.warn_outside(samples)

    def _transfer(self, points: Array, sample: Array) -> Array:
        theta = self._stack.weights(sample[None])[0]
        E, A, B, C, D = self._stack.linear(theta)
        H = np.array([C @ realization.solve_at(E, A, B, s) + D for s in points], complex).reshape(
            -1, *D.shape
        )
        return H if (M := self._stack.slope(theta)) is None else H + points[:, None, None] * M

    def _run(self, inputs: Inputs, t: Array, x0: Any, stepping: Stepping) -> tuple[Run, int]:
        if x0 is not None:
            if not self._is_linear or stepping.method:
                raise InputError(
                    "a reduced model starts from the x0 of the system that was reduced. Only a linear one "
                    "takes another, and not with `method` or `substeps`"
                )
            return self._linear_run(inputs, t, x0, stepping)
        stack = self._stack
        grid = TimeGrid.of(inputs, t, stepping, self.n_differential > 0)
        point = stack.H[0].size + sum(block.G[0].size + block.Q[0].size for block in stack.blocks)
        points = len(grid.t) * (1 if grid.intervals is None else _POINTS_PER_INTERVAL)
        slopes = None if stack.M is None else input_slopes(inputs, t)
        return partial(stack.integrate, grid, slopes), max(
            int(_TASK / (point * points + self.order**3)), thread_count()
        )

    def _summary(self) -> summary.Rows:
        order = f"{self.order} = {self.n_differential} differential + {self.n_algebraic} algebraic"
        made = [row for row in self.report._rows() if "reduced" not in row[0]] if self.report else []
        made = [(f"full {label}" if label in ("states", "index") else label, text) for label, text in made]
        return [("order", order), *super()._summary(), *made]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_certificate": None}

    def __repr__(self) -> str:
        return (
            f"<ReducedParametricModel: {self.n_differential} differential + {self.n_algebraic} algebraic "
            f"states, {self.n_inputs} inputs, {self.n_outputs} outputs>"
        )
