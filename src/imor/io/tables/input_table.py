"""Tables of input waveforms, read from CSV as spreadsheets and instruments save it."""

import csv
import difflib
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imor._encodings import decode
from imor._errors import FileFormatError, InputError, warn
from imor._files import PathLike, read_bytes
from imor._types import Array
from imor.circuits.names import listed
from imor.simulation.waveforms import PWL

#: In order of preference. A blank stands for any run of white space.
_SEPARATORS = ";\t|, "
#: A spreadsheet writes its errors as #N/A, #DIV/0! or ####, which are no remarks.
_COMMENT = re.compile(r"#(?![A-Z][^ ]*[!?]$|N/[AVD]$|NV$|#+$)|[*%]|//")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: Fixed spaces, the minus sign and the micro sign become their plain twins; a space of no width goes.
_LOOKALIKES = str.maketrans("\u00a0\u2009\u202f\u2212\u00b5", "   -μ", "\u200b")
_POWERS = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "meg": 6, "g": 9}
_PREFIX = r"(?P<prefix>(?i:meg|[fpnuμkg])|m|)"
_UNIT = rf"{_PREFIX}(?i:s|secs?|seconds?|v|volts?|a|amps?)"
_UNIT_CELL = re.compile(rf"[(\[]?{_UNIT}[)\]]?")
_NAME_AND_UNIT = re.compile(rf"(?P<name>.+?)(?:\s*[(\[/_]\s*|\s+in\s+|,?\s+){_UNIT}\s*[)\]]?")
_BRACKETED = re.compile(r".*(?:\s\((.+)\)|\s\[(.+)\])|(?i:time|t)\s*[(\[/]\s*(.+?)[)\]]?")
_TIME_NAMES = ("time", "t")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+]?[.,]?\d")


def _number_pattern(point: str, comma: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{comma} '’]\d{{3}})+(?![\deE]|[{point}]\d*[eE])|\d+"
    digits = rf"(?:{whole})(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(
        rf"(?P<digits>[-+]?(?:{digits}))(?:[eE](?P<power>[-+]?\d{{1,4}}))? ?{_PREFIX}(?i:[sva]?)"
    )


#: The decimal mark → the form of a number, which may use the other mark between thousands.
_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_Row = tuple[int, list[str]]


class _Heading(NamedTuple):
    """The text above a column; and the name and the power of ten in it, if it ends in a unit."""

    text: str
    name: str
    power: int = 0


@dataclass(frozen=True)
class WaveformTable:
    """Times in seconds, and a column of numbers for each input. A file need not have `headings`."""

    path: PathLike
    headings: tuple[_Heading, ...]
    times: Array
    numbers: Array

    @property
    def names(self) -> list[str]:
        """What the headings may name: each with and without what looks like a unit."""
        return [name for heading in self.headings for name in (heading.text, heading.name)]

    def waveforms(self, inputs: Sequence[str]) -> dict[int, PWL]:
        """The waveform of each input that the table drives: by name, or else by position."""
        number_of = {_folded(name): k for k, name in enumerate(inputs)} | {n: k for k, n in enumerate(inputs)}
        # The name of an input may end like a unit.
        headings = [_Heading(h.text, h.text) if _folded(h.text) in number_of else h for h in self.headings]
        values = self.numbers / ([10.0**-heading.power for heading in headings] or 1)
        driven = self._match([heading.name for heading in headings], inputs, number_of)
        return {k: PWL(self.times, column) for k, column in zip(driven, values.T, strict=True)}

    def _match(self, names: Sequence[str], inputs: Sequence[str], number_of: dict[str, int]) -> list[int]:
        found = [number_of.get(name, number_of.get(_folded(name), -1)) for name in names]
        for column, k in enumerate(found):
            if k >= 0 and k in found[:column]:
                raise InputError(f"{self.path}: two columns drive the input {inputs[k]}")
        if found and min(found) >= 0:
            return found
        if self.numbers.shape[1] == len(inputs) and all(k in (-1, j) for j, k in enumerate(found)):
            if -1 in found:
                pairs = [f"{name} drives {inputs[j]}" for j, name in enumerate(names) if found[j] < 0]
                warn(f"{self.path}: a heading that names no input counts by its place: {listed(pairs)}")
            return list(range(len(inputs)))
        if not found:
            raise InputError(
                f"{self.path}: has {self.numbers.shape[1]} columns after the time, but the model has "
                f"{len(inputs)} inputs: add a header row that names the inputs to drive ({listed(inputs)})"
            )
        unknown = names[found.index(-1)]
        near = difflib.get_close_matches(_folded(unknown), list(number_of), n=1)
        advice = f"did you mean {inputs[number_of[near[0]]]}?" if near else f"the inputs are {listed(inputs)}"
        raise InputError(f"{self.path}: the column {unknown!r} names no input of the model; {advice}")


def read_waveform_table(path: PathLike, decimal: str | None = None) -> WaveformTable:
    """A table whose first column, or the one called time, holds the times. `decimal` is "." or ","."""
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS):
        raise FileFormatError(f"{path}: is a workbook; save the sheet as CSV")
    text = decode(data, path).translate(_LOOKALIKES)
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    separator = _separator(path, lines)
    rows = list(_rows(path, lines, separator))
    first = _first_row([cells for _, cells in rows])
    header, body = _header(rows[:first], rows[first][1]), rows[first:]
    body = [row for row in body if not _is_comment(row[1]) and row[1] != header]
    header, body = _without_remarks(path, header, body)
    used = _used_columns(path, header, body, separator)
    body = [(line, [cells[j] for j in used]) for line, cells in body]
    headings = [_heading(path, header[j]) for j in used if header]
    _check_units_once(path, headings, body)
    return _table(path, headings, _values(path, body, decimal, separator), body)


def _rows(path: PathLike, lines: Sequence[tuple[int, str]], separator: str) -> Iterator[_Row]:
    """The cells of each line that has any, less the empty ones at its end."""
    for number, line in lines:
        try:
            if '"' in line:
                cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
            else:
                cells = line.split(None if separator == " " else separator)
        except csv.Error as error:
            raise FileFormatError(f"{path}:{number}: {error}") from None
        cells = [cell[cell.startswith(("'", "=")) :].strip('"') for cell in map(str.strip, cells)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _is_data(cells: Sequence[str]) -> bool:
    """Whether a row begins with a number and holds another: a title may begin with a digit, too."""
    filled = [cell for cell in cells if cell]
    return len(cells) > 1 and _is_number(filled[0]) and (len(filled) == 1 or any(map(_begins, filled[1:])))


def _first_row(rows: Sequence[Sequence[str]]) -> int:
    """Where the data begins. A faulty row at its top is part of it, and must not pass for the header."""
    first = next(k for k, cells in enumerate(rows) if _is_data(cells))
    width = len(rows[first])
    while first:
        cells, above = rows[first - 1], rows[first - 2] if first > 1 else ()
        headed = (
            len(above) == width and above[0].lower().startswith("t") and not cells[0].lower().startswith("t")
        )
        if not (_is_number(next(filter(None, cells))) or (headed and any(map(_is_number, cells)))):
            break
        first -= 1
    return first


def _is_comment(cells: Sequence[str]) -> bool:
    return bool(_COMMENT.match(cells[0])) or (len(cells) == 1 and cells[0].startswith("#"))


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def _begins(cell: str) -> bool:
    return bool(_STARTS_LIKE_A_NUMBER.match(cell))


def _separator(path: PathLike, lines: Sequence[tuple[int, str]]) -> str:
    """The one that cuts the most lines into numbers alone."""
    sample = [*lines[:100], *lines[100:][-100:]]

    def score(separator: str) -> tuple[int, int]:
        rows = [cells for _, cells in _rows(path, sample, separator) if _is_data(cells)]
        return sum(all(map(_is_number, filter(None, cells))) for cells in rows), len(rows)

    best = max(_SEPARATORS, key=score)
    if not score(best)[1]:
        raise FileFormatError(
            f"{path}: holds no table of waveforms: each row needs a time in seconds, "
            "then a number for each input"
        )
    return best


def _header(rows: Sequence[_Row], data: Sequence[str]) -> list[str]:
    """The last row above the data that is no title or remark, with a row of units below it joined on."""
    wide = [cells for _, cells in rows if sum(map(bool, cells)) > 1]
    for cells in wide:
        if _is_comment(cells):  # numpy.savetxt writes the header as a comment
            bare = [cells[0].lstrip("#*%/ "), *cells[1:]]
            bare = bare if bare[0] else bare[1:]
            cells[:] = bare if len(bare) == len(data) else []
    wide = [cells for cells in wide if cells]
    if len(wide) > 1 and all(_UNIT_CELL.fullmatch(cell) for cell in wide[-1] if cell.strip("-")):
        pairs = itertools.zip_longest(wide[-2], wide[-1], fillvalue="")
        return [f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs]
    return wide[-1] if wide else []


def _without_remarks(path: PathLike, header: list[str], body: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Blank each column after the first that has a heading and words, but never a number."""
    for j in range(1, len(header)):
        filled = (cells[j] for _, cells in body if j < len(cells) and cells[j])
        words = next(filled, "")[:1].isalpha() and all(text[0].isalpha() for text in filled)
        if header[j] and words:
            warn(f"{path}: the column {header[j]!r} holds no numbers and is left out")
            for cells in (header, *(cells for _, cells in body if j < len(cells))):
                cells[j] = ""
    return header, body


def _used_columns(path: PathLike, header: Sequence[str], body: Sequence[_Row], separator: str) -> list[int]:
    """The columns that hold numbers. Each row must fill them all."""
    width = len(header) or len(body[0][1])
    used = [j for j, cell in enumerate(header or body[0][1]) if cell]
    used = sorted({*used, *(j for j, cell in enumerate(body[0][1][:width]) if cell)})
    for line, cells in body:
        if (count := sum(map(bool, cells))) > len(used) or len(cells) > width:
            cause = ": a decimal comma needs semicolons between the columns" if separator == "," else ""
            raise FileFormatError(
                f"{path}:{line}: has {count} values, but the table has {len(used)} columns{cause}"
            )
        if len(cells) == 1 and not _is_number(cells[0]):
            raise FileFormatError(f"{path}:{line}: {cells[0][:40]!r} is no row of numbers; delete the line")
        for j in used:
            if j >= len(cells) or not cells[j]:
                column = header[j] if header and header[j] else j + 1
                raise FileFormatError(f"{path}:{line}: column {column} is empty; fill it, or delete the row")
    return used


def _values(path: PathLike, body: Sequence[_Row], decimal: str | None, separator: str) -> Array:
    """The numbers, under the decimal mark that fits them all."""
    readings = {}
    for mark in decimal or ".,":
        readings[mark] = np.array([[_number(cell, mark) for cell in cells] for _, cells in body])
        if separator in ", " and not np.isnan(readings[mark]).any() and not _holds_comma(body):
            break
    valid = [values for values in readings.values() if not np.isnan(values).any()]
    if not valid:
        raise _unreadable(path, body, readings)
    if len(valid) == 2 and (differs := valid[0] != valid[1]).any():
        i, j = np.argwhere(differs)[0]
        raise FileFormatError(
            f"{path}:{body[i][0]}: {body[i][1][j]} may mean {valid[0][i, j]:g} or {valid[1][i, j]:g}, and no "
            "other number tells which: pass --decimal point or --decimal comma"
        )
    return valid[0]


def _holds_comma(body: Sequence[_Row]) -> bool:
    return any("," in cell for _, cells in body for cell in cells)


def _number(cell: str, mark: str) -> float:
    """NaN for what is not a finite number."""
    if not (match := _NUMBERS[mark].fullmatch(cell)):
        return math.nan
    digits = match["digits"].translate(_PLAIN[mark])
    value = float(f"{digits}e{int(match['power'] or 0) + _POWERS[match['prefix'].lower()]}")
    return value if math.isfinite(value) else math.nan


def _unreadable(path: PathLike, body: Sequence[_Row], readings: dict[str, Array]) -> FileFormatError:
    never = np.logical_and.reduce([np.isnan(values) for values in readings.values()])
    if never.any():
        i, j = np.argwhere(never)[0]
        cell = body[i][1][j]
        cause = "is not a finite number"
        if re.fullmatch(r".*\d ?M[sSvVaA]?", cell):
            cause = "is ambiguous, since M is milli to SPICE and mega elsewhere: write m or meg"
        elif len(readings) == 1 and _is_number(cell):
            cause = "does not have the decimal mark that --decimal names"
        return FileFormatError(f"{path}:{body[i][0]}: {cell[:40]!r} {cause}")
    (i, j), (k, l) = (np.argwhere(np.isnan(values))[0] for values in readings.values())
    return FileFormatError(
        f"{path}:{body[i][0]}: {body[i][1][j]} has a decimal comma, but {body[k][1][l]} on line {body[k][0]} "
        "has a decimal point: use one of them throughout"
    )


def _heading(path: PathLike, cell: str) -> _Heading:
    cell = " ".join(cell.split())
    if (match := _NAME_AND_UNIT.fullmatch(cell)) and not _is_a_name(cell, match):
        return _Heading(cell, match["name"], _POWERS[match["prefix"].lower()])
    if match := _BRACKETED.fullmatch(cell):
        unit = next(filter(None, match.groups()))
        if re.match(r"(?i)(time|t)\b", cell) or re.fullmatch("M[sSvVaA]", unit):
            raise FileFormatError(
                f"{path}: the unit of {cell!r} is not understood: use s, ms, us, ns, V, mA, ..."
            )
    return _Heading(cell, cell)


def _is_a_name(cell: str, match: re.Match[str]) -> bool:
    """v(a) and node_a are names, though they end like "load (A)" and "time_ns"."""
    joined = cell[match.end("name")] in "(_/"
    return (
        joined and match["name"].lower() not in _TIME_NAMES and (cell[-1] != ")" or len(match["name"]) == 1)
    )


def _check_units_once(path: PathLike, headings: Sequence[_Heading], body: Sequence[_Row]) -> None:
    for j, (_, name, power) in enumerate(headings):
        for line, cells in body if power else ():
            if cells[j][-1].isalpha():
                raise FileFormatError(f"{path}:{line}: {cells[j]} has a unit, and so has its column {name}")


def _table(
    path: PathLike, headings: Sequence[_Heading], values: Array, body: Sequence[_Row]
) -> WaveformTable:
    names = [heading.name.lower() for heading in headings]
    time = next((names.index(name) for name in _TIME_NAMES if name in names), 0)
    # Before a named time column, one with no name holds row numbers.
    others = [j for j in range(values.shape[1]) if j > time or (j < time and names[j])]
    times = values[:, time] / (10.0 ** -headings[time].power if headings else 1)
    if (backward := np.diff(times) < 0).any():
        line, cells = body[int(backward.argmax()) + 1]
        raise FileFormatError(f"{path}:{line}: the time {cells[time]} is earlier than the one above it")
    if times[0] == times[-1] or not others:
        raise FileFormatError(f"{path}: needs two or more different times, and a column for each input")
    return WaveformTable(path, tuple(headings[j] for j in others if headings), times, values[:, others])


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
