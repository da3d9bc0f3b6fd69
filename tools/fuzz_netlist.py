"""Coverage-guided fuzzing of the readers of text, for a bounded time, under ASan and UBSan.

    python tools/fuzz_netlist.py scanner --seconds 60     the compiled scanner against its twin
    python tools/fuzz_netlist.py spice --seconds 60       also: spef, expression, shrink, table, matrices

Needs GCC and `pip install atheris`. The corpus grows in build/fuzz/TARGET, and an input that fails is left
beside it. tests/circuits/fuzzing.py holds the checks and the first inputs.
"""

import argparse
import importlib
import importlib.util
import os
import random
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import atheris
import pybind11

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "fuzz"
MODULE = FOLDER / "_scanner.so"
ASAN_OPTIONS = "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=8"
WATCHED = ["imor.circuits", "imor.io.tables", "imor.io.matrices"]


def build() -> None:
    """The scanner with sanitizers and coverage. Atheris brings their runtimes."""
    sources = sorted((ROOT / "cpp/scanner").glob("*.cpp"))
    if MODULE.exists() and all(
        path.stat().st_mtime < MODULE.stat().st_mtime for path in sources[0].parent.iterdir()
    ):
        return
    flags = ["-std=c++17", "-O1", "-g1", "-fPIC", "-fsanitize=address,undefined", "-fno-sanitize=vptr"]
    flags += ["-fno-sanitize-recover=all", "-D_GLIBCXX_ASSERTIONS"]
    flags += [
        f"-I{folder}" for folder in (ROOT / "cpp", pybind11.get_include(), sysconfig.get_path("include"))
    ]
    objects = [FOLDER / f"{source.stem}.o" for source in sources]
    for source, target in zip(sources, objects, strict=True):
        coverage = [] if source.stem == "module" else ["-fsanitize-coverage=trace-pc"]
        subprocess.run(["g++", *flags, *coverage, "-c", source, "-o", target], check=True)
    shim = ["-x", "c", ROOT / "tools/fuzz_coverage.c", "-Wl,--defsym=__sanitizer_cov_trace_pc=count_edge"]
    subprocess.run(["g++", "-shared", "-fPIC", "-Wl,-Bsymbolic", *objects, *shim, "-o", MODULE], check=True)


def restart_under_sanitizers() -> None:
    runtime = Path(atheris.path(), "asan_with_fuzzer.so")
    if str(runtime) not in os.environ.get("LD_PRELOAD", ""):
        build()
        settings = {"LD_PRELOAD": f"{runtime} libstdc++.so.6", "ASAN_OPTIONS": ASAN_OPTIONS}
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | settings)


def import_checks():
    """With the instrumented scanner in place of the installed one, and the readers' bytecode instrumented."""
    spec = importlib.util.spec_from_file_location("imor._kernels._scanner", MODULE)
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])
    sys.path.insert(0, str(ROOT / "tests"))
    checks = importlib.import_module("circuits.fuzzing")
    for name, module in list(sys.modules.items()):
        for value in list(vars(module).values()) if name.startswith(tuple(WATCHED)) else ():
            for function in vars(value).values() if isinstance(value, type) else [value]:
                if getattr(function, "__module__", None) == name and hasattr(function, "__code__"):
                    atheris.instrument_func(function)
    return checks


def word_mutator(seeds: list[str]):
    """Two times in three, change whole words or lines: changed bytes seldom make another valid card."""
    lines = [line.encode() for text in seeds for line in text.splitlines()]
    words = [*{word for line in lines for word in re.findall(rb"[^\s(),=]+|.", line)}, b"", b"\n", b"\n+"]
    words = sorted([*words, b"0", b"-1", b"1e308", b"1e-320", b"1e999", b"1meg", b"{", b"'"])

    def mutate(data: bytes, limit: int, seed: int) -> bytes:
        choose = random.Random(seed)
        if seed % 3 == 0 or not data:
            return atheris.Mutate(data, limit)
        pattern, stock = (
            (rb"[^\s(),=]+|(?s:.)", words) if seed % 3 == 1 else (rb".*\n?", [x + b"\n" for x in lines])
        )
        parts = re.findall(pattern, data)
        at = choose.randrange(len(parts))
        parts[at : at + choose.randrange(2)] = [
            choose.choice(choose.choice([stock, parts]))
        ] * choose.randrange(3)
        return b"".join(parts)[:limit]

    return mutate


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "target", choices=["scanner", "spice", "spef", "expression", "shrink", "table", "matrices"]
    )
    parser.add_argument("--seconds", type=int, default=60)
    chosen = parser.parse_args()
    corpus = FOLDER / chosen.target
    corpus.mkdir(parents=True, exist_ok=True)
    restart_under_sanitizers()
    checks = import_checks()
    check, seeds = checks.TARGETS[chosen.target]
    for k, text in enumerate(seeds):
        (corpus / f"seed{k}").write_text(text, encoding="utf-8")
    arguments = [f"-max_total_time={chosen.seconds}", "-timeout=30", "-max_len=2048", "-len_control=0"]
    with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
        os.chdir(scratch)
        arguments += [f"-artifact_prefix={FOLDER}/", "-print_final_stats=1", str(corpus)]
        atheris.Setup([sys.argv[0], *arguments], check, custom_mutator=word_mutator(seeds))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
