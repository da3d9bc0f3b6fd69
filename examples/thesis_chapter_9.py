"""Rerun chapter 9 of N. Banagaaya, Index-aware Model Order Reduction Methods for DAEs (Eindhoven, 2014).

    python examples/thesis_chapter_9.py [--mna5 MNA_5.mat] [--small]

Each model is decoupled and reduced by moment matching at the thesis's expansion point, to the thesis's order.
MNA_5 is from the SLICOT benchmark collection. The supersonic inlet of Example 9.0.2 is left out.
"""

import argparse
import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import imor

NOTES = """
Sizes are differential + algebraic, with the levels in the order k0 + k1 + ...
The error is the largest |H - H_r| / max(|H|, peak / 1000) over the band.
The thesis gives its errors only as plots, so there are no figures to print beside these.
As in the thesis, the algebraic part is left to the inputs (keep_index=False), so the index can fall.
The thesis's Stokes inputs, and its expansion point for MNA_5, are not stated: those here are our own choice.
Its 1198 differential equations for the mass-spring chain are a misprint for 11998."""


@dataclass
class Case:
    name: str
    system: imor.DescriptorSystem
    shift: float
    order: int
    band_hz: tuple[float, float]
    #: Whether algebraic elimination comes first.
    eliminate: bool
    #: The thesis's split, and its reduced size for each method; "-" where it gives none.
    split: str
    sizes: dict[str, str]


def cases(small, mna5):
    models = imor.models
    if small:
        sizes = {"IMOR": "-", "IIMOR": "-"}
        yield Case("ladder", models.rlc_ladder(30), 0, 24, (1e-4, 0.1), True, "-", sizes | {"PRIMA": "-"})
        yield Case("Stokes 8", models.stokes(8, inputs=1), 0, 11, (0.01, 100), False, "-", sizes)
        yield Case("mass-spring", models.mass_spring(50), 1e-4, 10, (1e-5, 0.01), True, "-", sizes)
        return
    sizes = {"IMOR": "208 + 2", "IIMOR": "-", "PRIMA": "210"}
    yield Case("ladder", models.rlc_ladder(500), 0, 208, (1e-4, 100), True, "998 + 501", sizes)
    for k, order, split in [
        (52, 22, "2601 + 2703 + 2703"),
        (56, 32, "3025 + 3135 + 3135"),
        (60, 11, "3481 + 3599 + 3599"),
        (64, 11, "3969 + 4095 + 4095"),
    ]:
        sizes = dict.fromkeys(["IMOR", "IIMOR"] if k == 52 else ["IIMOR"], f"{order} + {order + 1}")
        yield Case(f"Stokes {k}", models.stokes(k, inputs=1), 0, order, (0.01, 100), False, split, sizes)
    sizes = {"IMOR": "10 + 1", "IIMOR": "10 + 1"}
    yield Case("mass-spring", models.mass_spring(6000), 1e-4, 10, (1e-5, 0.01), True, "11998 + 3", sizes)
    if mna5.is_file():
        sizes = {"IMOR": "900 + 35", "IIMOR": "900 + 99"}
        yield Case("MNA_5", imor.load(mna5), 0.05, 900, (2e-4, 0.015), True, "10790 + 97 + 26", sizes)
    else:
        print(f"MNA_5 is skipped: there is no {mna5}; name the file with --mna5")


def reduced(case, parts, method):
    """The model, its size and its warnings."""
    with warnings.catch_warnings(action="ignore", category=imor.AccuracyWarning):
        if method == "PRIMA":
            rom = imor.reduce(parts, method="prima", shifts=[case.shift], order=case.order + 2)
            return rom, str(rom.order), rom.report.warnings
        form = imor.explicit_form(parts) if method == "IMOR" else imor.implicit_form(parts)
        form = form.eliminate() if case.eliminate else form
        rom = imor.reduce_form(form, shifts=[case.shift], order=case.order, keep_index=False)
        return rom, f"{rom.n_differential} + {sum(rom.n_algebraic)}", rom.report.warnings


def run(case):
    parts = imor.decouple(case.system)
    split = " + ".join(map(str, (parts.n_differential, *parts.n_algebraic)))
    print(
        f"\n{case.name}: n = {parts.system.order}, index {parts.index}, split {split} (thesis: {case.split})"
    )
    print(f"  conventional methods are {imor.hidden_polynomial(parts)}")
    band = f"error, {case.band_hz[0]:g} to {case.band_hz[1]:g} Hz"
    print(f"  {'method':8}{'size':12}{'thesis':12}{'seconds':9}{band}")
    s = 2j * np.pi * np.geomspace(*case.band_hz, 15)
    H = case.system.transfer(s)
    gain = np.linalg.norm(H, 2, axis=(1, 2))
    for method, theirs in case.sizes.items():
        start = time.perf_counter()
        rom, size, remarks = reduced(case, parts, method)
        seconds = time.perf_counter() - start
        error = np.linalg.norm(H - rom.transfer(s), 2, axis=(1, 2)) / np.maximum(gain, gain.max() / 1000)
        print(f"  {method:8}{size:12}{theirs:12}{seconds:<9.2f}{error.max():.1e}", flush=True)
        for remark in remarks:
            print(f"          {remark}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    data = Path(os.environ.get("IMOR_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    parser.add_argument(
        "--mna5", type=Path, default=data / "matrices" / "MNA_5.mat", help="the file MNA_5.mat"
    )
    parser.add_argument("--small", action="store_true", help="small models only, as a quick check")
    arguments = parser.parse_args()
    for case in cases(arguments.small, arguments.mna5):
        run(case)
    print(NOTES)


if __name__ == "__main__":
    main()
