import math
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import imor


def scalar(coefficient, **parameters):
    """y = coefficient · u."""
    return imor.ParametricSystem(
        [[0]], [[-1]], {coefficient: [1]}, [1], parameters=parameters or {"h": (1, 3)}
    )


def test_fixing_the_parameters_gives_an_ordinary_system():
    terms = {"E": {"c": np.eye(2)}, "A": {1: -np.eye(2), "1/r": [[0, 1], [1, 0]]}, "B": {"r*c": [1, 0]}}
    ranges = {"r": (1, 9), "c": (1, 2)}
    fixed = imor.ParametricSystem(**terms, D={"c": 1}, parameters=ranges).at({"r": 4, "c": 2})
    assert type(fixed) is imor.DescriptorSystem
    assert_array_equal(fixed.A.toarray(), [[-1, 0.25], [0.25, -1]])
    assert_array_equal(fixed.C.toarray(), [[8, 0]])
    assert_array_equal(fixed.D, [[2]])
    quadratic = imor.ParametricSystem(**terms, F={"c": np.ones((2, 4))}, parameters=ranges).at(
        {"r": 4, "c": 2}
    )
    assert type(quadratic) is imor.QuadraticSystem
    assert_array_equal(quadratic.F([1, 2]), [18, 18])


def test_transfer_linearises_at_the_initial_state():
    system = imor.QuadraticSystem(A=[[-1]], B=[1], F=[[-1]], x0=[2])
    assert_allclose(system.transfer([0, 1j])[:, 0, 0], [1 / 5, 1 / (5 + 1j)])


def test_systems_are_immutable():
    system = scalar("h")
    with pytest.raises(AttributeError, match="immutable"):
        system.x0 = [1]
    with pytest.raises(TypeError):
        system.B["h"] = 2
    with pytest.raises(ValueError, match="read-only"):
        system.B["h"].data[0] = 2


@pytest.mark.parametrize(
    ("coefficient", "value"),
    [
        ("1/h", 0.5),
        (" -h**2 + 2*h**-1 ", -3),
        ("exp(-h) * sqrt(pi)", math.exp(-2) * math.sqrt(math.pi)),
        ("max(h, 3) - min(h, 3) + abs(-1e-3)", 1.001),
        (lambda mu: math.gamma(mu["h"] + 2), 6),
    ],
)
def test_coefficient_values(coefficient, value):
    assert scalar(coefficient).transfer(0, 2).item() == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *("", "h +", "h ^ 2", "h.real", "h[0]", "h < 1", "'h'", "1j", "True", "lambda: 1", "sqrt", "g", "H"),
        *("print(h)", "sqrt(h, h)", "sqrt(x=h)", "sqrt(*h)", "(h := 1)", "h\0", "\ud800", "h\n+ 1", "f'{h}'"),
        *("1/(h - 2)", "log(-h)", "9**9**9**9", "1" + "0" * 400, "1e999", "(" * 300 + "h" + ")" * 300),
        *("-" * 900 + "h", "h" + "+h" * 1000, r"'\d'", "1if h else 2", "1or h"),
    ],
    ids=lambda text: ascii(text[:14]),
)
def test_only_finite_arithmetic_is_a_coefficient(text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(imor.InputError, match="coefficient"):
            scalar(text).at(2)
    with warnings.catch_warnings(record=True) as given_warnings, suppress(imor.InputError):
        warnings.simplefilter("always")
        scalar(text)
    assert not given_warnings


def test_a_long_polynomial_is_not_deep_nesting():
    assert scalar("+".join(["h"] * 150)).transfer(0, 2).item() == 300


def test_names_need_not_be_ascii():
    """Python's parser folds the micro sign into the Greek letter."""
    for name in ("σ", "\N{MICRO SIGN}", "max"):
        assert scalar(f"2*{name}", **{name: (1, 3)}).transfer(0, {name: 2}).item() == 4


EXPRESSIONS = st.recursive(
    st.sampled_from(["h", "2.0", "0.5", "pi"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "tanh", "abs"]), inner),
    ),
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(EXPRESSIONS)
def test_expressions_mean_what_they_do_in_python(text):
    expected = eval(text, {"h": 2.0, "pi": math.pi, "sin": math.sin, "tanh": math.tanh})
    assert scalar(text).transfer(0, 2).item() == pytest.approx(expected, abs=1e-12)


TWO = scalar("a*b", a=(1, 2), b=(1, 100))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TWO.at({"a": 1}), "'b' has no value"),
        (lambda: TWO.simulate(1, [0, 1]), "'a' has no value"),
        (lambda: TWO.at({"a": 1, "b": 1, "c": 1}), "unknown parameter 'c'"),
        (lambda: TWO.at(1.0), "by name"),
        (lambda: TWO.at({"a": [1, 2], "b": 1}), "one value for each"),
        (lambda: TWO.at({"a": np.nan, "b": 1}), "finite real"),
        (lambda: TWO.sweep(1, [0, 1], {"a": [1, 2], "b": [1, 2, 3]}), "as many values"),
        (lambda: TWO.sweep(1, [0, 1], 0), "positive"),
        (lambda: TWO.sweep(1, [0, 1], 2, method="rk4"), "bdf2"),
        (lambda: TWO.sweep(1, [0, 1], 2, substeps=0), "substeps"),
        (lambda: TWO.reduce(method="krylov"), "ipmor-prima"),
        (lambda: TWO.reduce(estimator="exact"), "estimator must be"),
        (lambda: TWO.reduce(tol=0), "between 0 and 1"),
        (lambda: TWO.reduce(order=2.5), "whole number"),
        (lambda: TWO.reduce(band_hz=(2, 1)), "low < high"),
        (lambda: imor.QuadraticSystem(A=[[-1]], B=[1]).reduce(), "give band_hz"),
        (lambda: scalar("h", h=(2, 1)), "pair"),
        (lambda: scalar("1", pi=(1, 2)), "constant"),
        (lambda: scalar(lambda mu: mu["g"]).at(1), "must take a dict"),
        (lambda: imor.ParametricSystem(A={"1": [[1]], "2": np.eye(2)}, B=[1]), "differ in size"),
        (lambda: imor.ParametricSystem(A={}, B=[1]), "no terms"),
        (lambda: imor.QuadraticSystem(A=[[1]], B=[1], F=np.ones((2, 4))), "F is 2 × 2 × 2"),
        (lambda: imor.QuadraticSystem(A=[[1]], B=[1], x0=[1, 2]), "x0 must be"),
        (lambda: imor.models.electrothermal_device((2, 5, 5)), "3 or more"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(imor.InputError, match=message):
        call()


def test_spread_samples_include_the_corners():
    samples = TWO.sweep(1, [0, 1], 7).samples
    assert set(zip(samples["a"][:4], samples["b"][:4], strict=True)) == {(1, 1), (1, 100), (2, 1), (2, 100)}
    assert len(set(samples["b"])) == 5


def test_summaries_name_the_parameters():
    for model in (TWO, TWO.reduce(samples=4)):
        assert "1 to 100" in str(model)
        assert "1 to 100" in model._repr_html_()
