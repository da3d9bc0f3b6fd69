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
