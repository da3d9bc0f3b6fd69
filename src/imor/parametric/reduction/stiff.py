"""The method "adaptive" on the factored form of a netlist, for when its stamped terms lose digits.

The choice follows that for a linear model in `reduction/stiff/choice.py`, and so do the surrogate at each
sample and the measure. A small network is kept whole. A larger one is projected on a basis that starts with
its steady states, and gains what it lacks of the surrogate's states at each sample where it fails.
Voltages and currents get separate vectors, as in `subspaces.py`.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from imor._errors import ConvergenceError, SingularPencilError, StructureError, muted
from imor._linalg.sparse.basis import Basis
from imor._options import report_progress
from imor._types import Array
from imor.decoupling.split_system import SplitSystem
from imor.parametric.reduction import adaptive
from imor.parametric.reduction.report import Findings, Stopwatch
from imor.parametric.reduction.settings import Settings
from imor.parametric.systems.factored_family import FactoredFamily
from imor.parametric.systems.full import ParametricSystem
from imor.parametric.systems.projected import Projected
from imor.parametric.systems.reduced_linear import FactoredModel
from imor.reduction.accuracy.reference import EXACT_DC, Reference
from imor.reduction.api import reduce as reduce_linear
from imor.reduction.problem import DEFAULT_TOL, Outcome, Problem, Request
from imor.reduction.stiff import choice
from imor.reduction.stiff.check import checked
from imor.reduction.stiff.factored_projection import (
    BREAKDOWNS,
    FEW_UNKNOWNS,
    FactoredGrowth,
    is_passive,
    positive_band,
)
from imor.reduction.stiff.forms import FullNetwork, ProjectedNetwork
from imor.systems.port_forms import admittance_ports
from imor.systems.reduced import ReducedModel

#: A network is kept whole if it has at most so many capacitors and inductors, or if its basis would hold this
#: part of its unknowns.
_FEW_STORES, _MOST_SHARE = 40, 0.7
#: The surrogate is this part of `tol` from the full model.
_SURROGATE_SHARE = 0.05
#: One round adds the directions that are at least this part of the largest, and none below the second.
_LEADING, _NEGLIGIBLE = 0.03, 1e-13
#: How much more the states at DC count, since they must be exact.
_DC_PRIORITY = 1e3
#: The voltages or the currents of a new direction count if they are this part of it.
_LEAST_SHARE = 1e-8
_MOST_VECTORS = 400
#: A model from the stamped terms is held against the elements at so many of its samples.
_CHECKED_SAMPLES = 5

Result = tuple[Projected | FactoredModel, Findings]


def with_digits_kept(
    system: ParametricSystem, settings: Settings, given_samples: bool, clock: Stopwatch
) -> tuple[Projected | FactoredModel, Findings, SplitSystem]:
    """The model from the stamped terms, or else from the factored form; and the split for its report."""

    def plain() -> tuple[Projected, Findings]:
        return adaptive.reduce(system, settings, given_samples, clock)

    family = system._elements() if system._circuit and choice.is_checked(system._circuit) else None
    if family is None or not family.keeps_its_signs():
        return *plain(), system._split.parts
    with muted():
        linear = reduce_linear(system._circuit, band_hz=settings.band_hz, tol=settings.tol or DEFAULT_TOL)
    assert linear.report and linear.report.band_hz and linear._origin
    band_hz, parts = linear.report.band_hz, linear._origin.parts
    clock.book("trial")
    if parts.index > 2:
        system._split.check()

    def factored() -> Result:
        result = _reduce_factored(family, linear, settings, given_samples, band_hz)
        clock.book("factored form")
        return result

    def checked_plain() -> Result:
        model, findings = plain()
        problem = Problem(parts, Request(band_hz=findings.band_hz, tol=settings.tol))
        findings = _against_elements(problem, family, model, findings)
        clock.book("elements")
        return model, findings

    attempts = (factored, checked_plain) if linear._terminated else (checked_plain, factored)
    return *_best(attempts, settings), parts


def _best(attempts: Iterable[Callable[[], Result]], settings: Settings) -> Result:
    """The first result that leaves no doubt, or else the most accurate within the order."""
    results: list[Result] = []
    failures: list[Exception] = []
    tol = settings.tol or DEFAULT_TOL
    for attempt in attempts:
        try:
            model, findings = attempt()
        except (*BREAKDOWNS, SingularPencilError, ConvergenceError, StructureError) as error:
            failures.append(error)
            continue
        if settings.order is not None and model.order > settings.order:
            continue
        results.append((model, findings))
        limited = model.order >= min(settings.order or np.inf, _MOST_VECTORS) - 1
        if not findings.doubtful and (limited or (findings.error <= tol and not findings.warnings)):
            break
    if not results and len(failures) > 1:
        raise next(
            (error for error in failures if isinstance(error, StructureError)), _too_stiff(failures[-1])
        )
    if not results:
        raise _too_stiff(f"order = {settings.order} is too low for its factored form")
    return min(results, key=lambda each: (max(each[1].error, tol), len(each[1].warnings), each[1].doubtful))


def _too_stiff(cause: object) -> ConvergenceError:
    return ConvergenceError(
        f"the circuit's values span too many decades ({cause}): fix the parameters with `at`, and reduce that"
    )


def _against_elements(
    problem: Problem, family: FactoredFamily, model: Projected, findings: Findings
) -> Findings:
    """The findings with any error that the stamped terms have hidden."""
    assert problem.admittance is not None
    error, dc_error, doubtful, passive = findings.error, 0.0, False, findings.passive
    for sample in findings.samples[:_CHECKED_SAMPLES]:
        realization, polynomial = model.at(sample)
        outcome = Outcome(
            model=realization,
            polynomial=polynomial,
            estimated_error=findings.error,
            dc_error=0.0 if findings.exact_dc else None,
            passive=passive,
        )
        outcome, wrong = checked(problem, FullNetwork(family.at(sample), problem.admittance), outcome, True)
        error, dc_error = max(error, outcome.estimated_error or 0), max(dc_error, outcome.dc_error or 0)
        if choice.has_lost_passivity(outcome, ReducedModel(*realization, polynomial)):
            passive, wrong = None, True
        doubtful |= wrong or outcome.cancellation > choice.MOST_CANCELLATION
    remarks = list(findings.warnings)
    if not any(remark.startswith("DC") for remark in remarks):
        remarks += _inexact_dc(dc_error)
    doubtful |= not findings.stable and bool(family.at(findings.samples[0]).passive)
    return replace(findings, error=error, passive=passive, warnings=remarks, doubtful=doubtful)


def _inexact_dc(error: float) -> list[str]:
    return [adaptive.INEXACT.format("DC", error)] * (error > EXACT_DC)


def _reduce_factored(
    family: FactoredFamily,
    linear: ReducedModel,
    settings: Settings,
    given_samples: bool,
    band_hz: tuple[float, float],
) -> Result:
    """`linear` is the default model at one sample, for its ports."""
    admittance, tol = admittance_ports(linear), settings.tol or DEFAULT_TOL
    assert admittance is not None
    first = family.parameters.generic()
    full = FullNetwork(family.at(first), admittance)
    training = _Training(family, full, positive_band(full, band_hz, tol / 30), tol)
    samples, streak = adaptive.schedule(family.parameters, settings, given_samples)
    wanted = streak
    for count, sample in enumerate(samples, 1):
        report_progress("samples of the parameters", count)
        wanted = streak if training.meet(sample) else wanted - 1
        if not wanted:
            break
    networks = [training.network(sample) for sample, _ in training.truths]
    pairs = [(reference, network) for (_, reference), network in zip(training.truths, networks, strict=True)]
    dc_error = max(reference.dc_error(network) for reference, network in pairs)
    remarks = [] if settings.exact_dc is False else _inexact_dc(dc_error)
    stable = all((np.linalg.eigvals(network.own.A).real <= 0).all() for network in networks)
    passive = stable and all(family.at(sample).passive for sample, _ in training.truths)
    findings = Findings(
        error=max(reference.error(network) for reference, network in pairs),
        stable=stable,
        passive=(passive and all(map(is_passive, networks))) or None,
        band_hz=band_hz,
        details={"samples": len(pairs), "form": "factored, with a load at each port"},
        warnings=remarks + [adaptive.UNSETTLED] * bool(wanted and not given_samples),
    )
    return replace(training.model, order=max(network.order for network in networks)), findings


class _Training:
    """The model so far, and the surrogate at each sample that it has met."""

    def __init__(
        self, family: FactoredFamily, full: FullNetwork, band: tuple[float, float], tol: float
    ) -> None:
        self._family = family
        self._band = band
        self._tol = tol
        self._steady = full.all_steady_states
        self._basis = Basis(family.size, deflation=_NEGLIGIBLE)
        for state in self._steady.T:
            self._basis.extend(state[:, None])
        self._networks: dict[bytes, ProjectedNetwork] = {}
        self.truths: list[tuple[Array, Reference[ProjectedNetwork]]] = []
        self.model = FactoredModel(family, full.admittance, FactoredGrowth(full, band, tol).fastest, 0)
        self._is_whole = family.size <= FEW_UNKNOWNS and family.stores.sum() <= _FEW_STORES

    def network(self, sample: Array) -> ProjectedNetwork:
        """The model at a sample."""
        if (key := sample.tobytes()) not in self._networks:
            self._networks[key] = self.model.network(sample)
        return self._networks[key]

    def meet(self, sample: Array) -> bool:
        """Measure the model, and enrich it if it fails. Returns whether it changed."""
        growth = FactoredGrowth(
            FullNetwork(self._family.at(sample), self.model.admittance), self._band, self._tol
        )
        reference = growth.grown(_SURROGATE_SHARE * self._tol)[0]
        self.truths.append((sample, reference))
        if self._is_whole:
            self._networks[sample.tobytes()] = reference.sweep
            return False
        untrained = self.model.family is self._family
        if not untrained and self._passes(sample, reference, adaptive.PASSED):
            return False
        U, values = growth.ranked(reference)
        weights = np.where(np.arange(len(values)) < growth.n_steady, _DC_PRIORITY, 1) * values / values[0]
        states, before = growth.basis.vectors @ (U * weights), self.model
        while self._extended(states) and not self._passes(sample, reference, adaptive.ENRICHED):
            continue
        return self.model is not before

    def _passes(self, sample: Array, reference: Reference[ProjectedNetwork], share: float) -> bool:
        """Whether the errors are within this share of what is allowed, beyond those of the surrogate."""
        with suppress(*BREAKDOWNS):
            network = self.network(sample)
            return (
                reference.error(network) <= share * self._tol + reference.uncertainty.max()
                and reference.dc_error(network) <= share * EXACT_DC + 2 * reference.dc_uncertainty
                and (is_passive(network) or not self._family.at(sample).passive)
            )
        return False

    def _extended(self, states: Array) -> bool:
        """Add the leading directions of what the basis lacks. Returns whether more of them could follow."""
        family, basis, steady = self._family, self._basis, self._steady.shape[1]
        voltages = np.arange(family.size) < family.n_voltages
        U, values = self._lacking(states)
        U, grown = U[:, values > max(_LEADING * values[0], _NEGLIGIBLE)], 0
        for half in (voltages, ~voltages) if U.size and basis.size < _MOST_VECTORS else ():
            new, shares = self._lacking(U * half[:, None])
            if (shares > _LEAST_SHARE).any():
                grown += basis.extend(new[:, shares > _LEAST_SHARE] * half[:, None])
        if family.size <= FEW_UNKNOWNS and (not grown or basis.size > _MOST_SHARE * family.size):
            self._is_whole = True
        elif grown:
            family = family.projected(np.hstack([self._steady, basis.vectors[:, steady:]]), steady)
        else:
            return False
        self.model = replace(self.model, family=family)
        self._networks.clear()
        return not self._is_whole

    def _lacking(self, X: Array) -> tuple[Array, Array]:
        """The left singular vectors and values of what the basis lacks of X."""
        for _ in range(2):
            X = X - self._basis.vectors @ (self._basis.vectors.T @ X)
        return np.linalg.svd(X, full_matrices=False)[:2]
