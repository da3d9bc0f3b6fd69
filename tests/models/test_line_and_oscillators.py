import numpy as np
import pytest

import imor
from imor.models import charge_oscillator, tableau_oscillator, transmission_line


@pytest.mark.parametrize("q", [1, 2, 10])
def test_the_line_is_a_cascade_of_sections(q):
    s = 1j * np.array([1e3, 2e7, 3e8])
    voltage, current = np.ones(3, dtype=complex), np.zeros(3, dtype=complex)
    for _ in range(q):  # from the open end back to the source
        current = current + s * 51.57e-12 * voltage
        voltage = voltage + (172.24e-3 + s * 0.61e-6) * current
    assert transmission_line(q).order == 5 * q
    assert transmission_line(q).transfer(s).ravel() == pytest.approx(1 / voltage, rel=1e-9)
    across = transmission_line(q, output="inductor").transfer(s).ravel()
    assert across == pytest.approx(s * 0.61e-6 * current / voltage, rel=1e-6)


@pytest.mark.parametrize("build", [tableau_oscillator, charge_oscillator])
@pytest.mark.parametrize("sizes", [(1, 1), (4, 3), (50, 70)])
def test_an_oscillator_is_the_same_at_every_size(build, sizes):
    s = 1j * np.array([1e2, 1e5, 3e7, 1e10])
    impedance = 1 / (1e-4 + 1 / (s * 1e-6 + 1e9 / s))
    assert build(*sizes).transfer(s).ravel() == pytest.approx(impedance, rel=1e-7)


def test_the_published_sizes():
    assert tableau_oscillator(300, 300).order == charge_oscillator(200, 200).order == 603


def test_bad_arguments():
    with pytest.raises(imor.InputError, match="output"):
        transmission_line(3, output="middle")
    with pytest.raises(imor.InputError, match="capacitors"):
        charge_oscillator(3, 0)
