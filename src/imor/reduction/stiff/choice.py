"""Whether the reduction of a circuit's stamped matrices has kept its digits, and what to do if it has not."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from imor._errors import ConvergenceError, SingularPencilError, SingularShiftError, TooLargeError
from imor.decoupling.split import Split
from imor.decoupling.split_system import SplitSystem
from imor.reduction.accuracy.growth import ROUNDING
from imor.reduction.accuracy.reference import EXACT_DC
from imor.reduction.finish import check_usable
from imor.reduction.problem import Outcome, Problem
from imor.reduction.stiff.check import checked
from imor.reduction.stiff.factored_projection import BREAKDOWNS, reduce_factored
from imor.reduction.stiff.forms import FullNetwork
from imor.systems.descriptor import DescriptorSystem
from imor.systems.reduced import ReducedModel

#: The factored form is dense in the ports, and its solver is the slower one: the most ports and entries.
_FEW_PORTS = 32
_LIMITS = (_FEW_PORTS, 2_000_000), (128, 10_000)
#: Up to this many entries, every result is held against the factored form.
_CHECKED_ENTRIES = 20_000
#: Up to this many states and ports, a model is tested for the passivity that rounding in the stamps can
#: spoil.
_TESTED_SIZE = 50
#: The largest ratio of the terms of H to its smallest mode that leaves an export enough digits.
MOST_CANCELLATION = 1e8

_USE_DEFAULT = "the circuit's values span too many decades for this method; use the default one"
_FAILURES = SingularShiftError, SingularPencilError, ConvergenceError, np.linalg.LinAlgError


def with_digits_kept(problem: Problem, plain: Callable[[], Outcome], most: int | None) -> Outcome:
    """The outcome of `plain`; or that of the factored form, where the system has one and needs it."""
    system = problem.system
    if not _has_factored_form(system):
        return plain()
    if problem.stamps_lost:
        return replace(_factored(problem, most), basis=None)
    try:
        outcome = plain()
        check_usable("adaptive", outcome.model)
    except _FAILURES:
        return _factored(problem, most)
    doubtful, band = _is_doubtful(problem, outcome), problem.band_hz
    small = _entries(system) <= _CHECKED_ENTRIES
    if doubtful or small or outcome.cancellation > MOST_CANCELLATION:
        outcome, wrong = checked(problem, _full(problem), outcome, everywhere=doubtful or small)
        cheap = small and len(system.ports) <= _FEW_PORTS
        doubtful |= wrong or (cheap and outcome.cancellation > MOST_CANCELLATION)
    if doubtful:
        with suppress(*BREAKDOWNS, TooLargeError):
            if _merit(problem, other := _factored(problem, most)) <= _merit(problem, outcome):
                return other
        problem.band_hz = band
    return outcome


def with_true_error(problem: Problem, outcome: Outcome) -> Outcome:
    """For the other methods: the outcome with any error that a small netlist's stamps have hidden."""
    system = problem.system
    if not is_checked(system):
        return outcome
    outcome, wrong = checked(problem, _full(problem), outcome, everywhere=True)
    stiff = wrong or (outcome.cancellation > MOST_CANCELLATION and not outcome.obstacle)
    return replace(outcome, obstacle=_USE_DEFAULT) if stiff else outcome


def split_of_structure(system: DescriptorSystem) -> SplitSystem | None:
    """For a netlist whose stamps make it look singular: the split of the same circuit with even values.

    It has the right index and counts, and nothing else. None if that circuit is singular too.
    """
    if not _has_factored_form(system):
        return None
    network = system._factored()[0]
    E, G = (
        network.F.T @ sp.diags_array(np.sign(network.values) * kind) @ network.F
        for kind in (network.stores, ~network.stores)
    )
    try:
        return SplitSystem(system, Split(sp.csr_array(E), sp.csr_array(network.J - G), system.state_names))
    except SingularPencilError:
        return None


def is_checked(system: DescriptorSystem) -> bool:
    """Whether it is a netlist small enough for every result to be held against its factored form."""
    return _has_factored_form(system) and _entries(system) <= _CHECKED_ENTRIES


def has_lost_passivity(outcome: Outcome, rom: ReducedModel) -> bool:
    """Whether a small model that should be passive is not, through rounding in the stamps."""
    return bool(outcome.passive and rom.order + rom.n_inputs <= _TESTED_SIZE and not rom.is_passive())


def _has_factored_form(system: DescriptorSystem) -> bool:
    if not (system._is_netlist and system.ports):
        return False
    return any(len(system.ports) <= ports and _entries(system) <= most for ports, most in _LIMITS)


def _entries(system: DescriptorSystem) -> int:
    return int(system.E.nnz + system.A.nnz)


def _factored(problem: Problem, most: int | None) -> Outcome:
    with problem.phase("factored form"):
        return reduce_factored(problem, _full(problem), problem.system._factored()[1], most)


def _full(problem: Problem) -> FullNetwork:
    assert problem.admittance is not None
    return FullNetwork(problem.system._factored()[0], problem.admittance)


def _is_doubtful(problem: Problem, outcome: Outcome) -> bool:
    missed = outcome.obstacle == ROUNDING and (outcome.estimated_error or 0) > (problem.tol or 1e-6)
    limited = problem.order == outcome.model.order
    inexact = (outcome.dc_error or 0) > EXACT_DC and not limited
    rom = ReducedModel(*outcome.model, problem.parts.polynomial)
    active = has_lost_passivity(outcome, rom)
    return bool(missed or inexact or active or not rom.is_stable() or problem.parts.split.warnings)


def _merit(problem: Problem, outcome: Outcome) -> tuple[float, bool]:
    """Lower is better, and all that meet the tolerance are equal."""
    return max(outcome.estimated_error or 0, problem.tol or 1e-6), (outcome.dc_error or 0) > EXACT_DC
