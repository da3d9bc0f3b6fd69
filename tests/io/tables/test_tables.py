"""Waveform tables as people save them, and results as spreadsheets read them."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imor
from imor.io.tables.input_table import read_waveform_table
from imor.io.tables.result_table import write_csv

TIMES, VALUES = [0, 1.5e-3, 2e-3], [[0, -1], [0.25, 1234.5], [1, 2]]
PLAIN = "time,v(a),Zuführung\n0,0,-1\n1.5e-3,0.25,1234.5\n0.002,1,2\n"
SAVED = {
    "plain": PLAIN,
    "no last newline": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "blanks": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and blanks": PLAIN.replace(",", " ").replace(".", ","),
    "thousands": "sep=;\ntime;v(a);Zuführung\n0;0;\u22121\n1,50E-03;0,25;1.234,5\n0,002;1;2\n",
    "quoted": '"time","v(a)","Zuführung"\n0,0,-1\n"0,0015","0,25","1\u00a0234,5"\n"0,002",1,2\n',
    "title and empty cells": "2 loads, as measured,,,\n,,,\n" + PLAIN.replace("\n", ",\n\n") + ",,,\n",
    "empty first column": "".join(f",{line}\n" for line in PLAIN.split()),
    "comments": "# made by numpy\n# " + PLAIN + "# end\n",
    "row numbers": ",time,v(a),Zuführung\n0,0,0,-1\n1,1.5e-3,0.25,1234.5\n2,0.002,1,2\n",
    "time last": "v(a),Zuführung,Time\n0,-1,0\n0.25,1234.5,1.5e-3\n1,2,0.002\n",
    "units in the header": "Time (ms),v(a) [mV],Zuführung (A)\n0,0,-1\n1.5,250,1234.5\n2,1000,2\n",
    "a row of units": "t,v(a),Zuführung\nµs,V,A\n0,0,-1\n1500,0.25,1234.5\n2000,1,2\n",
    "suffixes": "time,v(a),Zuführung\n0,0,-1\n1.5ms,250m,1.2345k\n2000 us,1V,2\n",
}


def read(tmp_path, text, encoding="utf-8", **options):
    path = tmp_path / "entrée 1.csv"
    path.write_bytes(text.encode(encoding))
    return read_waveform_table(path, **options)


def check(table):
    found = table.waveforms(["idle", "v(a)", "Zuführung"])
    assert_allclose(table.times, TIMES, rtol=1e-15)
    assert_allclose(np.column_stack([found[1].values, found[2].values]), VALUES, rtol=1e-15)


@pytest.mark.parametrize("form", SAVED)
def test_every_layout_gives_the_same_table(tmp_path, form):
    check(read(tmp_path, SAVED[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_encoding_gives_the_same_table(tmp_path, encoding):
    check(read(tmp_path, SAVED["decimal commas"].replace("\n", "\r\n"), encoding))


def test_a_column_of_remarks_is_left_out_with_a_warning(tmp_path):
    text = "time,note,v(a),Zuführung\n0,idle,0,-1\n1.5e-3,,0.25,1234.5\n0.002,step 2,1,2\n"
    with pytest.warns(imor.ImorWarning, match="'note' holds no numbers"):
        check(read(tmp_path, text))


def test_a_mark_that_may_part_thousands_is_not_guessed(tmp_path):
    text = "t;a\n0;1,250\n1;2\n"
    with pytest.raises(imor.FileFormatError, match=r":2: 1,250 may mean 1250 or 1.25.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",").numbers[0, 0] == 1.25
    assert read(tmp_path, text, decimal=".").numbers[0, 0] == 1250
    assert read(tmp_path, "t,a\n0,1.250\n1,2\n").numbers[0, 0] == 1.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no table"),
        ("time,a\n", "holds no table"),
        ("time,a\n0,1\n", "two or more different times"),
        ("time,a\n0,0\n0,5,1,5\n", ":3: has 4 values.*decimal comma"),
        ("time;a\n0;0,5\n1;0.5\n", ":2: 0,5 has a decimal comma, but 0.5 on line 3"),
        ("time,a,b\n0,0,1\n1,,2\n", ":3: column a is empty"),
        ("time,a,b\n0,,1\n1,1,2\n", ":2: column a is empty"),
        ("time,a\n0,#N/A\n1,1\n2,2\n", ":2: '#N/A' is not a finite number"),
        ("time,a\n#DIV/0!,5\n1,1\n2,2\n", ":2: '#DIV/0!' is not a finite number"),
        ("time,a\n0,5\n####,1\n2,2\n", ":3: '####' is not a finite number"),
        ("time,a\n0,5\n2,2\nend of data\n", ":4: 'end of data' is no row of numbers"),
        ("time,a\nstart,5\n1,1\n2,2\n", ":2: 'start' is not a finite number"),
        ("time,a\n0,0\n1,1e999\n", ":3: '1e999' is not a finite number"),
        ("time,a\n0,0\n1M,1\n", "write m or meg"),
        ("time,a\n0,0\n1,1\nTotal,1\n", ":4: 'Total'"),
        ("time,a\n1,0\n0,1\n", ":3: the time 0 is earlier"),
        ("time (min),a\n0,0\n1,1\n", "unit of 'time \\(min\\)'"),
        ("time (ms),a\n0,0\n1m,1\n", "has a unit, and so has its column"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(imor.FileFormatError, match=message):
        read(tmp_path, text)


def test_columns_drive_inputs_by_name_or_else_by_position(tmp_path):
    table = read(tmp_path, "time,B,a\n0,1,2\n1,1,2\n")
    assert {k: w(0.5) for k, w in table.waveforms(["a", "c", "b"]).items()} == {2: 1, 0: 2}
    with pytest.warns(imor.ImorWarning, match="by its place: B drives u1, a drives u2"):
        assert {k: w(0.5) for k, w in table.waveforms(["u1", "u2"]).items()} == {0: 1, 1: 2}
    with pytest.raises(imor.InputError, match="'B' names no input.*did you mean b1"):
        table.waveforms(["a", "b1"])
    with pytest.raises(imor.InputError, match="add a header row"):
        read(tmp_path, "0 1\n1 2\n").waveforms(["a", "b"])


def test_a_name_that_ends_like_a_unit_is_still_a_name(tmp_path):
    table = read(tmp_path, "time,load(ma),load_ma,bias(mA)\n0,1,1,1\n1,1,1,1\n")
    found = table.waveforms(["load(ma)", "load_ma", "bias"])
    assert [found[k](0.0) for k in range(3)] == [1, 1, 1e-3]


def test_names_stay_text_and_come_back(tmp_path):
    risky = ["=1+1", "+5V", "-in", "@a", "007", "1e3", "MAR1", "true"]
    safe = ["v(a,b)", 'a"b', "marker", "µ1", "a;=b"]
    path = tmp_path / "out.csv"
    write_csv(path, ["time", *risky, *safe], np.outer([0, 1], np.arange(1, 15) / 7))
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert next(csv.reader(file)) == ["time", *(f"'{name}" for name in risky), *safe]
    assert list(read_waveform_table(path).waveforms(risky + safe)) == list(range(13))
