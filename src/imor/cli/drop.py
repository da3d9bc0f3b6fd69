"""Find the IR drop of every node of a power grid, over its .tran or else at its operating point.

The drop of a node is how far it strays, down or up, from its voltage with the current sources off. The worst
nodes of each net are printed. The CSV has a row for every node, in volts and seconds.

examples:
  imor drop grid.sp -o drop.csv --plot
  imor drop grid.sp --limit 5%
  imor drop grid.sp --scenario 1 1.2 "Icpu*=2,Igpu*=0" burst.csv
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import imor
from imor._parallel.workers import connect
from imor.circuits.drop.maps import plot_drop
from imor.circuits.drop.scenarios import Scenario
from imor.cli import _analyses, _arguments
from imor.cli._terminal import Exit, note, show
from imor.io.tables.result_table import write_csv

_MOST_NETS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `imor drop`."""
    add, positive = parser.add_argument, _arguments.positive
    add("file", metavar="DECK", help="a SPICE deck with supplies and current loads")
    add("-o", "--output", metavar="OUT.csv", help="write the voltages of every node")
    add("--plot", nargs="?", const="", metavar="IMAGE", help="draw each layer's heat map, or a histogram")
    limit = "exit with 3 if a drop exceeds these volts, such as 50m, or this share of the supply, such as 5%%"
    add("--limit", type=_limit, metavar="VOLTS", help=limit)
    add("--worst", type=_arguments.count, default=5, metavar="N", help="nodes shown of each net (default: 5)")
    add("--static", action="store_true", help="take the operating point, even if the deck has a .tran")
    add("--step", type=positive, metavar="SECONDS", help="the longest step, in place of that on .tran")
    add("--stop", type=positive, metavar="SECONDS", help="the last time, in place of that on .tran")
    add(
        "--tol", type=positive, default=1e-3, help="error allowed, relative to the worst drop (default: 1e-3)"
    )
    scenario = "loadings to run: a factor on all loads, PATTERN=FACTOR[,...], or a table of waveforms"
    add("--scenario", nargs="+", action="extend", metavar="LOADS", help=scenario)
    _analyses.add_decimal(add)
    add("--scheduler", metavar="ADDRESS", help="share the scenarios among the workers of a Dask cluster")


def run(args: argparse.Namespace) -> int:
    """Find the drop, show and write it, and hold it against the limit."""
    labels = list(dict.fromkeys(args.scenario or ()))
    picture = _arguments.checked_destinations(args, args.file, *labels)
    circuit = imor.load(args.file)
    if not isinstance(circuit, imor.Circuit):
        raise imor.InputError(f"{args.file} holds a {type(circuit).__name__}, but a drop needs a netlist")
    if not circuit.element_counts.get("I"):
        note("imor: the deck has no current source, so nothing loads it")
    scenarios = [_scenario(text, circuit, args) for text in labels] or [{}]
    with connect(args.scheduler):
        drops = imor.ir_drop(
            circuit, step=args.step, stop=args.stop, static=args.static, tol=args.tol, scenarios=scenarios
        )
    worst = np.max([drop.worst for drop in drops], axis=0)
    if args.output:
        _write(args.output, drops, labels)
    if picture:
        title = Path(args.file).name + f", the worst of {len(drops)} scenarios" * (len(drops) > 1)
        plot_drop(drops[0].nodes, worst, drops[0].nets, title, picture)
    for k, drop in enumerate(drops):
        show(f"scenario {labels[k]}: {drop.summary}" if labels else drop.summary)
        show(_worst_nodes(drop, args.worst) + "\n")
    if written := list(filter(None, [args.output, picture])):
        show(f"wrote {', '.join(written)}")
    within = args.limit is None or _within_limit(drops[0], worst, *args.limit)
    return Exit.OK if within and all(drop.converged for drop in drops) else Exit.MISSED


def _limit(text: str) -> tuple[float, bool]:
    """The number, and whether it is a percentage."""
    return _arguments.positive(text.removesuffix("%").removesuffix("V")), text.endswith("%")


def _scenario(text: str, circuit: Any, args: argparse.Namespace) -> Scenario:
    """A file of that name, or else factors."""
    if not Path(text).is_file():
        entries = [entry.rpartition("=") for entry in text.split(",")]
        try:
            factors = {name.strip() or "*": _arguments.number(factor) for name, _, factor in entries}
        except argparse.ArgumentTypeError:
            raise imor.InputError(
                f"--scenario {text}: is no file, no factor such as 1.5, and no list such as 'Ia*=2,Ib*=0'"
            ) from None
        return factors
    return _analyses.source_waveforms(_analyses.read_table(text, args), circuit)


def _worst_nodes(drop: imor.Drop, count: int) -> str:
    """A table for each net, with columns that line up through all."""
    nets, times = list(drop.nets.items()), drop.worst_at
    width = max(4, *(len(drop.nodes[k]) for _, members in nets[:_MOST_NETS] for k in members[:count]))
    headings = ["drop, mV", "nominal, V"]
    headings += ["lowest, V", "highest, V", "time, s"] if drop.steps else ["loaded, V"]
    lines = []
    for name, members in nets[:_MOST_NETS]:
        lines += [f"\nnet of {name}: {len(members)} node{'s' * (len(members) > 1)}"]
        lines += [f"  {'node':<{width}}" + "".join(f"{heading:>12}" for heading in headings)]
        for k in members[:count]:
            volts = [drop.nominal[k], drop.lowest[k], drop.highest[k]][: 3 if drop.steps else 2]
            cells = [f"{1e3 * drop.worst[k]:.4g}", *(f"{round(value, 6) + 0.0:.6f}" for value in volts)]
            cells += [f"{times[k]:.5g}"] if drop.steps else []
            lines += [f"  {drop.nodes[k]:<{width}}" + "".join(f"{cell:>12}" for cell in cells)]
    if rest := nets[_MOST_NETS:]:
        lines += [f"\nand {len(rest)} more nets, with up to {1e3 * drop.worst[rest[0][1][0]]:.4g} mV"]
    return "\n".join(lines)


def _write(path: str, drops: list[imor.Drop], labels: list[str]) -> None:
    header, columns = ["node"], []
    for k, drop in enumerate(drops):
        suffix = f" ({labels[k]})" if len(drops) > 1 else ""
        header += [name + suffix for name in ("nominal", "lowest", "highest", "drop", "time")]
        columns += [drop.nominal, drop.lowest, drop.highest, drop.worst, drop.worst_at]
    write_csv(path, header, np.column_stack(columns), drops[0].nodes)


def _within_limit(drop: imor.Drop, worst: Any, limit: float, is_percentage: bool) -> bool:
    """Say whether it is. A percentage is of the highest nominal voltage, for the ground nets too."""
    volts = limit / 100 * np.abs(drop.nominal).max() if is_percentage else limit
    k, beyond = int(worst.argmax()), np.count_nonzero(worst > volts)
    found = (
        f"the limit of {1e3 * volts:.4g} mV; the worst drop is {1e3 * worst[k]:.4g} mV, at {drop.nodes[k]}"
    )
    if beyond:
        note(f"imor: {beyond} node{'s are' if beyond > 1 else ' is'} beyond {found}")
    else:
        show(f"every node is within {found}")
    return not beyond
