"""Coverage-guided fuzzing of the two readers of .imor files, for a bounded time.

    python tools/fuzz_format.py c --seconds 60         needs clang with libFuzzer; runs under ASan and UBSan
    python tools/fuzz_format.py python --seconds 60    needs `pip install atheris`

Both grow the corpus in build/fuzz/format, and leave an input that fails beside it.
"""

import argparse
import io
import shutil
import struct
import subprocess
import sys
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

import imor
from imor.io.native.container import parse_container, write_container
from imor.io.native.files import model_entries, parse_native

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "fuzz"
VALUES = (
    [0.0, -1.0, 2.5, 1e308, 5e-324, np.inf, np.nan],
    [0, 1, 2, -1, 2**63 - 1, -(2**63)],
    [1j, 0j],
    [True, False],
    ["", "0", "none", "list", "tuple", "array", "mapping", "admittance", "descriptor", "reduced"],
)


def seed(corpus: Path) -> None:
    corpus.mkdir(parents=True, exist_ok=True)
    for saved in ROOT.glob("tests/**/*.imor"):
        shutil.copy(saved, corpus)
    small = imor.ReducedModel(np.eye(3) + 1, -np.tri(3), [1, 2, 3], np.eye(2, 3), [[1, 0], [0, 1], [2, 2]])
    small.save(corpus / "small.imor")
    small.to_descriptor().save(corpus / "descriptor.imor")
    imor.ReducedModel(None, np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [2]).save(
        corpus / "static.imor"
    )


def sealed(data: bytes) -> bytes:
    """The data with a right size and checksum, which would stop nearly every mutation at the door."""
    if len(data) < 28:
        return data
    body = data[:16] + struct.pack("<Q", len(data)) + data[24:-4]
    return body + struct.pack("<I", zlib.crc32(body))


def read_one(data: bytes) -> None:
    """A file is refused with an ImorError, or gives a model that prints, packs again and loads in C."""
    for content in (data, sealed(data)):
        try:
            model = parse_native(content, "input")
        except imor.ImorError:
            continue
        str(model), str(getattr(model, "report", None)), model_entries(model)
        if isinstance(model, imor.ReducedModel):
            imor.Stepper(model)


def mutate(data: bytes, limit: int, seed: int) -> bytes:
    """Half of the time, give one entry another type, shape or value: changed bytes rarely get that far."""
    import atheris

    rng = np.random.default_rng(seed)
    with suppress(imor.ImorError):
        if seed % 2 and (entries := dict(parse_container(sealed(data), "input"))):
            name = list(entries)[rng.integers(len(entries))]
            shape = entries[name].shape if rng.random() < 0.5 else rng.integers(0, 4, rng.integers(3))
            value = rng.choice(VALUES[rng.integers(len(VALUES))], tuple(shape))
            write_container(stream := io.BytesIO(), entries | {name + "/form" * (rng.random() < 0.1): value})
            return stream.getvalue()[:limit]
    return atheris.Mutate(data, limit)


def fuzz_python(arguments: list[str]) -> None:
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith(("imor.io.native", "imor.systems.")):
            for value in list(vars(module).values()):
                members = vars(value).values() if isinstance(value, type) else [value]
                for function in members:
                    if getattr(function, "__module__", None) == name and hasattr(function, "__code__"):
                        atheris.instrument_func(function)
    warnings.simplefilter("error")
    atheris.Setup([sys.argv[0], *arguments], read_one, custom_mutator=mutate)
    atheris.Fuzz()


def fuzz_c(arguments: list[str], compiler: str) -> None:
    runtime, program = ROOT / "cpp/runtime", FOLDER / "fuzz_format"
    flags = ["-std=c++17", "-O1", "-g", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    sources = [ROOT / "tools/fuzz_format.cpp", *runtime.glob("*.cpp")]
    subprocess.run([compiler, *flags, f"-I{runtime}", *sources, "-o", program], check=True)
    sys.exit(subprocess.run([program, "-malloc_limit_mb=64", *arguments]).returncode)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("reader", choices=["c", "python"])
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--compiler", default="clang++")
    chosen = parser.parse_args()
    seed(FOLDER / "format")
    arguments = [f"-max_total_time={chosen.seconds}", "-timeout=10", "-max_len=8192", "-len_control=0"]
    arguments += [f"-artifact_prefix={FOLDER}/", str(FOLDER / "format")]
    if chosen.reader == "c":
        fuzz_c(arguments, chosen.compiler)
    else:
        fuzz_python(arguments)


if __name__ == "__main__":
    main()
