import dataclasses
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from small_models import REPORT, VERSION_1, encode, passive, patched, two_port

import imor
from imor.io.native.container import write_container
from imor.io.native.files import model_entries, parse_native, read_native
from imor.io.native.linear_models import pack_report
from imor.io.native.plain_values import pack_value


def assert_same(found, wanted):
    for name in ("E", "A", "B", "C", "polynomial"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name), strict=True)
    for name in ("input_names", "output_names", "ports", "report"):
        assert getattr(found, name) == getattr(wanted, name)


def test_a_file_of_version_1_opens_whole():
    assert_same(read_native(VERSION_1), two_port())


@pytest.mark.parametrize("model", [two_port(), passive(7, 3, degree=2), passive(0, 2)], ids=repr)
def test_a_reduced_model_comes_back_bit_for_bit(model, tmp_path):
    model.save(tmp_path / "modèle 1.IMOR")
    assert_same(read_native(tmp_path / "modèle 1.IMOR"), model)


def test_a_sparse_system_comes_back_bit_for_bit(tmp_path):
    E = sp.diags_array([1.0, 0.0, 3.0])
    system = imor.DescriptorSystem(E, -np.eye(3), np.eye(3, 2), [0, 1, 2], [4, 5], state_names=["a", "", "ü"])
    system.save(tmp_path / "full.imor")
    loaded = read_native(tmp_path / "full.imor")
    for name in "EABC":
        assert (getattr(loaded, name) != getattr(system, name)).nnz == 0
    assert loaded.D.tolist() == [[4, 5]]
    assert loaded.state_names == ("a", "", "ü")


def test_numpy_values_in_a_report_are_kept():
    details = {"values": np.array([[1.0, 2.0]]), "count": np.int64(3), "list": [np.float64(1), 2.0]}
    model = imor.ReducedModel(None, [[-1]], [1], [1], report=replace(REPORT, details=details))
    found = parse_native(encode(model_entries(model)), "x").report.details
    assert (found["values"].tolist(), found["count"], found["list"]) == ([[1, 2]], 3, [1, 2])


def test_entries_and_types_from_a_later_release_are_skipped():
    content = encode({"later": [1.0, 2.0], "report/later": "x"} | model_entries(two_port()))
    assert_same(parse_native(patched(content, 28, "<H", 99), "x"), two_port())


def test_a_newer_version_or_kind_asks_for_an_upgrade():
    with pytest.raises(imor.FileFormatError, match="version 3.*upgrade"):
        parse_native(patched(VERSION_1.read_bytes(), 8, "<I", 3), "x")
    with pytest.raises(imor.FileFormatError, match="'neural': upgrade"):
        parse_native(encode({"kind": "neural"}), "x")


def test_every_truncation_and_every_changed_byte_is_noticed():
    content = VERSION_1.read_bytes()
    for k in range(len(content)):
        for damaged in (content[:k], content[:k] + bytes([content[k] ^ 0x10]) + content[k + 1 :]):
            with pytest.raises(imor.FileFormatError, match="damaged|not a .imor file"):
                parse_native(damaged, "x")


def test_a_copy_in_text_mode_is_named():
    with pytest.raises(imor.FileFormatError, match="copied as text"):
        parse_native(VERSION_1.read_bytes().replace(b"\r\n", b"\n"), "x")


@pytest.mark.parametrize(
    ("offset", "layout", "value"),
    [(12, "<I", 2**32 - 1), (12, "<I", 1), (24, "<I", 2**32 - 1), (30, "<H", 9), (32, "<Q", 2**64 - 1)],
)
def test_sizes_in_the_file_are_not_trusted(offset, layout, value):
    with pytest.raises(imor.FileFormatError, match="damaged"):
        parse_native(patched(VERSION_1.read_bytes(), offset, layout, value), "x")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": np.eye(3)}, "'A' has the shape"),
        ({"A": "text"}, "'A' must hold real numbers"),
        ({"A": np.full((2, 2), np.nan)}, "NaN"),
        ({"B": np.zeros((0, 2**40))}, "impossible shape"),
        ({"E": np.zeros((2, 2))}, "nonsingular"),
        ({"polynomial": np.zeros((0, 2, 2))}, "polynomial part is empty"),
        ({"ports/form": ["impedance", "other"]}, "form must be"),
        ({"report/band_hz": "wide"}, "report is malformed"),
        (pack_value("report/band_hz", {"low": 1.0}), "report is malformed"),
        ({"report/shifts": 2**62, "report/shifts/form": "list"}, "missing"),
    ],
)
def test_entries_that_do_not_fit_are_named(change, cause):
    with pytest.raises(imor.FileFormatError, match=cause):
        parse_native(encode(model_entries(two_port()) | change), "x")


@pytest.mark.parametrize("change", [{"A/indices": [0, 2]}, {"A/indptr": [0, 3, 2]}, {"B/indices": [-1, 0]}])
def test_sparse_indices_are_checked(change):
    entries = model_entries(imor.DescriptorSystem(None, -np.eye(2), [1, 1]))
    with pytest.raises(imor.FileFormatError, match="index out of range"):
        parse_native(encode(entries | change), "x")


@pytest.mark.parametrize(("field", "value"), [("method", 3), ("band_hz", (1j, 2.0)), ("tol", 1j)])
def test_a_report_with_a_field_of_the_wrong_type(tmp_path, field, value):
    rom = imor.reduce(imor.models.rlc_ladder(3), band_hz=(0.1, 1))
    entries = model_entries(rom) | pack_report(dataclasses.replace(rom.report, **{field: value}))
    with open(tmp_path / "a.imor", "wb") as stream:
        write_container(stream, entries)
    with pytest.raises(imor.FileFormatError, match="its report is malformed"):
        imor.load(tmp_path / "a.imor")


@pytest.mark.parametrize(("kind", "numbers"), [("pulse", [0.0, 1, 0, -1, 1]), ("pwl", [2.0, 0, 1, 1])])
def test_a_source_whose_times_run_backwards_is_refused_on_loading(kind, numbers, tmp_path):
    entries = model_entries(imor.load(Path(__file__).with_name("version2.imor")))
    entries["sources/kinds"] = np.array([kind, *entries["sources/kinds"][1:]])
    entries["sources/numbers/0"] = np.array(numbers)
    with (tmp_path / "rom.imor").open("wb") as file:
        write_container(file, entries)
    with pytest.raises(imor.FileFormatError, match="damaged: one of its sources is no waveform"):
        imor.load(tmp_path / "rom.imor")
