"""The record of a reduction."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a reduced model was made, and how good it is. `print` gives a table."""

    method: str
    #: The index of the full model, its number of states, and how those split.
    index: int
    n_states: int
    n_differential: int
    n_algebraic: tuple[int, ...]
    #: The differential states of the reduced model.
    order: int
    #: Expansion points in rad/s (a complex one stands for its conjugate too), and the moments at each.
    shifts: tuple[complex, ...] = ()
    moments: tuple[int, ...] = ()
    band_hz: tuple[float, float] | None = None
    tol: float | None = None
    #: The largest relative error over the band; None where the method made no estimate.
    estimated_error: float | None = None
    #: False when `tol` was asked for and missed.
    converged: bool = True
    stable: bool = True
    #: True when the model is passive by construction; None when nothing is claimed.
    passive: bool | None = None
    solver: str = ""
    factorizations: int = 0
    #: Wall-clock time of each phase.
    seconds: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: What only one method has to say, as numbers, strings and lists of them.
    details: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)

    def _rows(self) -> list[tuple[str, str]]:
        algebraic = " + ".join(map(str, self.n_algebraic)) or "0"
        rows = [
            ("method", self.method),
            ("index", str(self.index)),
            ("states", f"{self.n_states} = {self.n_differential} differential + {algebraic} algebraic"),
            ("reduced order", str(self.order)),
        ]
        if self.band_hz:
            rows.append(("band", f"{self.band_hz[0]:.3g} Hz to {self.band_hz[1]:.3g} Hz"))
        if self.shifts:
            rows.append(("shifts, rad/s", _abridged([_shift(s) for s in self.shifts])))
        if self.estimated_error is not None:
            verdict = (
                "" if self.tol is None else f" (tol {self.tol:g} {'met' if self.converged else 'MISSED'})"
            )
            rows.append(("estimated error", f"{self.estimated_error:.2e}{verdict}"))
        rows.append(("stable", "yes" if self.stable else "NO"))
        if self.passive is not None:
            rows.append(("passive", "yes, by construction" if self.passive else "NO"))
        rows += [(key.replace("_", " "), _detail(value)) for key, value in self.details.items()]
        if self.solver:
            rows.append(("solver", f"{self.solver}; factorizations: {self.factorizations}"))
        if self.seconds:
            rows.append(("seconds", ", ".join(f"{phase} {t:.2f}" for phase, t in self.seconds.items())))
        return rows + [("warning", message) for message in self.warnings]


def _shift(s: complex) -> str:
    if s.imag == 0:
        return f"{s.real:.3g}"
    return f"{s.imag:.3g}j" if s.real == 0 else f"{s:.3g}"


def _detail(value: Any) -> str:
    if isinstance(value, list | tuple):
        return _abridged([_detail(item) for item in value]) or "none"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _abridged(items: list[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (f", … ({len(items)} in all)" if len(items) > most else "")
