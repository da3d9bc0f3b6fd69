"""How the options of `simulate` and `sweep` choose an analysis, its frequencies or times, and its outputs."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import imor
from imor._types import Array
from imor.circuits.controls import Ac, Tran
from imor.circuits.decks.transients import output_times
from imor.circuits.names import listed, near_names
from imor.cli._terminal import note
from imor.io.tables.input_table import WaveformTable, read_waveform_table

_POINTS_PER_DECADE = 20
_DECIMALS = {"point": ".", "comma": ","}
#: The options that belong to one analysis, and so choose it.
_OPTIONS = {"input": "tran", "step": "tran", "stop": "tran", "band": "ac"}


def implied(args: argparse.Namespace) -> str | None:
    """The analysis that the options ask for, if they do."""
    asked = {f"--{name}": kind for name, kind in _OPTIONS.items() if getattr(args, name)}
    if args.analysis:
        asked[f"--analysis {args.analysis}"] = args.analysis
    if len(set(asked.values())) > 1:
        raise imor.InputError(f"{' and '.join(asked)} belong to different analyses: run one at a time")
    return next(iter(asked.values()), None)


def entry_names(model: Any, rows: Sequence[int]) -> list[str]:
    """Z(a,b), Y(a,b) or H(a,b) for each entry in some rows of the transfer function."""
    forms = {port.form for port in model.ports}
    letter = "Z" if forms == {"impedance"} else "Y" if forms == {"admittance"} else "H"
    return [f"{letter}({model.output_names[k]},{source})" for k in rows for source in model.input_names]


def add_decimal(add: Callable[..., Any]) -> None:
    """The option that `read_table` applies."""
    add("--decimal", choices=_DECIMALS, help="a table's decimal mark, where it is ambiguous")


def read_table(path: str, args: argparse.Namespace) -> WaveformTable:
    """A table of waveforms."""
    return read_waveform_table(path, _DECIMALS.get(args.decimal))


def source_waveforms(table: WaveformTable, circuit: imor.Circuit) -> dict[str, imor.PWL]:
    """The waveforms of a table, by the names of the deck's sources that they drive."""
    names = list(circuit._deck.driving(table.names).sources.names)
    return {names[k]: waveform for k, waveform in table.waveforms(names).items()}


def table_drive(
    args: argparse.Namespace, table: WaveformTable, model: Any
) -> tuple[list[Any], Array, str | None]:
    """The u, t and x0 with which a table drives a model."""
    waveforms, t = table.waveforms(model.input_names), _times(args, table)
    u = [waveforms.get(k, imor.DC(0.0)) for k in range(model.n_inputs)]
    if idle := [name for k, name in enumerate(model.input_names) if k not in waveforms]:
        note(f"imor: with no column in the table, these inputs stay at 0: {listed(idle)}")
    x0 = "dc" if table.numbers[0].any() else None
    return u, t, x0


def card(model: Any, analysis: str) -> Any:
    """The deck's card for an analysis, or None."""
    return model._deck.card(analysis) if isinstance(model, imor.Circuit) else None


def runs_as_deck(model: Any, analysis: str, args: argparse.Namespace) -> bool:
    """A netlist with ports is a model like any other, unless sources of its own drive the analysis."""
    if not isinstance(model, imor.Circuit):
        return False
    if not model._terminals.ports:
        return True
    sources = model._deck.sources
    driven = sources.ac.any() if analysis == "ac" else sources.shapes or np.nan_to_num(sources.dc).any()
    return bool(driven) and not (args.input or args.ports or model._deck.z0 and args.form == "admittance")


def output_rows(model: Any, probes: Sequence[str] | None) -> list[int]:
    """The outputs that --probe names, or else all."""
    names = model.output_names
    row_of = {name.lower(): k for k, name in enumerate(names)} | {name: k for k, name in enumerate(names)}
    rows = [row_of.get(p, row_of.get(p.lower(), row_of.get(f"v({p.lower()})", -1))) for p in probes or ()]
    if probes and -1 in rows:
        unknown = probes[rows.index(-1)]
        raise imor.InputError(f"the model has no output {unknown}{near_names(unknown, names)}")
    return rows or list(range(len(names)))


def _times(args: argparse.Namespace, table: WaveformTable) -> Array:
    """The table's own times, unless --step asks for even ones."""
    start, stop = float(table.times[0]), args.stop or float(table.times[-1])
    if stop <= start:
        raise imor.InputError(f"--stop {stop:g} is not after the first time of the table, {start:g}")
    if args.step:
        return output_times(Tran(args.step, stop, start))
    return np.union1d(table.times[table.times < stop], stop)


def frequencies(args: argparse.Namespace, model: Any, default: tuple[float, float] | None = None) -> Array:
    """Those of --band, or else of the band `default`, or else of the .ac card."""
    if band := args.band or default:
        sweep = ("dec", _POINTS_PER_DECADE) if 0 < 10 * band[0] <= band[1] else ("lin", 101)
        return Ac(*sweep, *band).frequencies()
    if not (found := card(model, "ac")):
        raise imor.InputError(f"{args.file}: has no .ac card: give the frequencies with --band LOW:HIGH")
    return found.frequencies()
