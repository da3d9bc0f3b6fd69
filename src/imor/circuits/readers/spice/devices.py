"""From a batch of cards to rows of the element tables, for all the instances of its subcircuit at once."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imor._types import Array
from imor.circuits.netlist import Shape, table
from imor.circuits.readers.spice.batches import Batch
from imor.circuits.readers.spice.models import plate_capacitance, read_model, sheet_resistance
from imor.circuits.readers.spice.option_cards import DeckOptions
from imor.circuits.readers.spice.scopes import Scope
from imor.circuits.varied.values import Varied, nominal

_DEFAULT_Z0 = 50.0
#: What Xyce takes for a resistor that has neither a value nor a length.
_XYCE_DEFAULT_OHMS = 1000.0


@dataclass
class Parts:
    """The rows found so far. `leads` are the series parts of capacitors, as rows of inductors."""

    tables: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))
    shapes: list[Shape] = field(default_factory=list)
    leads: list[Array] = field(default_factory=list)
    #: The resistors with ac=, at that value.
    ac_resistors: list[Array] = field(default_factory=list)
    #: As in `Netlist`.
    varied: list[tuple[str, str, Array, Varied]] = field(default_factory=list)


@dataclass(frozen=True)
class Devices:
    """Arrays broadcast to instances × cards. `nodes` has a third axis, for the terminals."""

    batch: Batch
    scope: Scope
    instances: Array
    multipliers: Array
    nodes: Array
    settings: DeckOptions
    parts: Parts

    def add(self) -> None:
        """Add the rows to `parts`."""
        kind = self.batch.form.kind
        adders = {"R": self._resistors, "C": self._capacitors, "L": self._inductors, "K": self._couplings}
        with np.errstate(all="ignore"):
            adders.get(kind, self._sources if kind in "VIP" else self._controlled)()

    def get(self, name: str, default: Any) -> Any:
        """The values of a field, or the default where the cards do not have it."""
        if not self.batch.form.fields.get(name):
            return default
        return self.scope.values(self.batch.cards, self.batch.field(name))

    def copies(self) -> Array:
        """How many of each device are in parallel."""
        own = self.get("m", 1.0)
        self._require(np.greater(own, 0), "m must be positive")
        return self.multipliers[:, None] * own

    def _require(self, holds: Any, message: str) -> None:
        if not np.all(holds):
            raise self.scope.cards.fault(
                self.batch.cards[np.argmin(np.atleast_2d(holds).all(axis=0))], message
            )

    def labels(self) -> Array:
        """The label of each device."""
        return self.instances[:, None] * len(self.scope.cards) + self.batch.cards

    def _named(self, column: int) -> Array:
        """A name that is looked up after flattening: the instance and the word in one number."""
        return self.instances[:, None] * len(self.scope.cards.words) + self.batch.tokens[:, column]

    def _add(self, kind: str, **columns: Any) -> None:
        ends = {"plus": self.nodes[..., 0], "minus": self.nodes[..., 1]}
        self.parts.tables[kind].append(self._table(kind, self.labels(), **(ends | columns)))

    def _table(self, kind: str, labels: Array, **columns: Any) -> Array:
        """Rows with the nominal values, after taking note of those that depend on open parameters."""
        for name, value in columns.items():
            if isinstance(value, Varied):
                spread: Any = np.broadcast_to(value, labels.shape)
                self.parts.varied.append((kind, name, labels.ravel(), spread.ravel()))
        return table(kind, labels, **columns)

    def _resistors(self) -> None:
        self._add("R", value=self._passive_value() / self.copies())
        if "ac" in self.batch.form.fields:
            ohms = self.get("ac", None) * self._correction(self._model()) / self.copies()
            self.parts.ac_resistors.append(table("R", self.labels(), value=ohms))

    def _capacitors(self) -> None:
        m = self.copies()
        self._add("C", value=self._passive_value() * m, initial=self.get("ic", np.nan))
        leads = self._table("L", self.labels(), value=self.get("lser", 0) / m, series=self.get("rser", 0) / m)
        self.parts.leads.append(leads[(leads["value"] != 0) | (leads["series"] != 0)])
        self._shunts(m)

    def _inductors(self) -> None:
        """As in ngspice and Xyce, ic= is the current of all the copies that the card's own m makes."""
        m = self.copies()
        series = (self.get("rser", 0) + self.get("r", 0)) / m + self.settings.rseries
        initial = self.get("ic", np.nan) * self.multipliers[:, None]
        self._add("L", value=self._passive_value() / m, initial=initial, series=series)
        self._shunts(m)

    def _shunts(self, m: Array) -> None:
        """The Rpar and Cpar of LTspice, where zero means none."""
        for kind, name, factor in (("R", "rpar", 1 / m), ("C", "cpar", m)):
            if name in self.batch.form.fields:
                self._add(kind, value=self.get(name, 0) * factor)
                rows = self.parts.tables[kind].pop()
                self.parts.tables[kind].append(rows[rows["value"] != 0])

    def _passive_value(self) -> Array:
        """The value at the temperature of the device."""
        model = self._model()
        if len(self.batch.form.fields.get("value", ())) > 1:
            # HSPICE reads 1k -0.001 as a value and a coefficient, and ngspice as the last number alone.
            numbers = ~np.isnan(self.scope.cards.words.values[self.batch.field("value")])
            message = "has several numbers; write temperature coefficients as tc1= and tc2=, or use braces"
            self._require(~numbers.all(axis=1), message)
        value = self.get("value", None)
        if value is None:
            value = self._value_of_model(model)
        elif np.any(model.get("value or factor", 1) != 1):
            self.scope.cards.warn_once(
                self.batch.cards[0],
                ": its own value counts, as in ngspice, and not its model's, by which Xyce would multiply it",
            )
        return self._without_amperes(value * self._correction(model))

    def _value_of_model(self, model: dict[str, Any]) -> Array:
        """The value of a card that has none: from the geometry, or else the model's own."""
        kind, settings = self.batch.form.kind, self.settings
        sizes = [None if (size := self.get(name, None)) is None else size * settings.scale for name in "lw"]
        own = model.get("value", model.get("value or factor"))
        has_length = sizes[0] is not None or "l" in model
        is_sheet = kind == "R" and "rsh" in model and np.any(model["rsh"])
        if kind == "R" and settings.is_xyce and own is None and not (is_sheet and has_length):
            self.scope.cards.warn_once(
                self.batch.cards[0], f": has no value, so it is {_XYCE_DEFAULT_OHMS:g} Ω, as in Xyce"
            )
            return np.full((1, 1), _XYCE_DEFAULT_OHMS)
        if is_sheet:
            value = sheet_resistance(model, sizes[0], sizes[1], settings.is_xyce)
        elif kind == "C" and own is None and has_length and model.keys() & {"cj", "cjsw", "thick"}:
            value = plate_capacitance(model, sizes[0], sizes[1], settings.is_xyce)
        else:
            self._require(own is not None or "factor" in model, "has no value, and its model gives none")
            return np.ones((1, 1)) if own is None else own
        self._require(np.isfinite(value), "its length or width is no more than what its model etches away")
        return value

    def _correction(self, model: dict[str, Any]) -> Array:
        """The factors of the card and the model, and the effect of the temperature."""

        def either(name: str, default: Any) -> Any:
            return self.get(name, model.get(name, default))

        rise = either("temp", self.settings.temp + either("dtemp", 0)) - model.get("tnom", self.settings.tnom)
        polynomial = 1 + rise * (either("tc1", 0) + rise * either("tc2", 0))
        percent = either("tce", 0)
        thermal = np.where(percent != 0, np.power(1.01, percent * rise), polynomial)
        return self.get("scale", 1) * model.get("factor", 1) * thermal

    def _without_amperes(self, value: Array) -> Array:
        """The scanner reads 5a as five amperes. On a capacitor or an inductor it is atto."""
        form, words = self.batch.form, self.scope.cards.words
        if form.kind == "R" or len(form.fields.get("value", ())) != 1:
            return value
        tokens = self.batch.field("value")[:, 0]
        ending = np.flatnonzero(words.letter(tokens, -1) | 0x20 == ord("a"))
        ending = ending[~np.isnan(words.values[tokens[ending]])]
        factors = np.ones(len(tokens))
        factors[ending[words.letter(tokens[ending], -2) <= ord("9")]] = 1e-18
        return value * factors

    def _model(self) -> dict[str, Any]:
        """The parameters of the .model card, if the cards name one."""
        form = self.batch.form
        if not form.names:
            return {}
        name = int(self.batch.tokens[0, form.names[0]])
        model = read_model(self.scope, self.scope.definition.models[name], form.kind, self.settings.is_xyce)
        self._require(
            model is not None, f"the model {self.scope.cards.words[name]} is not of type {form.kind}"
        )
        return model or {}

    def _couplings(self) -> None:
        factors = self.get("value", None)
        self._require(np.abs(factors) <= 1, "the coupling factor must lie between -1 and 1")
        names = np.stack([self._named(column) for column in self.batch.form.names], axis=2)
        first, second = (names[..., side] for side in np.triu_indices(names.shape[2], 1))
        labels = np.broadcast_to(self.labels()[..., None], first.shape)
        self.parts.tables["K"].append(
            self._table("K", labels, first=first, second=second, value=factors[..., None])
        )

    def _controlled(self) -> None:
        """The m of the instances reaches F and H later, when that of the controlling source is known."""
        form, m = self.batch.form, self.copies()
        gain = self.get("value", None) * self.get("scale", 1)
        if form.kind in "FH":
            own = self.get("m", 1) if form.kind == "F" else 1
            self._add(form.kind, value=gain * own, sense=self._named(form.names[0]))
        else:
            sensed = {"sense_plus": self.nodes[..., 2], "sense_minus": self.nodes[..., 3]}
            self._add(form.kind, value=gain * m if form.kind == "G" else gain, **sensed)

    def _sources(self) -> None:
        form, m = self.batch.form, self.copies()
        magnitude = self.get("ac magnitude", float("ac magnitude" in form.fields))
        dc, ac = self.get("value", np.nan), magnitude * np.exp(1j * np.radians(self.get("ac phase", 0)))
        if form.kind == "V":
            factor = np.ones((1, 1))
            self._add("V", value=dc, ac=ac, series=self.get("rser", 0) / m)
            self._shunts(m)
        elif form.kind == "I":
            factor = m
            self._add("I", value=dc * m, ac=ac * m)
        else:  # a port, and the Norton equivalent of the source behind its reference impedance
            z0 = self.get("z0", np.full((1, 1), _DEFAULT_Z0)) / m
            self._require(z0 > 0, "z0 must be positive")
            self._add("P", value=z0, number=self.get("port", self.get("portnum", np.inf)))
            factor = 1 / z0
            if form.waveform or {"value", "ac magnitude"} & form.fields.keys():
                self._add("I", value=dc / z0, ac=ac / z0, plus=self.nodes[..., 1], minus=self.nodes[..., 0])
        if form.waveform:
            self._waveforms(factor)

    def _waveforms(self, factor: Array) -> None:
        """`factor` scales the levels."""
        form, labels, factor = self.batch.form, self.labels(), nominal(factor)
        tokens = self.batch.tokens[:, form.arguments]
        cards = np.repeat(self.batch.cards, tokens.shape[1])
        values = nominal(self.scope.values(cards, tokens.reshape(-1, 1)))
        arguments = np.array(np.broadcast_to(values.reshape(-1, *tokens.shape), (len(labels), *tokens.shape)))
        arguments[..., slice(1, None, 2) if form.waveform == "pwl" else slice(2)] *= factor[..., None]
        if form.waveform == "pwl":
            times = arguments[..., ::2]
            signed = self.scope.cards.words.letter(tokens[:, ::2], 0) == ord("+")
            relative = signed & ~signed[:, :1]  # LTspice writes +1n for "1n later"
            for k in np.flatnonzero(relative.any(axis=0)):
                times[..., k] += relative[:, k] * times[..., k - 1]
            self._require((np.diff(times) >= 0).all(axis=2), "the times of a PWL waveform must not decrease")
        given: list[str] = [name for name in ("r", "td") if name in form.fields]
        options = {name: np.broadcast_to(self.get(name, 0.0), labels.shape).ravel() for name in given}
        self.parts.shapes.append(
            Shape(form.waveform, labels.ravel(), arguments.reshape(labels.size, -1), options)
        )
