"""PEEC models from matrices, and the bus against the theory of lines."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.constants import c, mu_0

import imor

N = np.array([[1, -1, 0], [0, 1, -1]])
L = np.array([[2.0, 0.5], [0.5, 1.0]]) * 1e-9
P = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, 1.0], [0.5, 1.0, 3.0]]) * 1e12
R = np.array([0.1, 0.2])
S = 3e10j


def system(**changes):
    given = {"incidence": N, "inductance": L, "resistance": R, "potential": P, "ports": [0, (1, 2)]}
    return imor.peec_system(**(given | changes))


def test_the_response_is_that_of_the_nodal_admittance():
    Y = S * np.linalg.inv(P) + N.T @ np.linalg.solve(S * L + np.diag(R), N)
    B = np.array([[1, 0], [0, 1], [0, -1]])
    Z = B.T @ np.linalg.solve(Y, B)
    assert system().transfer(S) == pytest.approx(Z, rel=1e-12)
    assert system(form="admittance").transfer(S) == pytest.approx(np.linalg.inv(Z), rel=1e-12)
    sparse = system(
        incidence=sp.coo_array(N), resistance=sp.diags(R), potential=None, capacitance=np.linalg.inv(P)
    )
    assert sparse.transfer(S) == pytest.approx(Z, rel=1e-12)


def test_a_loop_without_capacitance():
    loop = system(incidence=[[1, -1], [0, 1]], potential=None, ports=[0], resistance=0.25)
    assert loop.transfer(S) == pytest.approx(0.5 + S * L.sum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"incidence": N.T}, "pass its transpose"),
        ({"incidence": abs(N)}, "row 0 of incidence"),
        ({"inductance": np.triu(L)}, "inductance is not symmetric"),
        ({"resistance": [1, 2, 3]}, "resistance is 3 × 3 but must be 2 × 2"),
        ({"potential": -P}, "potential is not positive definite"),
        ({"capacitance": P}, "not both"),
        ({"potential": None}, "the nodes 0, 1, 2 have no path to ground"),
        ({"ports": [3]}, "from 0 to 2"),
        ({"ports": [(1, 1)]}, "different nodes"),
        ({"inductance": L * np.nan}, "NaN"),
    ],
)
def test_bad_matrices(changes, message):
    with pytest.raises(imor.InputError, match=message):
        system(**changes)


def test_an_indefinite_inductance_is_reported():
    with pytest.warns(imor.ImorWarning, match="inductance matrix is not positive semidefinite"):
        system(inductance=[[1, 2], [2, 1]])


def test_the_bus_has_the_inductances_of_wires_over_a_plane():
    length, width, pitch, height = 1e-2, 5e-6, 2e-5, 2e-5
    E = imor.models.peec_bus(2, 7).E.toarray()
    totals = E[16:, 16:].reshape(2, 7, 2, 7).sum(axis=(1, 3))
    own, mutual = np.log(2 * height / (0.447 * width)), np.log(np.hypot(pitch, 2 * height) / pitch)
    assert totals == pytest.approx(
        mu_0 * length / (2 * np.pi) * np.array([[own, mutual], [mutual, own]]), rel=5e-3
    )


def test_one_wire_is_a_transmission_line():
    magnetic, electric = np.log(4e-5 / (np.array([0.447, 0.590]) * 5e-6))
    s = 2j * np.pi * np.array([1e8, 3e9, 1e10])
    series = 1.72e-8 / 25e-12 + s * mu_0 / (2 * np.pi) * magnetic
    shunt = s * 2 * np.pi / (mu_0 * c**2 * electric)
    z0, tangent = np.sqrt(series / shunt), np.tanh(np.sqrt(series * shunt) * 1e-2)
    line = z0 * (50 + z0 * tangent) / (z0 + 50 * tangent)
    assert imor.models.peec_bus(1, 60).transfer(s)[:, 0, 0] == pytest.approx(line, rel=0.02)


@pytest.mark.parametrize(("form", "index"), [("impedance", 0), ("admittance", 2)])
def test_the_bus_reduces_to_a_passive_model(form, index):
    bus = imor.models.peec_bus(4, 25, ports=2, form=form)
    assert imor.decouple(bus).index == index
    rom = imor.reduce(bus, band_hz=(1e8, 2e10), tol=1e-5)
    s = 2j * np.pi * np.array([3e8, 4e9, 1.3e10])
    assert rom.is_passive() and rom.order < bus.order / 3
    assert np.abs(rom.transfer(s) - bus.transfer(s)).max() < 1e-5 * np.abs(bus.transfer(s)).max()


@pytest.mark.parametrize("options", [{"ports": 3}, {"pitch": 5e-6}, {"length": -1}, {"form": "z"}])
def test_bad_buses(options):
    with pytest.raises(imor.InputError):
        imor.models.peec_bus(2, 2, **options)
