"""SPEF and DSPF describe the same wires as a plain deck."""

import re

import numpy as np
import pytest
from circuits import samples
from circuits.solving import solve

import imor

S = 2j * np.pi * 1e10
BOTH = pytest.mark.parametrize("text", [samples.SPEF, samples.DSPF], ids=["spef", "dspf"])


def same(first, second):
    return np.allclose(first.transfer(S), second.transfer(S), rtol=1e-10, atol=0)


@BOTH
@pytest.mark.parametrize("form", ["impedance", "admittance"])
def test_the_pins_are_the_ports(load_file, text, form, backend):
    circuit = load_file(text, form=form)
    assert circuit.input_names[1:] == ("u1:A", "u1:Z", "u2:CK")
    assert same(circuit, load_file(samples.WIRES, form=form))


@BOTH
def test_coupling_to_other_nets_is_grounded(load_file, load, text):
    alone = load("C1 d1 0 5f\nC2 a 0 1f\nR1 d d1 50\nR2 d1 a 20", "d", "a")
    assert same(load_file(text, nets=["data[0]"]), alone)
    with pytest.raises(imor.NetlistError, match="node u1:Z is not on the selected nets"):
        load_file(text, nets=["data[0]"], ports=["u1:Z"])
    with pytest.raises(imor.NetlistError, match="there is no net clck; did you mean clk"):
        load_file(text, nets=["clck"])


def test_names_may_be_given_by_index_or_in_another_case(load_file):
    by_name = load_file(samples.SPEF, nets=["CLK"], ports=["U1:z"])
    assert same(load_file(samples.SPEF, nets=["*2"], ports=["*3:Z"]), by_name)
    assert by_name.state_names[-1] == "i(clk:L1)"
    assert solve(by_name, "i(clk:L1)", hertz=1e9) == 0


def test_names_that_differ_in_case_are_different_nodes(load_file):
    assert same(load_file(samples.SPEF.replace("u2:CK", "u1:a")), load_file(samples.SPEF))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("2 *2:1 *1:1 0.3\n", ""),
        lambda text: text.replace("3 *1:1 *2:1 0.3\n", "3 *1:1 *2:1 0.1\n4 *2:1 *1:1 0.2\n"),
        lambda text: re.sub(r"//.*", "", text).replace("\n", " "),
        lambda text: re.sub(r"//.*", "", text).replace("two wires", "").replace(" ", "\n"),
        lambda text: text.replace("0.05\n", "0.05 *SC 1:0.1 2:0.2\n"),
        lambda text: text.replace("*1:1", "17"),
        lambda text: text.replace("1 *2:1 0.4", "1 *2:1 elsewhere:3 0.4"),
        lambda text: text.replace("1 *2:1 0.4", "1 *2:1 0 0.4"),
        lambda text: text + "*D_NET idle 0\n*CAP\n1 idle:1 0\n*RES\n1 idle:1 idle:2 1\n*END\n",
    ],
    ids=["once", "split", "one line", "many lines", "sensitivity", "digits", "absent net", "node 0", "idle"],
)
def test_other_ways_to_write_the_same_spef(load_file, change):
    assert same(load_file(change(samples.SPEF)), load_file(samples.SPEF))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.05\n2", "0.05 *SC 1:0.1 2:-2e-3 2"),
        ("0.05\n", "0.05 *SC 1 : 0.1\n2:0.2\n"),
        ("0.05", "0.04 : 0.05 : 0.06"),
        ("0.05", "0.04: 0.05\n:0.06"),
        ("0.05", "0.05/* ohms */"),
        ("*1:1 0.05", "*1:1/* a node\n*/0.05/*50 ohms*/"),
    ],
)
def test_the_same_spef_with_other_spacing(load_file, old, new, backend):
    assert same(load_file(samples.SPEF.replace(old, new)), load_file(samples.SPEF))


def test_a_port_may_stand_only_under_ports(load_file):
    spef = samples.SPEF.replace("*P *1 I\n", "").replace("*1 I *C 0 0", "unused O *D clk:1\nI I\n*1 I *C 0 0")
    circuit = load_file(spef)
    assert circuit.input_names == ("u1:A", "u1:Z", "u2:CK", "data\\[0\\]")
    assert same(circuit, load_file(samples.WIRES.replace("d a z ck", "a z ck d")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*PORTS", '*DEFINE *3 "block"\n*PORTS', "file.txt:15: the parasitics inside u1 are in another file"),
        (
            "*2 0.7",
            "*2 1.4",
            "file.txt:31: the total capacitance of net clk is 14 fF, but its entries add up to 7",
        ),
        ("*2 0.7", "*2 0", "net clk is 0 fF"),
    ],
)
def test_warnings_of_spef(load_file, old, new, message):
    with pytest.warns(imor.ImorWarning, match=re.escape(message)):
        assert same(load_file(samples.SPEF.replace(old, new)), load_file(samples.SPEF))


@pytest.mark.parametrize("total", ["0.3", "0.7", "0.61"], ids=["no coupling", "with the pins", "rounded"])
def test_other_ways_to_count_the_total(load_file, total):
    assert same(load_file(samples.SPEF.replace("*1 0.6", f"*1 {total}")), load_file(samples.SPEF))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("clk", "DATA[0]"),
        lambda text: text.replace("u2:CK", "u1:a"),
        lambda text: (
            text.replace("clk", "DATA[0]").replace("R3", "r1").replace(".ENDS", ".ENDS\n.END\nnotes")
        ),
        lambda text: text.replace(" (", "\n*+ ("),
        lambda text: text.replace("NET ", "NET\n\n  *+ ").replace("CK I 0", "CK\n*+ I 0"),
        lambda text: text.replace("C1 data[0]:1 VSS 2f\n", "").replace(".ENDS", "C1 data[0]:1 VSS 2f\n.ENDS"),
    ],
    ids=[
        "nets in two cases",
        "pins in two cases",
        "elements too",
        "continued",
        "continued nets",
        "listed last",
    ],
)
def test_other_ways_to_write_the_same_dspf(load_file, change, backend):
    assert same(load_file(change(samples.DSPF)), load_file(samples.DSPF))


@pytest.mark.parametrize("node", ["fill:1", "F17"])
def test_a_floating_net_of_dspf_with_only_coupling_stays(load_file, node):
    fill = f"*|NET fill 8f\nC8 {node} clk:1 4f\nC9 data[0]:1 {node} 4f\n.ENDS"
    assert same(load_file(samples.DSPF.replace(".ENDS", fill)), load_file(samples.WIRES + "C8 c1 d1 2f"))


def test_a_net_of_dspf_without_wires_is_one_node(load_file):
    net = "*|NET n 5f\n*|I (u7:Z u7 Z O 0 0 0)\nC8 n:1 VSS 2f\nC9 n:2 clk:1 3f\n.ENDS"
    assert load_file(samples.DSPF.replace(".ENDS", net), nets=["n"]).transfer(S) == pytest.approx(
        1 / (S * 5e-15)
    )
    with pytest.warns(imor.ImorWarning, match="file.txt:20: .* total capacitance but no element: net n"):
        load_file(samples.DSPF.replace(".ENDS", "*|NET n 5f\n*|NET ideal 0\n.ENDS"))


def test_a_ground_net_without_wires_is_the_ground(load_file):
    spef = samples.SPEF.replace("*PORTS", "*GROUND_NETS VSS\n*PORTS").replace(
        "*INDUC", "2 *2:1 VSS 5\n*INDUC"
    )
    assert same(load_file(spef), load_file(samples.WIRES + "R9 c1 0 5k"))


def test_a_lumped_net(load_file):
    circuit = load_file(samples.SPEF + "*D_NET n 2\n*CONN\n*I a:1 O\n*I b:1 I\n*END\n", nets=["n"])
    assert circuit.transfer(S) == pytest.approx(np.full((2, 2), 1 / (S * 2e-14)))


def test_unequal_listings_of_a_coupling_capacitor(load_file):
    with pytest.warns(imor.ImorWarning, match="file.txt:37: this coupling capacitor has another value at"):
        load_file(samples.SPEF.replace("2 *2:1 *1:1 0.3", "2 *2:1 *1:1 0.4"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10 FF", "10 XF", "file.txt:7: *C_UNIT needs a positive number and one of"),
        ("*R_UNIT 1 KOHM", "", "the header has no *R_UNIT"),
        ("*3 u1\n", "", "*3 is not in the *NAME_MAP"),
        ("*2 clk", "*2", "an entry of *NAME_MAP"),
        ("*1:1 0.05", "0.05", "file.txt:26: an entry of *RES is a number, two nodes and a finite value"),
        ("u1:A 0.1", "u1:A 0,1", "file.txt:23: an entry of *CAP"),
        ("0.001\n*END", "0.001", "file.txt:31: this net has no *END"),
        ("*INDUC", "*INDUCT", "*INDUCT is not a keyword of a net"),
        ("*D_NET *2", "*D_NET *1", "is already described at"),
        ("*D_NET *2", "*R_NET *2", "file.txt:31: this net is already reduced"),
    ],
)
def test_faults_of_spef(load_file, old, new, message):
    with pytest.raises(imor.NetlistError, match=re.escape(message)):
        load_file(samples.SPEF.replace(old, new))


def test_the_devices_of_a_dspf_file_are_left_out_with_a_warning(load_file):
    devices = "* Instance Section\nXu1 u1:A u1:Z INV\nM1 u2:CK a b c nmos\nRload u2:CK VSS 1\n.ENDS"
    with pytest.warns(imor.ImorWarning, match="file.txt:21: the devices Xu1, M1, Rload are left out"):
        circuit = load_file(samples.DSPF.replace(".ENDS", devices))
    assert same(circuit, load_file(samples.WIRES))


def test_dspf_nets_that_resistors_join_are_named(tmp_path):
    path = tmp_path / "joined.dspf"
    nets = "*|NET a\n*|P (a I 0)\n{}R1 a n1 1\nR2 n1 0 1\n*|NET b\n*|P (b I 0)\n{}R3 b N1 1\nR4 N1 0 3\n"
    path.write_text("*|DSPF 1.3\n.subckt top a b\n" + nets.format("", "") + ".ends\n")
    with pytest.warns(imor.ImorWarning, match="resistors join the nets a and b"):
        imor.load(path)
    path.write_text("*|DSPF 1.3\n.subckt top a b\n" + nets.format("*|S (n1)\n", "*|S (N1)\n") + ".ends\n")
    assert imor.load(path).transfer(0) == pytest.approx(np.diag([2, 4]))
