"""Pictures of a model: its response, its error, its poles and its Hankel singular values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from imor._errors import FileFormatError, InputError
from imor._extras import require
from imor._files import PathLike, as_path, atomic_write, check_writable
from imor._types import Array
from imor.analysis.comparison import responses
from imor.analysis.error import gains, relative_error
from imor.systems.model import Model
from imor.systems.reduced import ReducedModel

_PANELS = ("response", "error", "poles", "hankel")
_SUFFIXES = (".png", ".svg", ".pdf")
_CURVE_POINTS = 800
_MOST_ENTRIES = 4
_GREY, _RED = "0.35", "tab:red"


def plot(
    model: Model,
    reference: Model | None = None,
    *,
    path: PathLike | None = None,
    band_hz: Sequence[float] | None = None,
    panels: Sequence[str] | None = None,
    points: int = 50,
) -> Any:
    """Draw a model's response, its error, its poles and its Hankel singular values.

    Args:
        model: a reduced or a full model.
        reference: the model to compare it with, usually the full one.
        path: a .png, .svg or .pdf file to write.
        band_hz: (low, high). The default is the band of the reduction.
        panels: some of "response", "error", "poles" and "hankel". The default is all that apply.
        points: the frequencies at which a full model is evaluated. Each costs a factorization.

    Returns:
        The Matplotlib `Figure`. It needs no screen.

    Raises:
        InputError: a panel does not apply, or a full model comes with no band.
        FileFormatError: the path has another suffix, or cannot be written.
        MissingDependencyError: Matplotlib is not installed.

    >>> system = imor.models.rlc_ladder(30)
    >>> rom = imor.reduce(system, band_hz=(1e-3, 1), tol=1e-5)
    >>> figure = imor.plot(rom, system, path="ladder.png", panels=["response", "error"])
    >>> len(figure.axes)
    2
    """
    chosen = _chosen_panels(model, reference, panels)
    if path is not None:
        check_plot_path(path)
    if not isinstance(points, int | np.integer) or points < 2:
        raise InputError(f"points must be a whole number from 2 up, not {points!r}")
    figure, axes = new_figure(-(-len(chosen) // 2), min(len(chosen), 2))
    at = dict(zip(chosen, axes, strict=False))
    if "response" in at or "error" in at:
        _frequency_panels(at, model, reference, _band(model, band_hz), points)
    if "poles" in at:
        _poles(at["poles"], model)
    if "hankel" in at:
        _hankel(at["hankel"], model)
    if len(axes) > len(chosen):  # the last panel takes the whole row
        axes.pop().remove()
        axes[-1].set_subplotspec(axes[-1].get_gridspec()[-1, :])
    if path is not None:
        save_figure(figure, path)
    return figure


def check_plot_path(path: PathLike) -> None:
    """Raise now, before any long work, the errors that drawing to this path would raise."""
    if as_path(path).suffix.lower() not in _SUFFIXES:
        raise FileFormatError(f"{as_path(path)}: a plot's name must end in one of {', '.join(_SUFFIXES)}")
    check_writable(path)
    require("matplotlib", "matplotlib", "plotting")


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Any, list[Any]]:
    """A figure that needs no screen, and its axes row by row."""
    size = (8 if columns == 1 else 5.5 * columns), 0.5 + 3.6 * rows
    figure = require("matplotlib.figure", "matplotlib", "plotting").Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def save_figure(figure: Any, path: PathLike) -> None:
    """Write a figure, whole or not at all."""
    check_plot_path(path)
    with atomic_write(path, "wb") as file:
        figure.savefig(file, format=as_path(path).suffix[1:].lower(), dpi=120)


def _chosen_panels(model: Any, reference: Any, panels: Sequence[str] | None) -> list[str]:
    if not isinstance(model, Model) or not isinstance(reference, Model | None):
        raise InputError("plot takes a DescriptorSystem or a ReducedModel, and perhaps a second one")
    if reference and (model.n_outputs, model.n_inputs) != (reference.n_outputs, reference.n_inputs):
        raise InputError("the model and its reference must have the same numbers of inputs and outputs")
    needs = {
        "error": "a reference model" if reference is None else "",
        "poles": "" if isinstance(model, ReducedModel) and model.order else "a reduced model with states",
        "hankel": "" if _hankel_values(model).any() else "a model from balanced truncation",
    }
    if panels is None:
        return [name for name in _PANELS if not needs.get(name)]
    panels = [panels] if isinstance(panels, str) else list(dict.fromkeys(panels))
    if not panels or not set(panels) <= set(_PANELS):
        raise InputError(f"panels must be some of {', '.join(_PANELS)}")
    for name in panels:
        if needs.get(name):
            raise InputError(f"the panel {name!r} needs {needs[name]}")
    return panels


def _band(model: Any, band_hz: Any) -> tuple[float, float]:
    """The given band, or that of the reduction, or else the span of the poles."""
    if band_hz is None and isinstance(model, ReducedModel):
        if model.report and model.report.band_hz:
            low, high = model.report.band_hz
            return low or high * 1e-6, high
        corners = np.abs(model.poles()) / (2 * np.pi)
        corners = corners[corners > 1e-12 * corners.max(initial=0)]
        return (corners.min() / 10, corners.max() * 10) if corners.size else (1e-3, 1e3)
    try:
        low, high = map(float, band_hz)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low < high < np.inf:
        raise InputError(f"band_hz must be (low, high) with 0 < low < high, not {band_hz!r}")
    return low, high


def _frequency_panels(at: dict[str, Any], model: Any, other: Any, band: tuple[float, float], n: int) -> None:
    low, high = band
    samples = low * (high / low) ** ((np.arange(n) + 0.5) / n)  # away from the usual places of shifts
    H = None
    if "error" in at:
        H, H_r, loaded = responses(other, model, 2j * np.pi * samples)
        _error(at["error"], model, samples, {"relative": relative_error(H, H_r), "under load": loaded})
    elif other is not None:
        H = other.transfer(2j * np.pi * samples)
    if "response" in at:
        f = np.geomspace(low, high, _CURVE_POINTS) if isinstance(model, ReducedModel) else samples
        _response(at["response"], model, f, other, samples, H)
    for name in at.keys() & {"response", "error"}:
        at[name].set(xscale="log", xlim=band, xlabel="frequency, Hz")


def _response(axes: Any, model: Any, f: Array, other: Any, samples: Array, H: Array | None) -> None:
    curves = _magnitudes(model, model.transfer(2j * np.pi * f))
    for label, curve in curves.items():
        axes.plot(f, curve, lw=1.4, label=label)
    if H is not None:
        dots = np.transpose(list(_magnitudes(model, H).values()))
        axes.plot(samples, dots, "o", ms=4, mfc="none", color=_GREY)[0].set_label(f"{other.order:,} states")
    unit = {"impedance": ", Ω", "admittance": ", S"}
    forms = {port.form for port in model.ports}
    axes.set(title=f"Response with {model.order:,} states")
    axes.set(ylabel="magnitude" + (unit[forms.pop()] if len(forms) == 1 else ""))
    _logarithmic(axes, np.array(list(curves.values())))
    for text in axes.legend(fontsize="small").get_texts():
        text.set_parse_math(False)  # a node may be called a$1$


def _magnitudes(model: Model, H: Array) -> dict[str, Array]:
    """Each entry of a small H; the largest singular value of a large one."""
    if model.n_inputs * model.n_outputs > _MOST_ENTRIES:
        return {f"‖H‖₂ of {model.n_outputs} outputs × {model.n_inputs} inputs": gains(H)}
    return {
        f"H({output}, {source})": np.abs(H[:, i, j])
        for i, output in enumerate(model.output_names)
        for j, source in enumerate(model.input_names)
    }


def _logarithmic(axes: Any, values: Array) -> None:
    """A logarithmic y axis of at most twelve decades, unless there is nothing but zeros to show."""
    if peak := values[np.isfinite(values)].max(initial=0):
        axes.set_yscale("log")
        if axes.get_ylim()[0] < 1e-12 * peak:
            axes.set_ylim(1e-12 * peak, 4 * peak)


def _error(axes: Any, model: Any, f: Array, errors: dict[str, Array | None]) -> None:
    for name, error in errors.items():
        if error is not None:
            axes.semilogy(f, np.maximum(error, 1e-17), ".-", lw=1, label=f"{name}, at most {error.max():.1e}")
    if (report := getattr(model, "report", None)) and report.tol:
        axes.axhline(report.tol, ls="--", color=_RED, label=f"tolerance: {report.tol:.1e}")
    axes.set(title=f"Error at {len(f)} frequencies", ylabel="error")
    axes.legend(fontsize="small")


def _poles(axes: Any, model: Any) -> None:
    """The upper half-plane, logarithmic away from the axes where the poles span many decades."""
    poles, unstable = model._spectrum.poles, model._spectrum.unstable
    for label, chosen, color in (("stable", ~unstable, "tab:blue"), ("unstable", unstable, _RED)):
        if chosen.any():
            upper = poles[chosen & (poles.imag >= 0)]
            axes.plot(upper.real, upper.imag, "x", color=color, label=f"{chosen.sum()} {label}")
    largest = np.abs(poles).max() or 1.0
    for parts, axis, scale, limit in (
        (poles.real, axes.xaxis, axes.set_xscale, axes.set_xlim),
        (np.abs(poles.imag), axes.yaxis, axes.set_yscale, axes.set_ylim),
    ):
        sizes = np.abs(parts)
        linear = 10 ** np.floor(np.log10(sizes[sizes > 1e-12 * largest].min(initial=largest)))
        decades = np.log10(max(sizes.max(), linear) / linear)
        if decades > 2:
            # Just above the power of ten, whose logarithm may round down and put a tick on top of 0.
            scale("symlog", linthresh=1.001 * linear, linscale=max(0.5, decades / 6))
            axis.get_major_locator().set_params(numticks=7)
            limit(min(2 * parts.min(), -linear / 2), max(2 * parts.max(), linear / 2))
    axes.axvline(0, color=_GREY, lw=0.8)
    axes.set(title="Poles (conjugates not drawn)", xlabel="real part, 1/s", ylabel="imaginary part, rad/s")
    axes.legend(fontsize="small")


def _hankel_values(model: Any) -> Array:
    report = getattr(model, "report", None)
    return np.asarray(report.details.get("hankel_values", ()) if report else (), dtype=float)


def _hankel(axes: Any, model: Any) -> None:
    values = _hankel_values(model)
    place = np.arange(1, len(values) + 1)
    for label, chosen, color in (
        ("kept", place <= model.order, None),
        ("dropped", place > model.order, _GREY),
    ):
        if chosen.any():
            axes.semilogy(place[chosen], values[chosen], ".", color=color, label=f"{chosen.sum()} {label}")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(title="Hankel singular values", xlabel="number", ylabel="value")
    axes.legend(fontsize="small")
