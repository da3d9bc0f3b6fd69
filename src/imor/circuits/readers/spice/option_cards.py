"""The options and cards that change the values of a deck: each is applied, or left out with a warning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imor._errors import warn
from imor.circuits.names import listed
from imor.circuits.readers.spice.commands import commands, is_number, number, warn_of_sweep
from imor.circuits.readers.spice.definitions import Definition
from imor.circuits.readers.spice.fields import PUNCTUATION, items
from imor.circuits.readers.spice.scopes import Scope
from imor.circuits.varied.values import is_varied


@dataclass(frozen=True)
class DeckOptions:
    """What holds for every device of a deck."""

    #: In °C: the temperature of the circuit, and that at which the values were measured.
    temp: float = 27.0
    tnom: float = 27.0
    #: The ohms that ngspice puts in series with every inductor.
    rseries: float = 0.0
    #: The unit of l= and w= on a card, in metres.
    scale: float = 1.0
    is_xyce: bool = False
    #: Xyce's .preprocess: whether gnd, gnd! and ground are node 0 (None: not said), and the letters of the
    #: elements that are dropped where both their ends are one node.
    replaces_ground: bool | None = None
    removed: str = ""


_APPLIED = ("temp", "tnom", "rseries", "scale")
#: The options of ngspice, HSPICE and LTspice that change a linear circuit and are not applied, by the reason.
_LEFT_OUT = {
    "no element is added to the circuit": (
        *("rshunt", "gshunt", "cshunt", "cshuntintern", "gfarad", "gfloat", "gshdc", "dcstep", "genk"),
        *("ba_file", "sim_dspf", "sim_spef"),
    ),
    "every element keeps its value": (
        *("scalm", "geoshrink", "resmin", "klim", "sim_la", "zeroresistancetol"),
        *("rm_rmin", "rm_rmax", "rm_rneg", "rm_cmin", "rm_cmax", "rm_cneg"),
    ),
}
#: Only Xyce has these cards, and only it names one of its packages after .options.
_XYCE_CARDS = (".preprocess", ".mor")
_XYCE_PACKAGES = ("device", "timeint", "nonlin", "nonlin-tran", "linsol", "output", "parser", "mor_opts")


def is_xyce(top: Scope) -> bool:
    """Whether the deck has a card that only Xyce reads."""
    seconds = ("".join(words[1:2]).lower() for _, words in commands(top, ".options"))
    return any(word in _XYCE_PACKAGES for word in seconds) or any(commands(top, *_XYCE_CARDS))


def read_settings(top: Scope) -> DeckOptions:
    """From .temp, .options and .preprocess. Of two values the last counts, but .temp beats .options."""
    found: dict[str, Any] = {"is_xyce": is_xyce(top)}
    of_temp_card = {}
    for card, words in commands(top, ".temp", ".options", ".preprocess"):
        lower = [word.lower() for word in words]
        if lower[0] == ".preprocess":
            found |= _preprocessing(top, card, [word for word in lower[1:] if word not in PUNCTUATION])
        elif lower[0] != ".temp":
            given = dict(_options(top, lower))
            found |= {name: _value(top, text, card) for name in _APPLIED if (text := given.get(name))}
        elif places := items(words, range(1, len(words))):
            of_temp_card["temp"] = _value(top, words[places[0]], card)
            warn_of_sweep(top, card, [words[at] for at in places[1:] if is_number(top, words[at])])
    return DeckOptions(**(found | of_temp_card))


def warn_of_options(scope: Scope, definitions: Sequence[Definition]) -> None:
    """Name the options of the top level or of a subcircuit that would change the circuit, and do not."""
    cards = scope.cards
    for card, words in commands(scope, ".temp", ".options"):
        given = dict(_options(scope, [word.lower() for word in words]))
        asked = [
            name
            for name, text in given.items()
            if not (is_number(scope, text) and not number(scope, text, card))
        ]
        for reason, names in _LEFT_OUT.items():
            for name in sorted(set(names).intersection(asked)):
                warn(f"{cards.about(card)}: {name} is left out; {reason}")
        if scope.definition is not definitions[0] and (
            words[0].lower() == ".temp" or given.keys() & set(_APPLIED)
        ):
            warn(f"{cards.about(card)} is left out inside a subcircuit; move it to the top level")
        if given.get("parhier") == "global":
            inner = {name for other in definitions[1:] for name in other.defaults | other.parameters}
            if shadowed := sorted(inner & definitions[0].parameters.keys()):
                warn(
                    f"{cards.about(card)}: parhier=global is left out: "
                    f"subcircuits keep their own values of {listed(shadowed)}"
                )


def _value(top: Scope, text: str, card: int) -> Any:
    """A number, unless it depends on an open parameter."""
    value = top.evaluate(text, card)
    return np.ravel(value)[0] if is_varied(value) else number(top, text, card)


def _options(scope: Scope, words: list[str]) -> Iterator[tuple[str, str]]:
    """Each word with its value, which follows an equals sign or is a number. A flag has an empty one."""
    padded = [*words, "", ""]
    for at in range(1, len(words)):
        if words[at - 1] != "=":
            following = padded[at + 1]
            yield (
                words[at],
                padded[at + 2] if following == "=" else following if is_number(scope, following) else "",
            )


def _preprocessing(top: Scope, card: int, words: list[str]) -> dict[str, Any]:
    match words:
        case ["replaceground", "true" | "false" as answer, *_]:
            return {"replaces_ground": answer == "true"}
        case ["removeunused", *letters]:
            return {"removed": "".join(letter.upper() for letter in letters if letter in tuple("rclvi"))}
        case ["addresistors", *_]:
            top.cards.warn_once(
                card, ": addresistors is left out; Xyce too adds them only to a copy of the deck"
            )
        case _:
            top.cards.warn_once(card, f": '{' '.join(words)[:60]}' is not known and is left out")
    return {}
