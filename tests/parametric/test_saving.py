from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from parametric.examples import chain, drive

import imor
from imor.io.native.container import parse_container, text_array, write_container

T = np.linspace(0, 1, 5)
SAVED = Path(__file__).with_name("reduced_parametric.imor")


@pytest.mark.parametrize(
    "make",
    [
        lambda system: system,
        lambda system: system.at(1.0),
        lambda system: system.reduce(band_hz=(0.1, 1), samples=2, frequencies=3),
    ],
    ids=["parametric", "quadratic", "reduced"],
)
def test_a_loaded_model_is_the_saved_one(make, tmp_path):
    model = make(chain(4, quadratic=["pq"], x0=True))
    model.save(tmp_path / "model.imor")
    loaded = imor.load(tmp_path / "model.imor")
    assert (type(loaded), loaded.parameters, loaded.output_names) == (
        type(model),
        model.parameters,
        model.output_names,
    )
    assert getattr(loaded, "report", None) == getattr(model, "report", None)
    assert_array_equal(loaded.sweep(drive, T, 3).y, model.sweep(drive, T, 3).y)


def test_a_file_of_the_first_release_still_loads():
    """It holds 0 = -v + u / h and h x' = -x + v², from x = 1, with the outputs x and v."""
    rom, h = imor.load(SAVED), 1.5
    expected = [4 + (1 - 4) * np.exp(-T / h), np.full(len(T), 2)]
    assert_allclose(rom.simulate(3, T, h, substeps=200).y.T, expected, rtol=1e-5)
    assert dict(rom.parameters) == {"h": (1, 2)}


def with_1_pF(s, Z):
    return 1 / (1e-12 * s + 1 / Z)


@pytest.mark.parametrize(
    ("kind", "impedance"),
    [
        ("reduced_family", lambda s, r: 1e-9 * s + r + with_1_pF(s, 50)),
        ("factored_family", lambda s, r: with_1_pF(s, 1e-6 * r + with_1_pF(s, 7 + with_1_pF(s, 1e12 * r)))),
    ],
)
def test_a_released_file_of_a_varied_network_still_loads(kind, impedance):
    path, s = SAVED.with_stem(kind), np.array([0, 1e7j, 5e10j])
    assert kind.encode() in path.read_bytes()
    rom = imor.load(path)
    assert dict(rom.parameters) == {"r": (1, 2)}
    assert rom.report.passive
    assert_allclose(rom.at(1.3).transfer(s)[:, 0, 0], impedance(s, 1.3), rtol=1e-6)


def test_functions_and_other_formats_are_refused_without_leaving_a_file(tmp_path):
    system = imor.ParametricSystem([[0]], [[-1]], {lambda mu: mu["a"]: [1]}, parameters={"a": (1, 2)})
    for model in (system, system.reduce()):
        with pytest.raises(imor.InputError, match="write it as an expression"):
            model.save(tmp_path / "model.imor")
    with pytest.raises(imor.FileFormatError, match=r"only a \.imor file"):
        chain(4).save(tmp_path / "model.sp")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("coefficients", lambda texts: text_array(["print(h)", *texts[1:]])),
        ("coefficients", lambda texts: text_array(["g", *texts[1:]])),
        ("coefficients", lambda texts: texts[1:]),
        ("blocks", lambda blocks: blocks + 5),
        ("blocks", lambda blocks: blocks[:0]),
        ("blocks/1/Q", lambda Q: Q[:, :, :0]),
        ("blocks/0/G", lambda G: G + 1),
        ("H", lambda H: H * np.nan),
        ("parameters/ranges", lambda ranges: ranges[:, ::-1]),
        ("input_names", lambda names: names[:0]),
    ],
)
def test_damaged_entries_are_refused(name, change, tmp_path):
    entries = parse_container(SAVED.read_bytes(), "")
    with open(tmp_path / "model.imor", "wb") as stream:
        write_container(stream, {**entries, name: change(entries[name])})
    with pytest.raises(imor.FileFormatError, match="damaged"):
        imor.load(tmp_path / "model.imor")
