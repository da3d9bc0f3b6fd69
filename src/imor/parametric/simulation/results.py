"""Responses of parametric and quadratic models, in time and in frequency."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imor._errors import InputError
from imor._extras import require
from imor._files import PathLike
from imor._types import Array
from imor.analysis import plots

MOST_PANELS = 12
#: Up to this many samples of several parameters, such as corners, each get a colour and a line in a legend.
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A time response.

    Attributes:
        t: the times.
        y: a row for each time and a column for each output.
        output_names: one for each column.
    """

    t: Array = field(repr=False)
    y: Array = field(repr=False)
    output_names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SweepResult:
    """Time responses at many samples.

    Attributes:
        t: the times.
        y: samples × times × outputs.
        output_names: one for each output.
        samples: the values of each parameter, by name.
    """

    t: Array = field(repr=False)
    y: Array = field(repr=False)
    output_names: tuple[str, ...]
    samples: Mapping[str, Array] = field(repr=False)

    def error(self, reference: "SweepResult", *, baseline: Any = 0.0) -> float:
        """The largest ‖y - y_ref‖₂ / ‖y_ref - baseline‖₂ over all samples and outputs, with norms over time.

        Args:
            reference: a sweep over the same samples and times.
            baseline: one number, or one for each output: the ambient temperature, say.

        Returns:
            The error. An output that stays at its baseline counts as exact if it does so in both sweeps, and
            as infinitely wrong otherwise.
        """
        if not self._matches(reference):
            raise InputError(
                "the reference must be a sweep with the same samples, times and number of outputs"
            )
        try:
            levels = np.broadcast_to(np.asarray(baseline, dtype=float), self.y.shape[2])
        except (TypeError, ValueError):
            raise InputError(f"baseline must be one number, or {self.y.shape[2]} of them") from None
        gap, size = (np.linalg.norm(reference.y - other, axis=1) for other in (self.y, levels))
        with np.errstate(divide="ignore"):
            return float((gap / np.where(gap == 0, 1, size)).max())

    def plot(self, outputs: Sequence[str] | str | None = None, *, path: PathLike | None = None) -> Any:
        """Draw a panel for each output, with a curve for each sample, coloured by the first parameter.

        Args:
            outputs: their names; the first twelve by default.
            path: a .png, .svg or .pdf file to write.

        Returns:
            The Matplotlib figure.
        """
        curves = {self.output_names[k]: self.y[:, :, k] for k in _chosen(self.output_names, outputs)}
        return plot_samples(self.t, curves, self.samples, path)

    def _matches(self, other: object) -> bool:
        if (
            not isinstance(other, SweepResult)
            or other.y.shape != self.y.shape
            or set(other.samples) != set(self.samples)
        ):
            return False
        pairs = [(self.t, other.t), *((values, other.samples[name]) for name, values in self.samples.items())]
        return all(np.array_equal(*pair) for pair in pairs)


@dataclass(frozen=True, eq=False)
class TransferSweep:
    """Frequency responses at many samples.

    Attributes:
        s: the complex frequencies, in rad/s.
        H: samples × frequencies × outputs × inputs.
        input_names: one for each input.
        output_names: one for each output.
        samples: the values of each parameter, by name.
    """

    s: Array = field(repr=False)
    H: Array = field(repr=False)
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    samples: Mapping[str, Array] = field(repr=False)

    def plot(self, outputs: Sequence[str] | str | None = None, *, path: PathLike | None = None) -> Any:
        """Draw |H| against the frequency, with a curve for each sample, coloured by the first parameter.

        Args:
            outputs: the names of the outputs. The first twelve entries of their rows get a panel each.
            path: a .png, .svg or .pdf file to write.

        Returns:
            The Matplotlib figure.
        """
        entries = [(i, j) for i in _chosen(self.output_names, outputs) for j in range(len(self.input_names))]
        curves = {
            f"H({self.output_names[i]},{self.input_names[j]})": self.H[:, :, i, j]
            for i, j in entries[:MOST_PANELS]
        }
        return plot_samples(abs(self.s) / (2 * np.pi), curves, self.samples, path)


def plot_samples(
    axis: Array, curves: Mapping[str, Array], samples: Mapping[str, Array], path: PathLike | None
) -> Any:
    """A panel for each curve, which is samples × points: real in time, and complex in frequency."""
    names = list(curves)
    columns = min(len(names), 3)
    figure, axes = plots.new_figure(-(-len(names) // columns), columns)
    label, values = next(iter(samples.items()), ("sample", np.zeros(1)))
    matplotlib = require("matplotlib", "matplotlib", "plotting")
    ticker = require("matplotlib.ticker", "matplotlib", "plotting")
    colours = matplotlib.cm.ScalarMappable(matplotlib.colors.LogNorm() if _is_wide(values) else None)
    named = len(samples) > 1 and len(values) <= _MOST_NAMED
    cycle = list(matplotlib.colormaps["tab10"].colors if named else colours.to_rgba(values))
    for name, panel in zip(names, axes, strict=False):
        Y = curves[name].T
        phasors = np.iscomplexobj(Y)
        panel.set_prop_cycle(color=cycle)
        panel.plot(axis, abs(Y) if phasors else Y, lw=0.9, marker="o" if len(axis) == 1 else None)
        panel.set_xlabel("frequency, Hz" if phasors else "time")
        panel.set_ylabel(f"|{name}|" if phasors else name, parse_math=False)
        if phasors:
            panel.set(xscale="log" if _is_wide(axis) else "linear", yscale="log" if Y.any() else "linear")
        else:
            panel.xaxis.set_major_formatter(ticker.EngFormatter("s"))
    for panel in axes[len(names) :]:
        panel.remove()
    if named:
        labels = [", ".join(f"{key} = {v[k]:.3g}" for key, v in samples.items()) for k in range(len(values))]
        figure.legend(axes[0].lines, labels, loc="outside lower center", ncols=2, fontsize="small")
    else:
        figure.colorbar(colours, ax=axes[: len(names)], label=label)
    if path is not None:
        plots.save_figure(figure, path)
    return figure


def _is_wide(values: Array) -> bool:
    return bool(0 < 10 * values.min() <= values.max())


def _chosen(known: Sequence[str], wanted: Sequence[str] | str | None) -> list[int]:
    names = [wanted] if isinstance(wanted, str) else list(wanted or known[:MOST_PANELS])
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"unknown output {unknown[0]!r}: choose from {', '.join(known)}")
    return [known.index(name) for name in names]
