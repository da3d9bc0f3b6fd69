"""Reduce a generated power grid, and check the result against the full model.

It needs no files, and writes none unless asked to.

examples:
  imor demo --plot
  imor demo --size 300
"""

import argparse
import time

import numpy as np

import imor
from imor.analysis.error import relative_error
from imor.analysis.plots import check_plot_path
from imor.cli._arguments import count
from imor.cli._terminal import Exit, show, show_report, table
from imor.io import saving

_BAND_HZ = (1e6, 1e10)
_TOL = 1e-4
_PORTS = 4
_CHECKS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=count, default=100, metavar="K", help="a K × K grid, about 2K² states (default: 100)")
    add("-o", "--output", metavar="OUT", help="save the reduced model, as `imor reduce` does")
    add("--plot", nargs="?", const="demo.png", metavar="IMAGE", help="draw the result (default: demo.png)")


def run(args: argparse.Namespace) -> int:
    if args.plot:
        check_plot_path(args.plot)
    if args.size < 2:
        raise imor.InputError("--size must be at least 2")
    system = imor.models.power_grid(args.size, ports=_PORTS)
    if args.output:
        saving.check_model(system, args.output)
    show(f"Reducing a {args.size} × {args.size} RLC power grid: {system.order} states, {_PORTS} ports.\n")
    rom = imor.reduce(system, band_hz=_BAND_HZ, tol=_TOL)
    show_report(rom.report)
    show(f"\nSolving the full model at {_CHECKS} other frequencies, to check.\n")
    error = _check(system, rom)
    if args.output:
        rom.save(args.output)
    if args.plot:
        imor.plot(rom, system, path=args.plot)
    if written := ", ".join(filter(None, [args.output, args.plot])):
        show(f"\nwrote {written}")
    show("\nFor your own model: imor reduce FILE --band 1k:10G --tol 1e-4 -o rom.imor")
    return Exit.OK if error <= _TOL else Exit.MISSED


def _check(system: imor.DescriptorSystem, rom: imor.ReducedModel) -> float:
    s = 2j * np.pi * np.geomspace(1.1 * _BAND_HZ[0], 0.9 * _BAND_HZ[1], _CHECKS)
    start = time.perf_counter()
    H = system.transfer(s)
    middle = time.perf_counter()
    H_r = rom.transfer(s)
    full, reduced = 1e3 * (middle - start), 1e3 * (time.perf_counter() - middle)
    error = float(relative_error(H, H_r).max())
    rows = [
        ("true error", f"{error:.2e} (tol {_TOL:g} {'met' if error <= _TOL else 'MISSED'})"),
        ("passivity test", "passed" if rom.is_passive() else "FAILED"),
        ("time to solve", f"{full:.1f} ms in full, {reduced:.1f} ms reduced"),
    ]
    show(table(rows))
    return error
