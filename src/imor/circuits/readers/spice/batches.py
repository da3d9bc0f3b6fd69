"""Element cards in batches of one form, so that only one card of each batch is read word by word."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from imor._errors import InputError
from imor._types import Array
from imor.circuits.names import suggestion
from imor.circuits.readers.spice.cards import Cards
from imor.circuits.readers.spice.definitions import Definition, with_branches
from imor.circuits.readers.spice.fields import MARKERS, PUNCTUATION, assignments, items, unwrapped

#: Ends the refusal of a device that imor can only carry.
SHRINK_ADVICE = " (`imor shrink` reduces the parasitics and keeps such devices)"
_WAVEFORMS = {"pulse": "pulse", "pu": "pulse", "pwl": "pwl", "sin": "sin", "sine": "sin", "exp": "exp"}
_ARGUMENT_COUNTS = {"pulse": range(2, 9), "sin": range(2, 8), "exp": range(2, 7)}
_OTHER_WAVEFORMS = ("sffm", "am", "trnoise", "trrandom", "pat", "lfsr", "pl", "file", "repeat", "external")
_SOURCE_WORDS = ("dc", "ac", "distof1", "distof2", "r", "td", "portnum", "z0", *_WAVEFORMS, *_OTHER_WAVEFORMS)
#: What LTspice writes for a source without a value.
_EMPTY = '""'
_CONTROL_WORDS = ("vcvs", "vccs", "ccvs", "cccs")
_BEHAVIOURS = (
    "poly",
    "value",
    "table",
    "laplace",
    "pole",
    "freq",
    "foster",
    "pwl",
    "vol",
    "cur",
    "delay",
    "vcr",
    "vccap",
    "opamp",
    "transformer",
)
_KEYWORDS = (*PUNCTUATION, *MARKERS, *_SOURCE_WORDS, *_CONTROL_WORDS, *_BEHAVIOURS, "/", "noiseless", _EMPTY)
_THERMAL = ("tc", "tc1", "tc2", "tce", "temp", "dtemp")
#: The parameters of each device, besides its value.
_PARAMETERS = {
    "R": ("m", "scale", "ac", "l", "w", *_THERMAL),
    "C": ("m", "scale", "ic", "l", "w", "rser", "lser", "rpar", "cpar", *_THERMAL),
    "L": ("m", "scale", "ic", "rser", "r", "rpar", "cpar", *_THERMAL),
    "V": ("m", "r", "td", "rser", "cpar"),
    "I": ("m", "r", "td"),
    "P": ("r", "td", "port", "portnum", "z0"),
    **dict.fromkeys("EFGH", ("m", "scale")),
    "K": (),
}
#: Geometry beside a value, noise settings, and ratings, such as those that LTspice copies from its catalogue.
_REMARKS = ("l", "w", "noise", "noisy", "bv_max", "tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type")
_UNSUPPORTED = {
    "A": "a code model or special function",
    "B": "a behavioural source",
    "D": "a diode",
    "J": "a JFET",
    "M": "a MOSFET",
    "O": "a lossy transmission line",
    "Q": "a bipolar transistor",
    "S": "a switch or an S-parameter block",
    "T": "a transmission line",
    "U": "a distributed line or a digital device",
    "W": "a switch or a transmission line",
    "Z": "a MESFET",
}


@dataclass
class Form:
    """Where things stand on a card. The main value is `fields["value"]`."""

    kind: str
    nodes: list[int] = field(default_factory=list)
    fields: dict[str, range] = field(default_factory=dict)
    #: The subcircuit of an X card, the inductors of a K card, the source of an F or H card, or a model.
    names: list[int] = field(default_factory=list)
    waveform: str = ""
    arguments: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Batch:
    """Row k of `tokens` is the card `cards[k]`."""

    form: Form
    cards: Array
    tokens: Array

    def part(self, rows: Array) -> "Batch":
        """Some of the cards."""
        return Batch(self.form, self.cards[rows], self.tokens[rows])

    def field(self, name: str) -> Array:
        """The tokens of a field."""
        span = self.form.fields[name]
        return self.tokens[:, span.start : span.stop]


class Sorter:
    """Two cards have one form if they differ only in words that are no keyword, key, model or subcircuit."""

    def __init__(self, cards: Cards, definitions: Sequence[Definition]) -> None:
        self.cards = cards
        named = [
            name for d in with_branches(definitions) for name in (*d.subcircuits.maps[0], *d.models.maps[0])
        ]
        self._telling = np.zeros(len(cards.words), bool)
        self._telling[named + cards.words.present(_KEYWORDS)] = True

    def batches(self, definition: Definition, elements: Array) -> list[Batch]:
        """The batches of some element cards, in the order of their first cards."""
        cards, found = self.cards, []
        shapes = cards.lengths(elements) * 256 + cards.initials(elements)
        for members in _groups(shapes[None]):
            alike = elements[members]
            windows = np.lib.stride_tricks.sliding_window_view(cards.tokens, shapes[members[0]] // 256)
            tokens = windows[cards.starts[alike]]
            for rows in _groups(self._signatures(tokens)):
                found.append((alike, tokens) if len(rows) == len(alike) else (alike[rows], tokens[rows]))
        found.sort(key=lambda batch: batch[0][0])
        return [Batch(self._form(definition, alike[0]), alike, tokens) for alike, tokens in found]

    def _signatures(self, tokens: Array) -> Array:
        """One row for each column that holds a telling word."""
        telling = self._telling[tokens]
        if not telling.any():
            return tokens.T[:0]
        telling[:, :-1] |= tokens[:, 1:] == self.cards.words.find("=")
        columns = np.flatnonzero(telling[:, 1:].any(axis=0)) + 1
        return np.where(telling[:, columns], tokens[:, columns], -1).T

    def _form(self, definition: Definition, card: int) -> Form:
        words = [word.lower() for word in self.cards.spell(card)]
        models = [token in definition.models for token in self.cards.row(card).tolist()]
        with self.cards.blame(card):
            return _read_form(words, models)


def _groups(keys: Array) -> Iterator[Array]:
    """The positions of the equal columns of a matrix, each group in order."""
    count = keys.shape[1]
    keys = keys[(keys != keys[:, :1]).any(axis=1)]
    if not len(keys):
        yield from [np.arange(count)] if count else []
        return
    order = np.lexsort(keys.astype(np.uint16) if keys.min() >= 0 and keys.max() < 2**16 else keys)
    ordered = keys[:, order]
    yield from np.split(order, np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(axis=0)) + 1)


def _read_form(words: list[str], models: list[bool]) -> Form:
    kind = words[0][0].upper()
    if kind == "X":
        return _instance(unwrapped(words))
    if kind not in _PARAMETERS:
        what = f"this is {_UNSUPPORTED[kind]}" if kind in _UNSUPPORTED else "this is not a known device"
        raise InputError(
            f"{what}; imor reads the linear elements R, C, L, K, V, I, E, F, G, H, P and X{SHRINK_ADVICE}"
        )
    if kind in ("R", "C", "L"):
        form = _passive(Form(kind), words, models)
    elif kind == "K" and len(words) > 3 and models[-1] and words[-2] != "=":
        raise InputError(f"the core {words[-1]} is nonlinear; imor reads linear elements only")
    else:
        form = (_coupling if kind == "K" else _source if kind in "VIP" else _controlled)(Form(kind), words)
    known = _PARAMETERS[form.kind]
    for name in form.fields:
        if name not in (*known, "value", "ac magnitude", "ac phase"):
            raise InputError(f"the parameter {name}= is not supported{suggestion(name, known)}")
    return form


def _take_nodes(form: Form, words: list[str], at: int) -> int:
    """Note the positions of a pair of nodes, which may be in brackets, and give the next position."""
    bracket = words[at : at + 1] == ["("]
    at += bracket
    for _ in range(2):
        at += words[at : at + 1] == [","]
        if at >= len(words) or words[at] in PUNCTUATION or words[at + 1 : at + 2] == ["="]:
            raise InputError(f"needs {'four' if form.kind in 'EG' else 'two'} nodes")
        form.nodes.append(at)
        at += 1
    return at + (bracket and words[at : at + 1] == [")"])


def _set_value(form: Form, span: range, *keys: str) -> None:
    """The value stands by itself or after one of the keys."""
    spans = [span for span in (span, *(form.fields.pop(key, None) for key in (*keys, "value"))) if span]
    if len(spans) > 1:
        raise InputError("has two values, or names a model that no .model card defines")
    if spans:
        form.fields["value"] = spans[0]
    elif not (form.kind in "RCL" and form.names):
        raise InputError("has no value")


def _passive(form: Form, words: list[str], models: list[bool]) -> Form:
    words = words[:-1] if words[-1] == "noiseless" and len(words) > 4 else words
    span, fields = assignments(words, _take_nodes(form, words, 1))
    own = form.kind.lower()
    form.fields = {name: value for name, value in fields.items() if name == own or name not in _REMARKS}
    if span and models[span[0]]:
        form.names, span = [span[0]], span[1:]
    elif span and models[span[-1]]:
        form.names, span = [span[-1]], span[:-1]
    if "q" in fields or "flux" in fields or (span and words[span[0]] == "poly"):
        raise InputError(f"is nonlinear; imor reads linear elements only{SHRINK_ADVICE}")
    _set_value(form, span, own, {"R": "resistance", "C": "capacitance", "L": "inductance"}[form.kind])
    if "value" not in form.fields and form.kind != "L":
        form.fields |= {name: fields[name] for name in "lw" if name in fields}
    if "tc" in form.fields:
        coefficients = items(words, form.fields.pop("tc"))
        if len(coefficients) > 2:
            raise InputError("tc= takes one or two coefficients; put an expression in braces")
        form.fields |= {
            name: range(at, at + 1) for name, at in zip(("tc1", "tc2"), coefficients, strict=False)
        }
    return form


def _coupling(form: Form, words: list[str]) -> Form:
    span, form.fields = assignments(words, 1)
    names = items(words, span)
    if not form.fields and names:
        names, form.fields["value"] = names[:-1], range(names[-1], names[-1] + 1)
    if len(names) < 2:
        raise InputError("needs at least two inductors and a coupling factor")
    _set_value(form, range(0), "k", "coefficient")
    form.names = names
    return form


def _controlled(form: Form, words: list[str]) -> Form:
    at = _take_nodes(form, words, 1)
    plain = 3 if form.kind in "EG" else 2  # a node may have the name of a keyword, so count the words
    count = (words.index("=") - 1 if "=" in words else len(words)) - at
    if count > plain and words[at] in _CONTROL_WORDS:
        at, count = at + 1, count - 1
    if at < len(words) and words[at] in _BEHAVIOURS and count != plain:
        raise InputError(
            f"a {words[at].upper()} source is not supported; imor reads a constant gain only{SHRINK_ADVICE}"
        )
    if form.kind in "EG":
        at = _take_nodes(form, words, at)
    elif at < len(words) and words[at] not in PUNCTUATION:
        form.names, at = [at], at + 1
    else:
        raise InputError("needs the name of the voltage source that carries its controlling current")
    span, form.fields = assignments(words, at)
    _set_value(form, span, "gain")
    return form


def _source(form: Form, words: list[str]) -> Form:
    start = _take_nodes(form, words, 1)
    marks = [
        at for at in range(start, len(words)) if words[at] in _SOURCE_WORDS or words[at + 1 : at + 2] == ["="]
    ]
    sections = [("dc", range(start, marks[0] if marks else len(words)))]
    sections += [
        (words[at], range(at + 1, stop)) for at, stop in zip(marks, [*marks[1:], len(words)], strict=False)
    ]
    for name, span in sections:
        _source_section(form, words, name, span)
    count, allowed = len(form.arguments), _ARGUMENT_COUNTS.get(form.waveform)
    if allowed and count not in allowed:
        raise InputError(f"{form.waveform.upper()} takes {allowed[0]} to {allowed[-1]} values, not {count}")
    if form.waveform == "pwl" and (count % 2 or not count):
        raise InputError(f"PWL takes pairs of a time and a value, not {count} numbers")
    if form.kind == "V" and "portnum" in form.fields:
        form.kind = "P"
    if form.waveform != "pwl" and (option := next((key for key in ("r", "td") if key in form.fields), None)):
        raise InputError(f"{option}= belongs to a PWL waveform")
    return form


def _source_section(form: Form, words: list[str], name: str, span: range) -> None:
    """A keyword and what follows it."""
    found = [at for at in items(words, span) if words[at] != _EMPTY]
    singles = [range(at, at + 1) for at in found]
    if name in _OTHER_WAVEFORMS:
        raise InputError(
            f"{name.upper()} is not supported; imor reads DC, AC, PULSE, PWL, SIN and EXP sources"
        )
    if name in _WAVEFORMS:
        if form.waveform:
            raise InputError("has two waveforms")
        if name != "pwl" and found and ")" in words[span.start : found[-1]]:
            raise InputError(f"a value follows the bracket of {name.upper()}; put an expression in braces")
        form.waveform, form.arguments = _WAVEFORMS[name], found
    elif name == "dc" and found:
        if "value" in form.fields:
            raise InputError("has two DC values")
        first = span.start + (words[span.start] == "=")
        form.fields["value"] = range(first, span.stop - (words[span.stop - 1] == ","))
    elif name == "ac" and len(found) <= 2:
        form.fields |= {
            "ac magnitude": range(0),
            **dict(zip(("ac magnitude", "ac phase"), singles, strict=False)),
        }
    elif name not in ("dc", "distof1", "distof2"):
        if len(found) > 1 or not (found or name == "r"):
            raise InputError(f"{name.upper()} is followed by {len(found)} values")
        form.fields[name] = singles[0] if found else range(0)


def _instance(words: list[str]) -> Form:
    span, fields = assignments(words, 1)
    names = items(words, span)
    if not names:
        raise InputError("names no subcircuit")
    return Form("X", [at for at in names[:-1] if words[at] != "/"], fields, names[-1:])
