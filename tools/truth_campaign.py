"""Reduces many random models, and holds every claim of each report against an oracle: see tests/truth.

Prints each model with a false claim or a warning, then a table. Exits with 1 if any claim was false.
"""

import argparse
import signal
import sys
import tempfile
from pathlib import Path
from time import process_time

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from truth.claims import MODELS, judge  # noqa: E402

from imor.reduction.accuracy import real_shifts  # noqa: E402
from imor.reduction.krylov import short_vectors  # noqa: E402

#: The share of the models that each family has. The varied ones are slow, and run only if they are named.
SHARES = {
    "parts": 0.36,
    "trees": 0.12,
    "modal": 0.2,
    "rigid_body": 0.12,
    "companion": 0.12,
    "two_time_scales": 0.08,
    "varied_meshes": 0.02,
    "varied_parts": 0.04,
    "varied_trees": 0.02,
}
_USUAL = [family for family in SHARES if not family.startswith("varied")]
#: A model that takes more seconds of processor time than this counts as hung.
_PATIENCE = 120


def _give_up(*_: object) -> None:
    raise TimeoutError(f"no result in {_PATIENCE} s")


def run(family: str, seeds: range) -> int:
    """Judge these models of a family, and return how many had a false claim."""
    false = warned = 0
    start = process_time()
    for seed in seeds:
        signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
        with tempfile.TemporaryDirectory() as folder:
            try:
                verdict = judge(family, seed, Path(folder))
                faults, admitted = verdict.false, verdict.admitted
            except Exception as error:  # a crash is the worst kind of fault, and must not end the campaign
                faults, admitted = [f"crashed: {error!r}"], []
        false += bool(faults)
        warned += bool(admitted)
        if faults or admitted:
            print(f"  {family} {seed}:", *(f"FALSE {each};" for each in faults[:3]), *admitted, flush=True)
    print(
        f"{family}: {len(seeds)} models, {false} false, {warned} warned, {process_time() - start:.0f} s",
        flush=True,
    )
    return false


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000, help="how many, over the families")
    parser.add_argument("--first", type=int, default=0, help="the first seed of each family")
    parser.add_argument("--family", nargs="+", choices=list(MODELS), default=_USUAL)
    parser.add_argument(
        "--as-large", action="store_true", help="use the real shifts and short vectors of large models"
    )
    args = parser.parse_args()
    signal.signal(signal.SIGVTALRM, _give_up)
    if args.as_large:
        real_shifts._NEGLIGIBLE = short_vectors._LARGE = 0
    total = sum(SHARES[family] for family in args.family)
    counts = {family: round(args.models * SHARES[family] / total) for family in args.family}
    return int(
        sum(run(family, range(args.first, args.first + count)) for family, count in counts.items()) > 0
    )


if __name__ == "__main__":
    sys.exit(main())
