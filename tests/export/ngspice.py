"""Running decks in the real ngspice, at its default tolerances."""

import re
import shutil
import subprocess

import numpy as np
import pytest


def run(folder, cards, analysis, name="deck"):
    """The vectors of one analysis, by their names in lower case."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    (folder / f"{name}.cir").write_text("\n".join(["test", *cards, analysis, ".end", ""]))
    command = ["ngspice", "-n", "-b", "-r", f"{name}.raw", f"{name}.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    log = done.stdout + done.stderr
    assert done.returncode == 0 and not re.search("error|singular|too small|gmin", log, re.I), log
    return _read_raw((folder / f"{name}.raw").read_bytes())


def _read_raw(content):
    header, data = content.split(b"Binary:\n", 1)
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(), re.M)
    values = np.frombuffer(data, complex if b"Flags: complex" in header else float)
    return dict(zip(names, values.reshape(-1, len(names)).T, strict=True))


def subcircuit_line(path):
    """The name of the subcircuit in a file, and its pins."""
    _, name, *pins = re.search(r"^\.subckt.*", path.read_text().replace("\n+", ""), re.M)[0].split()
    return name, pins


def port_response(path, band_hz, points_per_decade=4):
    """Points s, and the H(s) that ngspice finds with one instance of the subcircuit for each driven port."""
    name, pins = subcircuit_line(path)
    ports = re.findall(r"^\* Port .*: from (\S+) to (\S+), (\w+) form", path.read_text(), re.M)
    grounded = {"0"} | {minus for _, minus, _ in ports} - {plus for plus, _, _ in ports}

    def node(pin, j):
        return "0" if pin in grounded else f"n{j}_{pins.index(pin)}"

    cards = [f'.include "{path.name}"']
    for j in range(len(ports)):
        cards.append(f"X{j} {' '.join(node(pin, j) for pin in pins)} {name}")
        for i, (plus, minus, form) in enumerate(ports):
            a, b = node(plus, j), node(minus, j)
            source = f"I{j}_{i} {b} {a}" if form == "impedance" else f"V{j}_{i} {a} {b}"
            cards.append(f"{source} DC 0 AC {int(i == j)}")
    cards.append(".options noopac")
    found = run(path.parent, cards, f".ac dec {points_per_decade} {band_hz[0]} {band_hz[1]}") | {"v(0)": 0}

    def output(i, j):
        plus, minus, form = ports[i]
        if form == "admittance":
            return -found[f"i(v{j}_{i})"]
        return found[f"v({node(plus, j)})"] - found[f"v({node(minus, j)})"]

    H = [[output(i, j) for j in range(len(ports))] for i in range(len(ports))]
    return 2j * np.pi * found["frequency"].real, np.moveaxis(H, 2, 0)
