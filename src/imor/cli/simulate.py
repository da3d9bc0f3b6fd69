"""Run a deck's .tran, .ac or .op, or drive a model with a table of waveforms.

A transient goes through a reduced model where that is faster, and the command says which model it used.
The CSV has a header row: the time or the frequency, then a column for each quantity.

examples:
  imor simulate grid.sp -o out.csv --plot
  imor simulate grid.sp --probe n1 "v(n2,n3)" "i(V1)" --stop 20n -o out.csv
  imor simulate filter.cir --analysis op
  imor simulate model.imor --input loads.csv -o out.csv
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import imor
from imor._types import Array
from imor.circuits.ac_values import for_analysis
from imor.circuits.controls import Tran
from imor.circuits.decks import analyses
from imor.circuits.decks.transients import output_times
from imor.cli import _analyses
from imor.cli._arguments import add_model, band, checked_destinations, load_model, positive
from imor.cli._terminal import Exit, note, show
from imor.io.loading import is_netlist
from imor.io.tables.input_table import WaveformTable
from imor.io.tables.result_table import csv_lines, write_csv
from imor.simulation.api import NoOperatingPoint
from imor.simulation.waveform_plots import plot_phasors, plot_values, plot_waveforms

_ANALYSES = ("tran", "ac", "op")
#: The steps that are printed for a model that runs by its own sources, without --step.
_STEPS = 1000


@dataclass(frozen=True)
class _Result:
    """A row of values for each time or frequency in `axis`; an operating point has one row and no axis."""

    analysis: str
    axis: Array
    names: Sequence[str]
    values: Array
    summary: str
    #: The part of each phasor to write; "" for both the real and the imaginary one.
    parts: Sequence[str] = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `imor simulate`."""
    add = parser.add_argument
    add("-o", "--output", metavar="OUT.csv", help="the file to write (default: standard output)")
    add("--plot", nargs="?", const="", metavar="IMAGE", help="draw the result too: .png, .svg or .pdf")
    probes = "nodes, v(a,b), i(V1) or patterns; a model's outputs (default: what the deck prints)"
    add("--probe", nargs="+", action="extend", metavar="NAME", help=probes)
    add("--analysis", choices=_ANALYSES, help="the card to run (default: the first of these in the deck)")
    add("--step", type=positive, metavar="SECONDS", help="the output step, in place of that on .tran")
    add("--stop", type=positive, metavar="SECONDS", help="the last time, in place of that on .tran")
    add("--band", type=band, metavar="LOW:HIGH", help="sweep this band in Hz, in place of that on .ac")
    add("--input", metavar="TABLE.csv", help="waveforms: the time, then a column for each input or source")
    _analyses.add_decimal(add)
    add("--tol", type=positive, default=1e-4, help="error allowed, relative to the swing (default: 1e-4)")
    add("--full", action="store_true", help="simulate the full model, without reducing it")
    add_model(parser)


def run(args: argparse.Namespace) -> int:
    """Simulate, and write the result."""
    picture = checked_destinations(args, args.file, args.input)
    if args.tol >= 1:
        raise imor.InputError(f"--tol must be below 1, not {args.tol:g}")
    table = args.input and _analyses.read_table(args.input, args)
    # A probed capacitor or short needs a branch of its own, which the reader gives it.
    currents = [name for name in args.probe or () if name.lower().startswith("i") and is_netlist(args.file)]
    model = load_model(args, outputs=args.probe if currents else None)
    if not isinstance(model, imor.DescriptorSystem | imor.ReducedModel):
        raise imor.InputError(f"{args.file} holds a parametric or quadratic model: run it with imor sweep")
    if args.full and isinstance(model, imor.ReducedModel):
        raise imor.InputError(f"--full needs the original, but {args.file} holds a reduced model")
    analysis = _analysis(args, model)
    if isinstance(model, imor.Circuit):
        model = for_analysis(model, analysis)
    if _analyses.runs_as_deck(model, analysis, args):
        result = _run_deck(args, model, analysis, table)
    else:
        result = _run_model(args, model, analysis, table)
    _write(result, args.output)
    if picture:
        _draw(result, picture, Path(args.file).name)
    report = show if args.output else note
    report(f".{analysis}: {result.summary}")
    if written := list(filter(None, [args.output, picture])):
        report(f"wrote {', '.join(written)}")
    return Exit.OK


def _analysis(args: argparse.Namespace, model: Any) -> str:
    if implied := _analyses.implied(args):
        return implied
    if not isinstance(model, imor.Circuit):
        return "op"
    cards = [kind for kind in _ANALYSES if model._deck.has_card(kind)]
    if not cards and _analyses.runs_as_deck(model, "op", args):
        note(
            "imor: the deck has no .tran, .ac or .op card, so this is its operating point; imor does not run "
            "other analyses or .control blocks, but see --stop and --band"
        )
    if len(cards) > 1:
        note(f"imor: the deck also has {' and '.join('.' + kind for kind in cards[1:])}: see --analysis")
    return cards[0] if cards else "op"


def _run_deck(args: argparse.Namespace, circuit: Any, analysis: str, table: WaveformTable | None) -> _Result:
    if analysis == "op":
        names, values = analyses.operating_point(circuit, args.probe)
        return _Result("op", np.zeros(0), names, values[None], f"full model of {circuit.order} states")
    if analysis == "ac":
        hertz = _analyses.frequencies(args, circuit)
        seen, phasors, summary = analyses.ac_sweep(circuit, hertz, args.probe, args.tol, args.full)
        return _Result("ac", hertz, seen.names, phasors, summary, seen.parts)
    sources, stop = {}, args.stop
    if table:
        sources = _analyses.source_waveforms(table, circuit)
        stop = stop or (None if _analyses.card(circuit, "tran") else float(table.times[-1]))
    found = imor.transient(
        circuit, probes=args.probe, step=args.step, stop=stop, sources=sources, tol=args.tol, full=args.full
    )
    return _Result("tran", found.t, found.output_names, found.y, found.summary)


def _run_model(args: argparse.Namespace, model: Any, analysis: str, table: WaveformTable | None) -> _Result:
    if isinstance(model, imor.Circuit) and args.probe:
        model = load_model(args, outputs=args.probe)
    rows = _analyses.output_rows(model, None if isinstance(model, imor.Circuit) else args.probe)
    outputs = [model.output_names[k] for k in rows]
    if analysis == "ac":
        hertz = _analyses.frequencies(args, model)
        H, summary = analyses.sweep(model, hertz, args.tol, args.full)
        names = _analyses.entry_names(model, rows)
        return _Result("ac", hertz, names, H[:, rows].reshape(len(hertz), -1), summary, [""] * len(names))
    if table:
        u, t, x0 = _analyses.table_drive(args, table, model)
    elif isinstance(model, imor.ReducedModel) and model._sources:
        if not args.stop:
            raise imor.InputError(f"{args.file} keeps its sources: say how long to run them with --stop")
        u, x0 = [0.0] * model.n_inputs, None
        t = output_times(Tran(args.step or args.stop / _STEPS, args.stop, 0.0))
    else:
        raise imor.InputError(
            f"{args.file}: nothing drives the model: give waveforms with --input TABLE.csv, or sweep its "
            "transfer function with --band LOW:HIGH"
        )
    tol = max(args.tol / 100, 1e-13)
    try:
        y = imor.simulate(model, u, t, x0, tol=tol).y
    except NoOperatingPoint:
        note("imor: the model has no DC operating point, so it starts from rest")
        y = imor.simulate(model, u, t, tol=tol).y
    kind = "reduced model of order {}" if isinstance(model, imor.ReducedModel) else "full model of {} states"
    return _Result("tran", t, outputs, y[:, rows], kind.format(model.order))


def _write(result: _Result, path: str | None) -> None:
    header, values, labels = ["name", "value"], result.values.T, result.names
    if result.analysis == "tran":
        header, values, labels = ["time", *result.names], np.column_stack([result.axis, result.values]), ()
    elif result.analysis == "ac":
        header, columns = ["frequency"], [result.axis]
        for name, part, phasor in zip(result.names, result.parts, result.values.T, strict=True):
            header += [name] if part else [f"re({name})", f"im({name})"]
            columns += [analyses.part_of(phasor, part)] if part else [phasor.real, phasor.imag]
        values, labels = np.column_stack(columns), ()
    if path:
        write_csv(path, header, values, labels or None)
    else:
        lines = csv_lines(header, values, labels or None)
        show(next(lines).rstrip("\n"))
        sys.stdout.writelines(lines)


def _draw(result: _Result, path: str, title: str) -> None:
    if result.analysis == "tran":
        plot_waveforms(result.axis, result.values, result.names, title, path)
    elif result.analysis == "op":
        plot_values(result.values[0], result.names, title, path)
    else:
        parts = zip(result.names, result.parts, strict=True)
        columns = {name[0] + name[1 + len(part) :]: k for k, (name, part) in enumerate(parts)}
        plot_phasors(result.axis, result.values[:, list(columns.values())], list(columns), title, path)
