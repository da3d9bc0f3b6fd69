"""Run corners or a Monte Carlo sweep over the .param values of a deck.

FILE is a deck with --vary, or a parametric .imor file. A model with ports gives its Z or Y matrix, and a deck
with sources runs its .tran or .ac card. Many runs go through one reduced model that holds over the ranges.
The CSV has a row for each sample and each time or frequency.

examples:
  imor sweep grid.sp --ports n1 n2 --vary rs=0.05:0.2 cs=1p:2p --band 1M:10G --corners --plot
  imor sweep deck.sp --vary rs=0.05:0.2 --monte-carlo 1000 -o runs.csv
  imor sweep rom.imor --monte-carlo 200 --input loads.csv -o runs.csv --plot
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import imor
from imor._parallel.workers import connect
from imor._types import Array
from imor.circuits.decks import corners
from imor.circuits.decks.transients import chosen_probes, transient_card
from imor.cli import _analyses, _arguments
from imor.cli._arguments import band, count, positive
from imor.cli._terminal import Exit, note, show, table
from imor.io.loading import is_netlist
from imor.io.tables.result_table import csv_lines, write_csv
from imor.parametric.simulation.results import MOST_PANELS, plot_samples
from imor.parametric.systems.model import ParametricModel

#: The quantities whose extremes are printed.
_MOST_SHOWN = 8


@dataclass(frozen=True)
class _Runs:
    """`values` is samples × points × quantities: complex against frequency, and real against time."""

    axis: Array
    names: Sequence[str]
    values: Array
    summary: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `imor sweep`."""
    add = parser.add_argument_group("the samples").add_argument
    add("--corners", action="store_true", help="every combination of the ends of the ranges (the default)")
    add("--monte-carlo", type=count, metavar="N", help="N random samples, uniform over the ranges")
    add("--seed", type=int, default=0, help="of the random samples (default: 0)")
    add = parser.add_argument_group("the analysis").add_argument
    add(
        "--analysis", choices=("tran", "ac"), help="the card to run (default: the first of these in the deck)"
    )
    add("--band", type=band, metavar="LOW:HIGH", help="sweep this band in Hz, in place of that on .ac")
    add("--step", type=positive, metavar="SECONDS", help="the output step, in place of that on .tran")
    add("--stop", type=positive, metavar="SECONDS", help="the last time, in place of that on .tran")
    add("--input", metavar="TABLE.csv", help="waveforms: the time, then a column for each input")
    _analyses.add_decimal(add)
    add("--probe", nargs="+", action="extend", metavar="NAME", help="the outputs, as for imor simulate")
    add("--tol", type=positive, default=1e-3, help="error allowed to a reduced model (default: 1e-3)")
    add("--full", action="store_true", help="solve the full model at every sample")
    add("--scheduler", metavar="ADDRESS", help="share the samples among the workers of this Dask scheduler")
    add = parser.add_argument_group("the results").add_argument
    add("-o", "--output", metavar="OUT.csv", help="the file to write (default: standard output)")
    add("--plot", nargs="?", const="", metavar="IMAGE", help="draw every run too: .png, .svg or .pdf")
    _arguments.add_model(parser, vary=True)


def run(args: argparse.Namespace) -> int:
    """Sweep, write the runs, and print their extremes."""
    picture = _arguments.checked_destinations(args, args.file, args.input)
    if args.tol >= 1:
        raise imor.InputError(f"--tol must be below 1, not {args.tol:g}")
    model = _arguments.load_model(args, outputs=args.probe if is_netlist(args.file) else None)
    if not isinstance(model, ParametricModel):
        raise imor.InputError(f"{args.file} has no open parameter: name some with --vary NAME=LOW:HIGH")
    if args.full and not isinstance(model, imor.ParametricSystem):
        raise imor.InputError(f"--full needs the original, but {args.file} holds a reduced model")
    samples = _samples(args, model)
    with connect(args.scheduler):
        runs = _analysed(args, model, samples)
    _write(runs, samples, args.output, quiet=bool(picture))
    if picture:
        curves = dict(zip(runs.names[:MOST_PANELS], np.moveaxis(runs.values, 2, 0), strict=False))
        plot_samples(runs.axis, curves, samples, picture)
    report = show if args.output or picture else note
    report(f"{len(runs.values)} runs: {runs.summary}")
    report(table(_extremes(runs, model, samples)))
    if written := list(filter(None, [args.output, picture])):
        report(f"wrote {', '.join(written)}")
    return Exit.OK


def _samples(args: argparse.Namespace, model: ParametricModel) -> dict[str, Array]:
    parameters = model.parameters
    sets = [parameters.corners()] if args.corners or not args.monte_carlo else []
    sets += [parameters.random(args.monte_carlo, args.seed)] if args.monte_carlo else []
    return {name: np.concatenate([each[name] for each in sets]) for name in parameters}


def _analysed(args: argparse.Namespace, model: Any, samples: dict[str, Array]) -> _Runs:
    circuit, tol = getattr(model, "_circuit", None), None if args.full else args.tol
    cards = [kind for kind in ("tran", "ac") if circuit and circuit._deck.has_card(kind)]
    analysis = _analyses.implied(args) or (cards[0] if cards else "ac")
    if circuit and not args.input and _analyses.runs_as_deck(circuit, analysis, args):
        seen = chosen_probes(circuit._deck, analysis, args.probe)
        if analysis == "tran":
            card = transient_card(circuit._deck, args.step, args.stop)
            t, y, summary = corners.tran_waveforms(model, seen, card, samples, tol)
            return _Runs(t, seen.names, y, summary)
        hertz = _analyses.frequencies(args, circuit)
        whole = [name[0] + name[1 + len(part) :] for name, part in zip(seen.names, seen.parts, strict=True)]
        return _Runs(hertz, whole, *corners.ac_phasors(model, seen, hertz, samples, tol))
    rows = _analyses.output_rows(model, None if circuit else args.probe)
    if analysis == "ac":
        trained = getattr(getattr(model, "report", None), "band_hz", None)
        hertz = _analyses.frequencies(args, circuit, trained)
        H, summary = corners.responses(model, hertz, samples, tol)
        return _Runs(
            hertz, _analyses.entry_names(model, rows), H[:, :, rows].reshape(*H.shape[:2], -1), summary
        )
    if not args.input:
        raise imor.InputError(f"{args.file}: nothing drives the model: give --input TABLE.csv, or --band")
    u, t, x0 = _analyses.table_drive(args, _analyses.read_table(args.input, args), model)
    y, summary = corners.waveforms(model, u, t, x0 if model._is_linear else None, samples, tol)
    return _Runs(t, [model.output_names[k] for k in rows], y[:, :, rows], summary)


def _write(runs: _Runs, samples: dict[str, Array], path: str | None, quiet: bool) -> None:
    """To the file; without one to standard output, unless a picture is all that was asked for."""
    number, points, _ = runs.values.shape
    values, names = np.ascontiguousarray(runs.values).reshape(number * points, -1), runs.names
    phasors = np.iscomplexobj(values)
    if phasors:
        values, names = values.view(float), [f"{part}({name})" for name in names for part in ("re", "im")]
    header = ["sample", *samples, "frequency" if phasors else "time", *names]
    leading = np.column_stack([np.arange(1, number + 1), *samples.values()]).repeat(points, axis=0)
    rows = np.column_stack([leading, np.tile(runs.axis, number), values])
    if path:
        write_csv(path, header, rows)
    elif not quiet:
        lines = csv_lines(header, rows)
        show(next(lines).rstrip("\n"))
        sys.stdout.writelines(lines)


def _extremes(runs: _Runs, model: ParametricModel, samples: dict[str, Array]) -> list[tuple[str, str]]:
    """The peak of each phasor, or both extremes of each waveform, with the sample that has it."""
    given = model.parameters.samples(samples)
    rows = []
    for name, Y in zip(runs.names[:_MOST_SHOWN], np.moveaxis(runs.values, 2, 0), strict=False):
        if np.iscomplexobj(Y):
            found = [(f"highest |{name}|", abs(Y), np.argmax, "Hz")]
        else:
            found = [(f"lowest {name}", Y, np.argmin, "s"), (f"highest {name}", Y, np.argmax, "s")]
        for label, values, place, unit in found:
            k, point = np.unravel_index(place(values), values.shape)
            where = model.parameters.describe(given[k])
            rows.append((label, f"{values[k, point]:.6g}{where}, {runs.axis[point]:.4g} {unit}"))
    return rows
