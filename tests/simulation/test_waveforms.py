import numpy as np
import pytest
from numpy.testing import assert_allclose

import imor
from imor import DC, PWL, Exp, Pulse, Sine
from imor.simulation.grouping import group
from imor.simulation.source_cards import from_spice

WAVEFORMS = [
    DC(2.0),
    Pulse(1, -2, 0.5, 0.25, 0.5, 1.0, 3.0),
    Pulse(0, 1, -1.0, 2, 2, 1, 6),
    Pulse(0, 1, 1, 1, 1, 5, 3),
    PWL([1, 2, 2, 3], [0, 1, 4, 0.5], delay=1, repeat=2),
    Sine(1, 2, 0.4, 1.5, 0.3, 30),
    Exp(1, 3, 1, 0.7, 4, 1.3),
]


def test_a_pulse_train_has_the_values_of_its_card():
    pulse = from_spice("PULSE", [0, 1, 0, 1, 1, 1, 4, 2])
    assert_allclose(pulse([-1, 0.5, 1.5, 2.5, 3.5, 4.5, 6.5, 8.5]), [0, 0.5, 1, 0.5, 0, 0.5, 0.5, 0])
    assert_allclose(pulse.breakpoints(0, 20), [1, 2, 3, 4, 5, 6, 7, 8])


def test_a_pulse_of_no_width_is_a_triangle():
    assert_allclose(Pulse(0, 1, 0, 2, 2, 0, 4)([1, 2, 3, 4, 5]), [0.5, 1, 0.5, 0, 0.5])


def test_a_pulse_longer_than_its_period_is_cut_short():
    assert_allclose(Pulse(0, 1, 1, 1, 1, 5, 3)([1.5, 3.9, 4, 4.5]), [0.5, 1, 0, 0.5])


def test_defaults_come_from_the_step_and_the_stop():
    assert_allclose(Pulse(0, 1).with_defaults(0.5, 12)([0.25, 12]), [0.5, 1])
    assert Sine(0, 1).with_defaults(0.5, 12)(3.0) == pytest.approx(1)
    assert_allclose(
        Exp(0, 1).with_defaults(0.5, 12)([0.5, 1, 1.5]), [0, 1 - np.exp(-1), np.exp(-1) - np.exp(-2)]
    )


def test_a_sine_holds_its_first_value_until_its_delay():
    assert_allclose(Sine(1, 1, 0.25, 2, 0, 90)([0, 2, 3, 4]), [2, 2, 1, 0], atol=1e-15)


def test_pwl_repeats_from_the_given_time():
    pwl = from_spice("pwl", [1, 0, 2, 1, 3, 0.5], delay=1, repeat=2)
    assert_allclose(pwl([0, 2.5, 3.5, 4, 10.5]), [0, 0.5, 0.75, 1, 0.75])


@pytest.mark.parametrize("waveform", WAVEFORMS, ids=repr)
def test_derivatives_match_differences_between_breakpoints(waveform):
    knots = np.concatenate([[0], waveform.breakpoints(0, 12), [12]])
    for fraction in (0.01, 0.4, 0.99):
        t = knots[:-1] + fraction * np.diff(knots)
        for k in range(3):
            difference = (waveform(t + 1e-5, k) - waveform(t - 1e-5, k)) / 2e-5
            assert_allclose(waveform(t, k + 1), difference, atol=1e-7)


def test_a_corner_is_seen_from_the_right_despite_rounding():
    pulse = Pulse(0, 1, 1.05e-9, 1e-10, 1e-10, 1e-11, 3e-9)
    starts = (105 + 300 * np.arange(1000)) * 1.0000000000000001e-11
    assert_allclose(pulse(starts, 1), 1e10)


def test_waveforms_that_differ_in_offset_and_gain_share_a_shape():
    times = [0, 1, 2, 3]
    alike = [Pulse(k, 3 * k + 1, 1, 1, 1, 1, 5) for k in range(5)]
    alike += [PWL(times, 0.1 * k * np.array([1, 3, -4, 2]) + k) for k in range(1, 6)]
    waveforms, t = [*alike, *WAVEFORMS, Pulse(1, 1)], np.linspace(0, 12, 101)
    offsets, gains, shapes = group(waveforms)
    assert len(shapes) == 2 + len(WAVEFORMS) - 1
    assert_allclose(offsets[:, None] + gains @ [s(t) for s in shapes], [w(t) for w in waveforms], atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "numbers", "message"),
    [
        ("pulse", [0], "2 to 8 numbers"),
        ("pulse", [0, 1, 0, -1], "rise must not be negative"),
        ("sin", [0, float("inf")], "amplitude must be a finite number"),
        ("pwl", [0, 0, 1], "pairs"),
        ("pwl", [0, 0, 2, 1, 1, 0], "1 follows 2"),
        ("sffm", [0, 1], "SFFM is not supported"),
    ],
)
def test_a_bad_card_is_named(kind, numbers, message):
    with pytest.raises(imor.InputError, match=message):
        from_spice(kind, numbers)


def test_too_many_corners_are_refused_before_they_are_listed():
    with pytest.raises(imor.TooLargeError, match="check its units"):
        Pulse(0, 1, 0, 1e-12, 1e-12, 1e-12, 1e-11).breakpoints(0, 1)
