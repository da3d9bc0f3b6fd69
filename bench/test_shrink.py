"""ngspice on shrunk netlists against ngspice on the extracted ones, and the cost of shrinking.

IMOR_BENCH_KLU names an ngspice that has KLU, which came with version 42.
"""

import os
import re
import runpy
import statistics
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest
from circuits.elimination import extractors
from circuits.ngspice import needs_ngspice

import imor

postlayout = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("postlayout.py"))))
#: For each solver: the program, and its options.
SOLVERS = {"sparse": ("ngspice", ""), "klu": (os.environ.get("IMOR_BENCH_KLU"), "klu")}
MOST_ERROR = 0.005
#: This bench takes such long steps that ngspice's own error is above MOST_ERROR, and any change moves them.
COARSE = "ihp_iqmod"
#: The runs that are known to miss MOST_ERROR: a bound a little above the documented error, and the cause.
KNOWN_MISSES = {
    (COARSE, "sparse"): (0.008, "the time steps of this bench are long"),
    (COARSE, "klu"): (0.0065, "the time steps of this bench are long"),
    ("gcd_spef", "klu"): (0.2, "the flip-flops start in other states, which changes the idle crosstalk"),
}
#: Seconds. Shrinking must take under a tenth of a simulation that is longer than this.
LARGE = 2


@pytest.fixture(scope="module")
def gains():
    """For each solver, the gains so far."""
    return defaultdict(list)


@needs_ngspice
@pytest.mark.parametrize("case", postlayout.NETLISTS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_ngspice_on_a_shrunk_layout(solver, case, race, benchmark, data, tiny, gains, tmp_path, capsys):
    program, options = SOLVERS[solver]
    if program is None or (tiny and case != "relax_osc"):
        pytest.skip("IMOR_BENCH_KLU is not set" if program is None else "too slow for --tiny")
    start = time.perf_counter()
    before, after, report = postlayout.copies(data, case, tmp_path, options)
    shrinking, found = time.perf_counter() - start, []
    ours = race(
        lambda: postlayout.simulate(after, program),
        {"the extracted netlist": lambda: postlayout.simulate(before, program)},
        agree=lambda new, old: found.extend(
            postlayout.differences(old, new, postlayout.SETTLED.get(case, 0))
        ),
        goal=1 if solver == "sparse" else None,
    )
    original = benchmark.extra_info["the extracted netlist"]["seconds"]
    gains[solver].append(original / ours.seconds)
    with capsys.disabled():
        print(
            f"\n{case}, {solver}: nodes {report.nodes}, predicted gain {report.predicted_gain:.2f}, "
            f"RMS error {found[0]:.3%}, edge shift {found[1] * 1e12:.1f} ps, shrinking {shrinking:.2f} s"
        )
    assert tiny or original < LARGE or shrinking < original / 10
    bound, cause = KNOWN_MISSES.get((case, solver), (MOST_ERROR, ""))
    assert found[0] <= bound
    if found[0] > MOST_ERROR:
        pytest.xfail(f"the RMS error is {found[0]:.2%}: {cause}")


def test_the_coarse_shrunk_layout_with_fine_steps(race, data, tiny, tmp_path, capsys):
    if SOLVERS["klu"][0] is None or tiny:
        pytest.skip("too slow without KLU, and for --tiny")
    before, after, _ = postlayout.copies(data, COARSE, tmp_path, "klu trtol=0.1")
    found = []
    race(
        lambda: postlayout.simulate(after, SOLVERS["klu"][0]),
        {"the extracted netlist": lambda: postlayout.simulate(before, SOLVERS["klu"][0])},
        agree=lambda new, old: found.extend(postlayout.differences(old, new)),
        rounds=1,
    )
    with capsys.disabled():
        print(f"\n{COARSE}, fine steps: RMS error {found[0]:.3%}, edge shift {found[1] * 1e12:.1f} ps")
    assert found[0] <= MOST_ERROR


@pytest.mark.parametrize(("solver", "goal"), [("sparse", 3.5), ("klu", 1)])
def test_mean_gain_of_shrinking(solver, goal, gains, capsys):
    if len(gains[solver]) < len(postlayout.NETLISTS):
        pytest.skip("not every layout has run")
    mean = statistics.geometric_mean(gains[solver])
    with capsys.disabled():
        print(f"\n{solver}: the geometric mean of the gains is {mean:.2f}")
    assert mean >= goal


def write_chip(path, side):
    """Inverters in side × side tiles of over 500 elements, on two supply meshes that span them all."""
    tiles = []
    for seed in range(7):
        body = (
            extractors.magic(extractors.chain(seed, segments=13), path.parent).read_text().splitlines()[2:-1]
        )
        cards = re.sub(r"(?m)^\*.*\n| \$.*", "", "\n".join(body))
        cards = re.sub(r"(?m)^([MRC])", r"\1@_", re.sub(r"\b(in|out|w\dx|vdd|vss)\b", r"\1_@", cards))
        tiles.append(re.sub(r"(?m)^(C\S+ \S+) vss_@ ", r"\1 0 ", cards) + "\n")
    with path.open("w") as file:
        file.write("* chip\n.subckt chip in_0 vdd_0 vss_0\n")
        for k in range(side * side):
            text = tiles[k % len(tiles)].replace("@", str(k))
            file.write(re.sub(r"(vdd|vss)_(\d+)\b(?!\.)", r"\1_\2.n0", text) if k else text)
            for name, other in (("a", k - 1 if k % side else -1), ("b", k - side)):
                if other >= 0:
                    file.writelines(f"R{name}{s}{k} {s}_{k}.n5 {s}_{other}.n9 0.5\n" for s in ("vdd", "vss"))
                    file.write(f"C{name}{k} w1x_{k}.n3 w2x_{other}.n4 5e-17\n")
        file.write(".ends\n")


def test_shrinking_five_million_elements(measure, size, tiny, tmp_path):
    write_chip(tmp_path / "chip.spice", size(100, tiny=3))
    ours = measure(lambda: imor.shrink(tmp_path / "chip.spice", tmp_path / "small.spice"), within_gb=4)
    report = ours.answer
    elements = report.resistors[0] + report.capacitors[0] + report.carried
    assert report.error <= report.tol
    assert report.nodes[1] < report.nodes[0] / 2
    assert tiny or (elements >= 5e6 and ours.seconds < 60)
