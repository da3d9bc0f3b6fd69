"""What must hold for any bytes at all. tools/fuzz_netlist.py searches for inputs that break it."""

import re
import tempfile
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from circuits import samples

import imor
from imor._kernels._scanner import Scanner
from imor._reference.scanner import Scanner as Twin
from imor.circuits.readers.api import read_netlist
from imor.circuits.readers.spice.expressions import Function, parse
from imor.io.tables.input_table import read_waveform_table

#: A mutated .include card may only name a file in the working folder.
_LEAVES_FOLDER = re.compile(rb"(?i)\.(?:inc|lib).*[/\\~$]")


@contextmanager
def _only_imor_complains():
    with warnings.catch_warnings(), suppress(imor.ImorError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", imor.ImorWarning)
        yield


def check_scanner(data):
    """The compiled scanner and its twin give the same cards, words and values."""
    for mode in ((False, False), (False, True), (True, False)):
        compiled, twin = Scanner(*mode), Twin(*mode)
        ours, theirs = ([*scanner.scan(data), *scanner.table()] for scanner in (compiled, twin))
        assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True))
        assert compiled.find(data[:3]) == twin.find(data[:3])


def check_netlist(data, name="input.sp"):
    """A file in the working folder is refused with an ImorError, or gives a circuit that can be used."""
    if _LEAVES_FOLDER.search(data.replace(b"\0", b"")):
        return
    Path(name).write_bytes(data)
    with _only_imor_complains():
        circuit = read_netlist(name, form=(None, "admittance", "impedance")[len(data) % 3])
        assert len(list(circuit.state_names)) == circuit.order
        assert abs(circuit.E - circuit.E.T).max() <= 1e-12 * abs(circuit.E).max()
        circuit.index_causes().lines()
        deck = circuit._deck
        assert deck.sources.B.shape == (circuit.order, len(deck.sources.names))
        with np.errstate(all="ignore"):
            assert deck.termination.shape == circuit.A.shape
            assert deck.initial_charge().shape == (circuit.order,)
        deck.probes(deck.printed("ac"))
        deck.check_dc()


def check_expression(data):
    """The first line is an expression; the others are the bodies of the functions f, g and h."""
    text, *bodies = data.decode(errors="replace").split("\n")
    functions = {name: Function(("x", "y"), body) for name, body in zip("fgh", bodies, strict=False)}
    with _only_imor_complains():
        expression = parse(text).inlined(functions)
        single, many = expression.evaluate(lambda _: 0.5), expression.evaluate(lambda _: np.full(2, 0.5))
        assert np.ndim(single) == 0 and np.shape(many) in ((), (2,))


def check_shrink(data):
    """A netlist is refused with an ImorError, or shrinks within tol to one that can be read again."""
    if _LEAVES_FOLDER.search(data.replace(b"\0", b"")):
        return
    Path("input.sp").write_bytes(data)
    report = None
    with _only_imor_complains():
        report = imor.shrink("input.sp", "small.sp", tol=0.05)
    if report:
        assert report.error <= report.tol
        with warnings.catch_warnings(action="ignore", category=imor.ImorWarning):
            imor.shrink("small.sp", "smaller.sp")


def check_table(data):
    """A table is refused with an ImorError, or gives finite waveforms."""
    Path("input.csv").write_bytes(data)
    with _only_imor_complains():
        table = read_waveform_table("input.csv", (None, ".", ",")[len(data) % 3])
        assert all(np.isfinite(line.values).all() for line in table.waveforms(["I1", "I2"]).values())


def check_matrices(data):
    """Each line `== NAME` starts a file of a Matrix Market set, which is refused or gives a finite system."""
    pieces = re.split(rb"(?m)^== (\w{1,8})\n", data)
    if re.search(rb"\d{5}", data):  # such a size is sound, but slow
        return
    with tempfile.TemporaryDirectory(dir=".") as folder, _only_imor_complains():
        for name, content in zip(pieces[1::2], pieces[2::2], strict=True):
            Path(folder, f"{name.decode()}.mtx").write_bytes(content)
        system = imor.load(folder)
        assert all(np.isfinite(M.data).all() for M in (system.E, system.A, system.B, system.C))


def _matrix_set(square, columns, rows=""):
    header = "== {}\n%%MatrixMarket matrix {}\n"
    files = [header.format(name, "coordinate real symmetric\n2 2 2\n1 1 2\n2 2 3") for name in square.split()]
    files += [header.format(name, "array real general\n2 1\n1\n-1") for name in columns.split()]
    files += [header.format(name, "array integer general\n1 2\n1\n2") for name in rows.split()]
    return "".join(files)


_DECKS = [samples.SPICE, samples.VENDOR, samples.PORTS, samples.DSPF, samples.WIRES, samples.CORNERS]
_DECKS.append(samples.DSPF.replace("clk", "Data[0]").replace("*|I (", "*|I\n*+ ("))
_DECKS.append("t\n.lib part\nR1 a 0 1\n.endl\n.lib input.sp part\n.control\nop\n.endc\nI1 a 0 SIN 0 1 1k\n")
_SPEFS = [
    samples.SPEF,
    samples.SPEF.replace("0.05", "0.04 : 0.05 : 0.06/* x */ *SC 1:0.1").replace("*P *1 I", ""),
]
_SPEFS.append(samples.SPEF.replace("*PORTS", '*DEFINE u1 "block"\n*PORTS'))
_EXPRESSIONS = [
    "2*pi*sqrt(l*1pF) + {a}**-2",
    "a>=1 && !b ? max(1,2,3) : '4k7'%2",
    "f(1,g(a,2))\nx*y\nf(x,x)/y",
]
_LAYOUT = """* layout
.subckt pm a b
R1 a 1 2
R2 1 2 0.1
R3 2 b 3
C1 1 0 1f
C2 2 0 2f
.ends
.subckt cell in out vdd
.global vss
M1 out in.t2 vss vss nch w=1u l=0.15u m=2
X2 out.n1 g vdd vdd pfet w={2*w}
X3 in.n1 g pm
R1 in in.n1 5
R2 in.n1 in.t2 0.01
R3 out out.n1 7
R4 out.n1 out.n2 7 tc1=0.1
C1 in.n1 out.n1 0.1f $ coupling
C2 in.t2 vss 1f
.ends
X1 a y vdd cell
.print tran v(x1.out.n*)
"""
_TABLES = [
    "time,I1,I2\n0,0,1\n1n,2.5e-3,1\n",
    'loads\ntime (ns);I2 [mA];note\n0;"1.234,5";a\n0,5;2;b\n',
    "# t\tI1\ns\tuA\n0\t1\n1\t2\n",
]
_SETS = [
    _matrix_set("E A", "B", "C"),
    _matrix_set("E11 A11", "A12 B1", "A21 C1"),
    _matrix_set("M A", "G B"),
    _matrix_set("M D K", "B", "Cp Cv"),
    _matrix_set("J R Q", "G"),
]
TARGETS = {
    "scanner": (check_scanner, [*_DECKS, samples.SPEF, "1e-3meg 2.5mil 3aF .5d2 1:2:3 \\\\\n4Ω // x"]),
    "spice": (check_netlist, _DECKS),
    "spef": (lambda data: check_netlist(data, "input.spef"), _SPEFS),
    "expression": (check_expression, _EXPRESSIONS),
    "shrink": (check_shrink, [_LAYOUT, samples.DSPF, samples.SPEF, samples.CORNERS]),
    "table": (check_table, _TABLES),
    "matrices": (check_matrices, _SETS),
}
