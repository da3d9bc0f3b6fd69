"""What full and reduced parametric models share."""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from imor._errors import ConvergenceError, FileFormatError, InputError
from imor._files import as_path, format_suffix
from imor._memory import require_memory
from imor._options import options
from imor._parallel.threads import serial_blas
from imor._parallel.workers import map_shared
from imor._types import Array
from imor.parametric.simulation.linear_runs import LinearRun
from imor.parametric.simulation.results import SweepResult, Trajectory, TransferSweep
from imor.parametric.simulation.time_grid import Stepping
from imor.parametric.systems.parameters import Parameters
from imor.simulation.inputs import Inputs, as_inputs, checked_times
from imor.systems import summary, validation
from imor.systems.ports import Port

#: Gives the outputs, samples × times × outputs, for rows of samples. It can be pickled.
Run = Callable[[Array], Array]
_STAGE = "parameter sweep"
_MOST_TASKS = 200


class ParametricModel:
    """An immutable model with named parameters, inputs and outputs.

    One value of the parameters, `mu`, is a dict of numbers by name; a sole parameter may be a bare number.
    """

    parameters: Parameters
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    ports: tuple[Port, ...] = ()
    #: The pins of the subcircuit that the model stands for, in their order.
    _pins: tuple[str, ...] = ()

    @property
    def _is_linear(self) -> bool:
        """Whether it is a linear model that starts at rest, at every μ."""
        raise TypeError("use ParametricSystem or ReducedParametricModel")

    @property
    def _kind(self) -> str:
        """The name of its public class."""
        return type(self).__name__

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {self._kind} is immutable: build a new one to change {name}")

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def _names(self) -> dict[str, Any]:
        return {"input_names": self.input_names, "output_names": self.output_names}

    @property
    def n_inputs(self) -> int:
        """The number of inputs, m."""
        return len(self.input_names)

    @property
    def n_outputs(self) -> int:
        """The number of outputs, p."""
        return len(self.output_names)

    def transfer(self, s: Any, mu: Any = None) -> Array:
        """H(s, μ), of the model linearised at its initial state.

        Args:
            s: one complex frequency in rad/s, or a list of them.
            mu: the value of each parameter, by name.

        Returns:
            An array of the shape (p, m) for a scalar s, and else (len(s), p, m).
        """
        points = validation.complex_points(s)
        values = self._transfer(points.reshape(-1), self._sample(mu))[:, :, : self.n_inputs]
        return values if points.ndim else values[0]

    def simulate(
        self,
        u: Any,
        t: Any,
        mu: Any = None,
        *,
        x0: Any = None,
        tol: float | None = None,
        method: str | None = None,
        substeps: int | None = None,
    ) -> Trajectory:
        """The response at one μ, from the initial state at t[0].

        Args:
            u: samples of shape (len(t), m), m constants, a function of time, or a list of m waveforms.
            t: increasing times. They need not resolve the response, unless the steps are fixed.
            mu: the value of each parameter, by name.
            x0: another initial state, for a full model; or "dc", the operating point of a linear model.
            tol: the error allowed in one step, relative to the farthest that a state has moved. The default
                is 1e-6; a linear model is stepped as by `imor.simulate`.
            method: take fixed steps with no error control, by "bdf2", of second order, or by "euler".
            substeps: take this many equal steps from one time to the next, by "bdf2" unless `method` says
                otherwise. With `tol`, it is the least number of steps.

        Returns:
            The times `t`, the outputs `y` with a row for each time, and `output_names`.

        Raises:
            ConvergenceError: if the solution ends or overflows. The message names the time and μ.
        """
        times, stepping = checked_times(t), Stepping.checked(tol, method, substeps)
        y = self._integrate(u, times, self._sample(mu)[None], x0, stepping, "")
        return Trajectory(times, y[0], self.output_names)

    def sweep(
        self,
        u: Any,
        t: Any,
        samples: Any,
        *,
        x0: Any = None,
        tol: float | None = None,
        method: str | None = None,
        substeps: int | None = None,
        progress: bool = False,
    ) -> SweepResult:
        """`simulate` at many μ, on threads or on the executor of `imor.options`.

        Args:
            u: the input, as for `simulate`.
            t: increasing times.
            samples: a dict of lists by name, a list of dicts, or the values of a sole parameter. A whole
                number asks for that many, spread over the ranges. See also `parameters.corners()` and
                `parameters.random(count)`.
            x0: as for `simulate`.
            tol: as for `simulate`.
            method: as for `simulate`.
            substeps: as for `simulate`.
            progress: show a progress bar on the standard error stream.

        Returns:
            `t`, `y` as samples × times × outputs, `samples` and `output_names`, with `plot` and `error`.
        """
        times, stepping, rows = (
            checked_times(t),
            Stepping.checked(tol, method, substeps),
            self._samples(samples),
        )
        with _progress_bar(progress):
            y = self._integrate(u, times, rows, x0, stepping, _STAGE)
        return SweepResult(times, y, self.output_names, self.parameters.by_name(rows))

    def sweep_transfer(self, s: Any, samples: Any, *, progress: bool = False) -> TransferSweep:
        """`transfer` at many μ, on threads or on the executor of `imor.options`.

        Args:
            s: complex frequencies in rad/s.
            samples: as for `sweep`.
            progress: show a progress bar on the standard error stream.

        Returns:
            `s`, `H` as samples × frequencies × outputs × inputs, `samples` and the names, with `plot`.
        """
        points, rows = validation.complex_points(s).reshape(-1), self._samples(samples)
        shape = len(rows), len(points), self.n_outputs, self.n_inputs
        require_memory(32 * int(np.prod(shape)), "the responses", "ask for fewer samples or frequencies")
        batches = np.array_split(rows, min(len(rows), _MOST_TASKS))
        with _progress_bar(progress), serial_blas():
            H = np.concatenate(map_shared(_responses, (self, points), batches, _STAGE))
        return TransferSweep(points, H, self.input_names, self.output_names, self.parameters.by_name(rows))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a `.imor` file. The file appears whole or not at all.

        Args:
            path: the file. For any other format, fix the parameters with `at` first.
        """
        from imor.io.saving import save

        check_native(path, self._kind)
        save(self, path)

    def __str__(self) -> str:
        return summary.as_text(self._kind, self._summary())

    def _repr_html_(self) -> str:
        return summary.as_html(self._kind, self._summary())

    def _summary(self) -> summary.Rows:
        rows = [
            ("inputs", summary._listed(self.input_names)),
            ("outputs", summary._listed(self.output_names)),
        ]
        return rows + [(name, f"{low:g} to {high:g}") for name, (low, high) in self.parameters.items()]

    def _simulate(self, u: Any, t: Any, x0: Any, **options: Any) -> Trajectory:
        return self.simulate(u, t, **given_options(self.simulate, {**options, "x0": x0}))

    def _sample(self, mu: Any) -> Array:
        sample = self.parameters.sample(mu)
        self._check_range(sample[None])
        return sample

    def _samples(self, given: Any) -> Array:
        samples = self.parameters.design(given)
        self._check_range(samples)
        return samples

    def _integrate(self, u: Any, t: Array, samples: Array, x0: Any, stepping: Stepping, stage: str) -> Array:
        require_memory(16 * len(samples) * len(t) * self.n_outputs, "the outputs", "ask for fewer times")
        run, batch = self._run(as_inputs(u, t, self.n_inputs), t, x0, stepping)
        batches = np.array_split(samples, -(-len(samples) // batch))
        results = map_shared(_apply, run, batches, stage)
        y = np.ascontiguousarray(results[0]) if len(results) == 1 else np.concatenate(results)
        if not np.isfinite(y).all():
            row, point, _ = np.argwhere(~np.isfinite(y))[0]
            where = self.parameters.describe(samples[row])
            raise ConvergenceError(
                f"the outputs overflow by t = {t[point]:.6g}: the model is unstable{where}"
            )
        return y

    def _linear_run(self, inputs: Inputs, t: Array, x0: Any, stepping: Stepping) -> tuple[Run, int]:
        return LinearRun(self._fixed, inputs, t, x0, stepping.tol), 1

    def _with_terminals(self, model: Any) -> Any:
        """Give a linear model that was just made the ports and the pins of this one."""
        model._set(ports=self.ports, _pins=self._pins)
        return model

    def _check_range(self, samples: Array) -> None:
        """A full model holds for any μ."""

    def _fixed(self, sample: Array) -> Any:
        """The model without parameters that holds at a sample."""
        raise TypeError("use ParametricSystem or ReducedParametricModel")

    def _run(self, inputs: Inputs, t: Array, x0: Any, stepping: Stepping) -> tuple[Run, int]:
        """The integrator, and how many samples make one task."""
        raise TypeError("use ParametricSystem or ReducedParametricModel")

    def _transfer(self, points: Array, sample: Array) -> Array:
        raise TypeError("use ParametricSystem or ReducedParametricModel")


def check_native(path: str | os.PathLike[str], what: str) -> None:
    """Refuse a file of any format that cannot hold parameters."""
    if format_suffix(path) != ".imor":
        raise FileFormatError(
            f"{as_path(path)}: only a .imor file can hold a {what}; "
            "a linear one whose parameters are fixed with `at` goes into any format"
        )


def given_options(method: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """The options that are not None, after checking that the method takes them."""
    known = inspect.signature(method).parameters
    given = {name: value for name, value in options.items() if value is not None}
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"to {method.__name__} a parametric or quadratic model there is no option {unknown[0]!r}; "
            f"the options are {', '.join(known)}"
        )
    return given


def _responses(shared: tuple[ParametricModel, Array], samples: Array) -> Array:
    model, points = shared
    return np.array([model._transfer(points, sample)[:, :, : model.n_inputs] for sample in samples])


def _apply(run: Run, samples: Array) -> Array:
    return run(samples)


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[None]:
    if not wanted:
        yield
        return
    from tqdm import tqdm

    with tqdm(desc=_STAGE, unit="task") as bar:

        def show(stage: str, done: int, total: int | None) -> None:
            if stage == _STAGE:
                bar.total = total
                bar.update(done - bar.n)

        with options(progress=show):
            yield
