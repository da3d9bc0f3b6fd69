"""A linear parametric model is a linear model at each sample, so `imor.simulate` steps it, at any index."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial
from typing import Any

import numpy as np

from imor._types import Array
from imor.parametric.simulation.time_grid import power_series
from imor.simulation.api import simulate
from imor.simulation.inputs import Inputs
from imor.simulation.piecewise import Piecewise


@dataclass(frozen=True)
class LinearRun:
    """Simulates samples of a model, which `fixed` turns into a `DescriptorSystem` or a `ReducedModel`."""

    fixed: Callable[[Array], Any]
    inputs: Inputs
    t: Array
    x0: Any
    tol: float | None

    def __call__(self, samples: Array) -> Array:
        runs = (
            simulate(self.fixed(sample), self.inputs, self.t, self.x0, tol=self.tol) for sample in samples
        )
        return np.array([run.y for run in runs])

    def __getstate__(self) -> dict[str, Any]:
        """A function of time may not travel to a worker; the polynomials that stand for it do."""
        inputs, knots = self.inputs, self.inputs.knots
        series, width = power_series(inputs, knots), knots[-1] - knots[-2]
        # At the last time an input may jump or turn, which outputs that hold u or u' show.
        beyond = [inputs.shapes(knots[-1:], j) * width**j / factorial(j) for j in range(inputs.degree + 1)]
        shapes = Piecewise(np.append(knots, knots[-1] + width), np.vstack([series, np.stack(beyond, axis=1)]))
        inputs = replace(inputs, shapes=shapes, polynomials=Piecewise(knots, series))
        return {**self.__dict__, "inputs": inputs}
