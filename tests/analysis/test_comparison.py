import numpy as np
import pytest
from pencils import weierstrass

import imor
from imor import ReducedModel, compare


def lag(*polynomial):
    return ReducedModel(A=[[-1]], B=[1], C=[1], polynomial=polynomial)


def test_a_lost_derivative_shows_in_the_hidden_polynomial():
    # y - ỹ = 2u' + 3u'', and u = cos t has u(0) = 1 and u'(0) = 0.
    result = compare(lag(1, 2, 3), lag(1), band_hz=(1e-2, 10))
    s = 2j * np.pi * result.frequencies_hz
    assert result.absolute == pytest.approx(np.abs(2 * s + 3 * s**2))
    assert result.hidden([1, 0]) == pytest.approx(np.abs(2 + 3 * s))
    assert result.hidden([0, 1]) == pytest.approx(3)
    true = np.abs((-2 - 3 * s) / (s**2 + 1))
    assert (result.output_bound(lambda s: s / (s**2 + 1), [1, 0]) >= true * (1 - 1e-12)).all()
    assert "differ: M_1 by 2, M_2 by 3" in str(result)


def test_an_index_aware_model_has_no_hidden_error():
    system = imor.models.rlc_ladder(40)
    rom = imor.reduce(system, band_hz=(1e-3, 1), tol=1e-5)
    result = compare(system, rom)
    assert result.frequencies_hz[[0, -1]] == pytest.approx([1e-3, 1])
    assert 0 < result.relative.max() <= 1e-5
    assert not result.hidden([1]).any()
    assert "agree" in str(result)


def test_a_sharp_resonance_is_not_stepped_over():
    A = [[-1, 0, 0], [0, -1e-4, 3], [0, -3, -1e-4]]
    ringing = ReducedModel(A=A, B=[1, 1, 0], C=[1, 1e-4, 0])
    assert compare(ringing, lag()).absolute.max() == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("index", range(4))
def test_norms_of_a_descriptor_system_are_those_of_its_differential_part(index):
    known = weierstrass(index, index)
    for norm in (imor.h2_norm, imor.hinf_norm):
        assert norm(known.system, polynomial=False) == pytest.approx(norm(ReducedModel(None, *known.proper)))


def test_passivity_of_descriptor_systems():
    assert imor.check_passivity(imor.models.rlc_ladder(12))
    assert imor.check_passivity(imor.models.tableau_oscillator(3, 4))
    assert not imor.check_passivity(imor.models.transmission_line(3))
    with pytest.raises(imor.TooLargeError, match="reduce it first"):
        imor.check_passivity(imor.models.rlc_ladder(1100))


def test_bad_arguments():
    system = imor.models.rlc_ladder(3)
    with pytest.raises(imor.InputError, match="needs band_hz"):
        compare(system, system)
    with pytest.raises(imor.InputError, match="not a str"):
        compare(system, "model.imor")
    with pytest.raises(imor.InputError, match="u0"):
        compare(lag(), lag()).hidden([[1, 2]])


def part(folder, cards, **options):
    (folder / "part.sp").write_text(f"* part\n.subckt part a b\n{cards}\n.ends\n")
    return imor.load(folder / "part.sp", **options)


@pytest.mark.parametrize("form", ["impedance", "admittance"])
def test_the_error_under_load_shows_what_a_bleed_resistor_hides(tmp_path, form):
    """For r in series between two ports, S has the eigenvalues 1 and (r - 2R) / (r + 2R)."""
    pair = [part(tmp_path, f"R1 a b {r}\nR2 a 0 500g\nR3 b 0 500g", form=form) for r in (0.2, 0.3)]
    R = np.geomspace(1e-3, 1e6, 28)
    right = np.abs((0.2 - 2 * R) / (0.2 + 2 * R) - (0.3 - 2 * R) / (0.3 + 2 * R)).max()
    result = compare(*pair, band_hz=(1, 10))
    assert result.loaded == pytest.approx(right)
    assert form == "admittance" or result.relative.max() < 1e-9
    assert f"error under load {right:.3g}" in str(result)
    (axes,) = imor.plot(*pair, band_hz=(1, 10), panels=["error"], points=2).axes
    assert axes.lines[1].get_ydata() == pytest.approx(right)


def test_a_reduced_network_is_within_tol_under_load(tmp_path):
    leaky = part(tmp_path, "R1 a n 0.2\nL1 n b 1u\nC1 a b 2p\nR2 a 0 500g\nR3 b 0 500g")
    for network in (leaky, imor.models.power_grid(12, ports=3)):
        result = compare(network, imor.reduce(network, band_hz=(1e3, 1e9)))
        assert 0 < result.loaded.max() <= 1e-4
    assert compare(lag(), lag()).loaded is None


def test_the_rounding_of_a_large_circuit_is_no_error_under_load(tmp_path):
    bleeders = "Ra a 0 500g\nRb b 0 700g\n"
    chain = "".join(f"R{k} n{k} n{k + 1} 0.1m\n" for k in range(300)).replace(" n0 ", " a ")
    many, one = (part(tmp_path, bleeders + cards) for cards in (chain.replace("n300", "b"), "R1 a b 30m"))
    assert compare(many, one, band_hz=(1, 10)).loaded.max() < 1e-9
