"""What a simulator needs of a circuit besides E and A: sources, analyses, initial values and probes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import NetlistError, warn
from imor._linalg.sparse.scaling import scale_rows
from imor._types import Array, Sparse
from imor.circuits.controls import Ac, Controls, Op, Printed, Tran
from imor.circuits.elements import GROUND
from imor.circuits.mna.equations import Equations
from imor.circuits.mna.probes import Probes, Quantity, probes
from imor.circuits.mna.topology import check_regular
from imor.circuits.names import Names, near_names
from imor.circuits.netlist import PORT_LABEL, Netlist, Shape, positions

_CARDS = {"op": Op, "ac": Ac, "tran": Tran}


@dataclass(frozen=True)
class Sources:
    """The independent sources in the order of the deck, so that E x' = A x + B u.

    `dc` is NaN where the card gives no DC value. A source that is in none of the `shapes` is constant.
    """

    netlist: Netlist
    labels: Array
    B: Sparse
    dc: Array
    ac: Array
    shapes: tuple[Shape, ...]

    @property
    def names(self) -> Names:
        """The name of each source."""
        return Names(len(self.labels), lambda columns: self.netlist.element_names(self.labels[columns]))

    def about(self, column: int) -> str:
        """The start of a message: the file, the line and the name of a source."""
        return f"{self.netlist.where(self.labels[column])}: {self.names[int(column)]}"


@dataclass(frozen=True)
class Deck:
    """The simulation side of a `Circuit`.

    `z0` holds the reference impedances, if its ports are P cards. `driven` holds the labels of the 0 V
    sources that a user gives a waveform, and that are therefore no shorts.
    """

    equations: Equations
    controls: Controls
    z0: tuple[float, ...] = ()
    driven: tuple[int, ...] = ()

    @property
    def analyses(self) -> tuple[Op | Ac | Tran, ...]:
        """The analyses in the order of the deck."""
        return tuple(self.controls.analyses)

    def has_card(self, analysis: str) -> bool:
        """Whether the deck asks for "op", "ac" or "tran"."""
        return analysis in self.controls.refusals or self.card(analysis) is not None

    def card(self, analysis: str) -> Any:
        """The first card of "op", "ac" or "tran", or None."""
        found = next((card for card in self.analyses if isinstance(card, _CARDS[analysis])), None)
        if found is None and analysis in self.controls.refusals:
            raise NetlistError(self.controls.refusals[analysis])
        return found

    @cached_property
    def sources(self) -> Sources:
        """Every source but the plain 0 V ones, which are shorts; those too if there is no other."""
        equations, netlist = self.equations, self.equations.netlist
        V, I = netlist["V"][netlist["V"]["label"] < PORT_LABEL], netlist["I"]
        shaped = np.concatenate([I["label"][:0], *(shape.columns for shape in netlist.shapes)])
        active = (np.nan_to_num(V["value"]) != 0) | (V["ac"] != 0) | np.isin(V["label"], shaped)
        if active.any() or len(I):
            V = V[active | np.isin(V["label"], self.driven)]
        order = np.argsort(np.concatenate([V["label"], I["label"]]))
        labels, dc, ac = (np.concatenate([V[name], I[name]])[order] for name in ("label", "value", "ac"))
        rows = sp.vstack([equations.picks(equations.states("V", V["label"])), equations.across(I)], "csr")
        shapes = tuple(replace(shape, columns=positions(labels, shape.columns)) for shape in netlist.shapes)
        return Sources(netlist, labels, sp.csr_array(-rows[order].T), dc, ac, shapes)

    def driving(self, names: Iterable[str]) -> "Deck":
        """The deck in which the 0 V sources among these names count as sources."""
        netlist = self.equations.netlist
        if not len(shorts := np.setdiff1d(netlist["V"]["label"], self.sources.labels)):
            return self
        but_loads = (name for name in names if not name.lower().startswith("i"))  # a grid has very many
        labels = map(netlist.naming.find_element, but_loads)
        named = np.intersect1d(shorts, np.array([k for k in labels if k is not None], np.int64))
        return replace(self, driven=(*self.driven, *named.tolist())) if len(named) else self

    @property
    def termination(self) -> Sparse:
        """What to add to A to load the P ports with their reference impedances."""
        ports = self.equations.netlist["P"]
        N = self.equations.across(ports)
        return sp.csr_array(-N.T @ scale_rows(1 / ports["value"], N))

    def printed_cards(self, analysis: str | None = None) -> list[Printed]:
        """What the deck prints in one analysis or in any; if nothing, what it measures."""
        cards = [
            card for card in self.controls.printed if analysis is None or card.analysis in ("", analysis)
        ]
        if analysis == "tran":  # a card that names no analysis may print vdb(...) for the sweep
            cards = [card for card in cards if card.analysis or not Quantity.parse(card.text).part]
        cards = [card for card in cards if not card.measured] or cards
        for card in cards:
            if not card.supported:
                warn(f"{card.where}: {card.text} is left out: only v(...) and i(...) can be printed")
        return list({card.text.lower(): card for card in cards if card.supported}.values())

    def printed(self, analysis: str) -> list[str]:
        """The quantities of `printed_cards`, for "op", "ac" or "tran"."""
        return [card.text for card in self.printed_cards(analysis)]

    def probes(self, quantities: Sequence[str]) -> Probes:
        """Output rows for quantities such as "v(a)", "v(a,b)", "i(V1)", "a", "vdb(a)" and "v(x1.*)"."""
        places = {card.text: card.where for card in self.controls.printed}
        path = self.equations.netlist.naming.path
        return probes(self.equations, self.sources.labels, [(q, places.get(q, path)) for q in quantities])

    @cached_property
    def held(self) -> tuple[Array, Array]:
        """The states that .ic holds during the operating point, and their values."""
        find = {"v": self.equations.netlist.node, "i": self._inductor}
        values = {
            find[letter](name, f"{where}: .ic"): value for letter, name, value, where in self.controls.initial
        }
        values.pop(GROUND, None)
        return np.array(list(values), np.int64), np.array(list(values.values()), np.float64)

    def _inductor(self, name: str, asker: str) -> int:
        """The state that is the current of a named inductor."""
        netlist = self.equations.netlist
        label, inductors = netlist.naming.find_element(name), netlist["L"]["label"]
        if label is None or label not in inductors:
            near = near_names(name, Names(len(inductors), lambda at: netlist.element_names(inductors[at])))
            raise NetlistError(f"{asker}: there is no inductor {name}{near}")
        return int(self.equations.states("L", np.array([label]))[0])

    @property
    def has_initial_values(self) -> bool:
        """Whether there is an .ic card, or ic= on a capacitor or an inductor."""
        given = (~np.isnan(self.equations.netlist[kind]["initial"]) for kind in "CL")
        return bool(self.controls.initial) or any(map(np.any, given))

    def initial_charge(self) -> Array:
        """E x before a transient with uic: from ic= on the C and L cards, or else from .ic."""
        equations, capacitors, inductors = self.equations, *(self.equations.netlist[kind] for kind in "CL")
        x, given = np.zeros(equations.order), inductors[~np.isnan(inductors["initial"])]
        x[self.held[0]] = self.held[1]
        x[equations.states("L", given["label"])] = given["initial"]
        N = equations.across(capacitors)
        across = np.where(np.isnan(capacitors["initial"]), N @ x, capacitors["initial"])
        return N.T @ (capacitors["value"] * across) + equations.inductance() @ x

    def check_dc(self) -> None:
        """Name the node or the loop, if there is one, that leaves the deck without an operating point."""
        check_regular(self.equations.netlist.terminated(), dc=True)
