"""The report of a parametric reduction, and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from imor._errors import AccuracyWarning, warn
from imor._types import Array
from imor.decoupling.split_system import SplitSystem
from imor.parametric.reduction.settings import Settings
from imor.systems.report import Report


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a method knows about its model."""

    error: float
    stable: bool
    passive: bool | None = None
    band_hz: tuple[float, float] | None = None
    shifts: Sequence[complex] = ()
    #: The solver of each factorization.
    solvers: Sequence[str] = ()
    details: dict[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    #: What to do about a missed tolerance, if the order was not what held it back.
    advice: str = "narrow the band or the ranges"
    #: For a linear system: where it was measured, and whether DC was to be exact.
    samples: Sequence[Array] = ()
    exact_dc: bool = False
    #: Whether the stamped terms of a netlist may have lost digits that the model needs.
    doubtful: bool = False


class Stopwatch:
    """The seconds of consecutive phases."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = perf_counter()

    def book(self, phase: str) -> None:
        """End a phase."""
        now = perf_counter()
        self.seconds[phase] = now - self._last
        self._last = now


def issue_report(
    parts: SplitSystem, settings: Settings, findings: Findings, orders: tuple[int, int], clock: Stopwatch
) -> Report:
    """Write the report, and warn of each thing that the model misses.

    Args:
        parts: the split of the linear part.
        orders: the differential states of the reduced model, and all those that `order` counts.
    """
    converged = settings.tol is None or findings.error <= settings.tol
    doubts = () if "form" in findings.details else parts.split.warnings  # the factored form uses no split
    remarks = [*doubts, *findings.warnings]
    if not converged:
        advice = "allow a higher order" if orders[1] == settings.order else findings.advice
        remarks.append(
            f"the tolerance {settings.tol:g} was missed: the error may be {findings.error:.2g}; {advice}"
        )
    if not findings.stable:
        remarks.append("the reduced model is unstable at some of the training samples")
    for remark in remarks:
        warn(remark, AccuracyWarning)
    return Report(
        method=settings.method,
        index=parts.index,
        n_states=parts.system.order,
        n_differential=parts.n_differential,
        n_algebraic=parts.n_algebraic,
        order=orders[0],
        shifts=tuple(findings.shifts),
        band_hz=findings.band_hz or settings.band_hz,
        tol=settings.tol,
        estimated_error=findings.error,
        converged=converged,
        stable=findings.stable,
        passive=findings.passive,
        solver=", ".join(sorted({name for names in findings.solvers for name in names.split(", ")})),
        factorizations=len(findings.solvers),
        seconds=clock.seconds,
        warnings=tuple(remarks),
        details=findings.details,
    )
