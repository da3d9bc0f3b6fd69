"""Runs a real ngspice and reads its results."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

needs_ngspice = pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")

_ANALYSES = {"Operating Point": "op", "AC Analysis": "ac", "Transient Analysis": "tran"}


class Refused(Exception):
    """ngspice could not read the deck, or found no solution."""


def run(deck, *, folder=None, timeout=120):
    """The results of a deck, given as text or as a Path: {"op" | "ac" | "tran": {name: array}}.

    Names are in lower case, as ngspice spells them: "time", "frequency", "v(a)", "v(x1.mid)", "i(v1)" and
    "i(l.x1.l1)". A text's .include cards are read from `folder`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        raw = Path(scratch, "results.raw")
        if isinstance(deck, str):
            text, deck = deck, Path(scratch, "deck.cir")
            deck.write_text(text, encoding="utf-8")
        command = ["ngspice", "-b", "-n", "-r", str(raw), str(deck.resolve())]
        done = subprocess.run(
            command, cwd=folder or scratch, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout
        )
        if done.returncode or not raw.exists():
            raise Refused((done.stdout + done.stderr).decode(errors="replace"))
        return dict(_plots(raw.read_bytes()))


def _plots(content):
    while content:
        header, content = content.split(b"Binary:\n", 1)
        top, variables = header.decode(errors="replace").split("\nVariables:\n")
        fields = dict(line.split(":", 1) for line in top.splitlines() if ":" in line)
        names = [line.split()[1].lower() for line in variables.splitlines()]
        kind = np.dtype(complex if "complex" in fields["Flags"] else float)
        count = len(names) * int(fields["No. Points"])
        values = np.frombuffer(content, kind, count).reshape(-1, len(names))
        content = content[count * kind.itemsize :]
        vectors = dict(zip(names, values.T, strict=True))
        if "frequency" in vectors:
            vectors["frequency"] = vectors["frequency"].real
        yield _ANALYSES.get(fields["Plotname"].strip(), fields["Plotname"].strip()), vectors
